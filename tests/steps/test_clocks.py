"""Every tone step reads right with the board's clock off, in any Nyquist zone."""

import numpy as np
import pytest

from tests.workspace import Workspace, values

CLOCKS = [0.95, 0.9995, 1.0, 1.01, 1.05]
RATE_HZ = 10_000
SWEEP_HZ = [100, 1000, 2500, 4000, 4750, 5250, 6000, 8000, 9500, 10_100, 19_000]
TONE = {"amplitude_vpp": 3.0, "samples": 2048, "settle_s": 0.0}
# Under one of the clocks, these are a quarter of the rate, on Nyquist, and past it.
SINES_HZ = [2375, 2525, 4750, 4900, 11_000, 28_000]


def pole_db(frequency_hz, corner_hz):
    return -10 * np.log10(1 + (frequency_hz / corner_hz) ** 2)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """One microcontroller board, with one RC pole, tested at each clock."""
    workspace = Workspace(tmp_path_factory.mktemp("clocks"), "mcu").steps(
        {"test": "sine", "name": "first", "frequency_hz": 4900} | TONE,
        {"test": "response", "frequencies_hz": SWEEP_HZ, "pass_band_hz": 1100, "stop_band_hz": 9000}
        | TONE,
        {"test": "sine", "frequency_hz": SINES_HZ} | TONE,
        {"test": "two-tone", "frequencies_hz": [1900, 2850]} | TONE,
        limits="[sine]\nsinad_db = { low = 40 }\n",
    )
    workspace.give_faults({str(clock): [f"board clock {clock}"] for clock in CLOCKS})
    return dict(zip(CLOCKS, workspace.run(*map(str, CLOCKS)).json, strict=True))


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.slow
def test_the_response_is_that_of_one_pole(runs, clock):
    run = runs[clock]
    assert run["verdict"] == "PASS"
    # 3.32 kΩ ± 1 % and 10 nF ± 5 %.
    corners_hz = np.array(values(run, "response", "corner_hz"))
    assert corners_hz == pytest.approx([4794] * 3, rel=0.06)
    assert values(run, "response", "flatness_db") == pytest.approx(
        pole_db(100, corners_hz) - pole_db(1000, corners_hz), abs=0.02
    )
    assert values(run, "response", "alias_rejection_db") == pytest.approx(
        -pole_db(9500, corners_hz), abs=0.1
    )


@pytest.mark.parametrize("clock", CLOCKS)
def test_every_sine_reads_the_same_clock_and_the_pole(runs, clock):
    run = runs[clock]
    corners_hz = np.array(values(run, "response", "corner_hz"))
    clocks_ppm = [m["value"] for m in run["measurements"] if m["name"] == "clock_error_ppm"]
    assert np.ptp(clocks_ppm) < 5
    # The fault multiplies the board's own error, of up to 1.5 %.
    assert 1 + clocks_ppm[0] / 1e6 == pytest.approx(clock, rel=0.016)
    for hz in SINES_HZ:
        assert values(run, f"sine@{hz}Hz", "amplitude_dbfs") == pytest.approx(
            20 * np.log10(3 / 3.3) + pole_db(hz, corners_hz), abs=0.12
        )


def test_a_tone_is_moved_off_its_own_harmonics(workspace):
    # This clock puts the coherent tone, 967 cycles in 4096, at a quarter of the rate, so that the
    # third harmonic would hide under it.
    workspace.steps(
        {"test": "sine", "frequency_hz": 11_520, "amplitude_vpp": 4.0, "settle_s": 0.0},
        limits="[sine]\nthd_dbc = { high = -60 }\n",
    )
    wide = [f"ch0 part C{number} 0.05" for number in range(1, 7)]
    workspace.give_faults({"BENT": [f"board clock {967 / 1024}", "ch0 distortion -40", *wide]})
    (run,) = workspace.run("BENT").json
    # A third harmonic falls with the square of the amplitude.
    assert values(run, "sine", "thd_dbc")[0] == pytest.approx(-40 + 40 * np.log10(0.8), abs=1)


@pytest.mark.parametrize("clock", [0.95, 1.05])
def test_crosstalk_is_measured_at_the_true_frequency(workspace, clock):
    workspace.steps(
        {"test": "crosstalk", "frequency_hz": 2000, "amplitude_vpp": 4.5, "settle_s": 0.0},
        limits="[crosstalk]\ncrosstalk_db = { high = -70 }\n",
    )
    workspace.give_faults({"LEAK": [f"board clock {clock}", "ch0 crosstalk ch1 -50"]})
    (run,) = workspace.run("LEAK").json
    assert values(run, "crosstalk", "own_gain_db") == pytest.approx([0] * 8, abs=0.15)
    assert values(run, "crosstalk", "crosstalk_db")[0] == pytest.approx(-50, abs=0.3)
