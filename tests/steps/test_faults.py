"""Each fault of a board fails, over the wire, in the step and channel where it should."""

import re

import numpy as np
import pytest

from tests.signals import butterworth
from tests.steps.histogram_bench import shipped
from tests.workspace import FIXTURE, LIMITS, SEQUENCE, Workspace, failures, values

FAST = "sequences/fast.toml"
# By board: each fault, a measurement that must fail, and how its cause must begin.
BOARDS = {
    "A": [
        ("ch2 part C3 2.0", "pulse window_ratio", "stage at 6.0 kHz, Q 0.71: frequency"),
        ("ch1 gain 1.03", "dc gain_error_pct", "gain"),
        ("ch6 offset 0.03", "dc offset_lsb", "offset"),
        ("ch5 missing-code 33", "histogram missing_codes", "missing code 33"),
        ("ch3 noise 1.5", "sine sinad_db", "noisy"),
        ("ch7 inverted", "pulse skew_s", "inverted"),
    ],
    "B": [
        ("ch3 part R2 0.5", "pulse window_ratio", ""),
        ("ch7 part C5 1.2", "pulse pole_ratio", "stage at 6.0 kHz, Q 1.9: frequency"),
        ("ch1 part R1 open", "pulse window_ratio", "dead"),
        ("ch4 stuck-bit 0 1", "histogram stuck_bits", "stuck bit 0"),
        ("ch2 crossed-bits 0 1", "histogram reversal_lsb", "crossed bits 0, 1"),
        ("ch6 missing-code 2047", "histogram missing_codes", "missing code 2047"),
    ],
    "C": [
        ("ch0 crosstalk ch1 -60", "crosstalk crosstalk_db", "crosstalk"),
        ("ch3 distortion -60", "two-tone imd3_dbc", "distortion"),
        ("ch2 spikes 0.005", "pulse spikes", ""),
        ("ch4 delay 20e-6", "pulse skew_s", "skew"),
        ("ch5 clipped 1.6", "pulse window_ratio", "clipped"),
        ("ch7 code-width -700 3", "histogram dnl_max_lsb", "nonlinear"),
    ],
    "D": [
        ("ch0 part C2 open", "pulse window_ratio", ""),
        ("ch4 part R3 short", "pulse window_ratio", ""),
        ("ch5 part C4 short", "pulse window_ratio", "dead"),
        ("ch3 noise 1.2", "dc idle_noise_rms", "noisy"),
    ],
    "E": [
        ("ch0 swapped ch5", "crosstalk own_gain_db", "swapped"),
        ("ch6 dead", "sine sinad_db", "dead"),
        ("ch3 missing-code -2048", "histogram missing_codes", "missing code -2048"),
    ],
}


@pytest.fixture(scope="module", params=[SEQUENCE, FAST])
def sequence(request):
    return request.param


@pytest.fixture(scope="module")
def runs(tmp_path_factory, sequence):
    workspace = Workspace(tmp_path_factory.mktemp("faults"))
    workspace.give_faults({sn: [each[0] for each in faults] for sn, faults in BOARDS.items()})
    serials = "".join(f"{serial}\n" for serial in ("GOOD", *BOARDS))
    outcome = workspace.station("run", sequence, "--fixture", FIXTURE, "--json", stdin=serials)
    assert outcome.status == 1
    return {run["serial"]: run for run in outcome.json}


@pytest.fixture
def histogram_only(workspace):
    for file, heading in ((SEQUENCE, "[[steps]]"), (LIMITS, "[histogram]")):
        last = heading + workspace.read(file).rpartition(heading)[2]
        workspace.write(file, (f'limits = "../{LIMITS}"\n' if file == SEQUENCE else "") + last)
    return workspace


@pytest.mark.slow
def test_a_good_board_passes_on_every_measurement_in_the_time_allowed(runs, sequence):
    run = runs["GOOD"]
    # The window judges the stages together, by `pole_ratio`.
    unjudged = r"uncertainty|^\S+ stage\d"
    if sequence == FAST:
        # Its INL comes from the model, and its DNL from the histogram.
        unjudged += r"|^histogram .*inl|^linearity (dnl|.*ppm)"
    own = [m for m in run["measurements"] if not re.search(unjudged, f"{m['step']} {m['name']}")]
    assert {run["verdict"], *(each["verdict"] for each in own)} == {"PASS"}
    assert (run["marginal"], run["warnings"]) == (False, [])
    assert run["signal_s"] <= (1.2 if sequence == FAST else 3)
    assert max(each["signal_s"] for each in runs.values()) <= 4


def test_a_good_board_reads_as_theory_says(runs):
    # 0.4 LSB of noise and 0.29 of quantisation under 1933 LSB of sine: 68.9 dB.
    assert values(runs["GOOD"], "sine", "snr_db") == pytest.approx([68.9] * 8, abs=0.8)
    # A sixth-order Butterworth filter overshoots by 14.3 %.
    assert values(runs["GOOD"], "pulse", "overshoot_pct") == pytest.approx([14.3] * 8, abs=3)


@pytest.mark.parametrize("serial", BOARDS)
def test_each_fault_fails_where_it_should_and_no_other_channel_does(runs, sequence, serial):
    run, faulty = runs[serial], set()
    assert run["verdict"] == "FAIL"
    for fault, measurement, cause in BOARDS[serial]:
        channel = fault.split()[0]
        step, name = measurement.split()
        if (sequence, step) == (FAST, "two-tone"):
            step, name = "linearity", "inl_max_lsb"
        assert (step, channel, name) in failures(run)
        assert cause in run["causes"][channel]
        faulty |= {channel, "ch5"} if "swapped" in fault else {channel}
    assert {failed for _, failed, _ in failures(run)} == faulty


def test_faults_are_measured_at_their_size(runs):
    assert values(runs["A"], "dc", "gain_error_pct")[1] == pytest.approx(3, abs=0.35)
    assert values(runs["A"], "dc", "offset_lsb")[6] == pytest.approx(24.6, abs=3.1)
    assert values(runs["C"], "crosstalk", "crosstalk_db")[0] == pytest.approx(-60, abs=0.6)
    assert values(runs["C"], "pulse", "skew_s")[4] == pytest.approx(20e-6, abs=3e-6)


def test_fast_has_the_limits_of_production():
    fast, production = (shipped("reference", f"limits/{n}.toml") for n in ("fast", "production"))
    production["linearity"] = production["histogram"]
    for step, limits in fast.items():
        assert limits.items() <= production[step].items()


def test_too_few_samples_prove_nothing(histogram_only):
    histogram_only.edit(SEQUENCE, "captures = 5", "captures = 1")
    histogram_only.edit(SEQUENCE, "samples = 24576", "samples = 16384")
    histogram_only.edit(LIMITS, "dnl_max_lsb = { high = 1.5 }", "")
    outcome = histogram_only.run("SN1")
    assert (outcome.status, outcome.json[0]["verdict"]) == (3, "ERROR")
    assert "Raise this step's captures" in outcome.json[0]["error"]


def test_a_ramp_with_dither_finds_a_missing_code(histogram_only):
    keys = 'captures = 5\nstimulus = "ramp"\ndither_vpp = 0.02'
    histogram_only.edit(SEQUENCE, "captures = 5", keys)
    (run,) = histogram_only.run("BAD-CODE").json
    assert values(run, "histogram", "missing_codes") == [0, 0, 0, 0, 0, 1, 0, 0]


def test_characterisation_measures_the_filter_and_catches_a_wrong_one(workspace):
    sequence = "sequences/characterize.toml"
    workspace.edit(sequence, "captures = 10", "captures = 3")
    workspace.give_faults(
        {"BAD": ["ch1 part C2 2.0", "ch2 part C2 open", "ch2 part C4 open", "ch2 part C6 open"]}
    )
    (run,) = workspace.station(
        "run", sequence, "--fixture", FIXTURE, "--serial", "BAD", "--json"
    ).json
    assert values(run, "response", "corner_hz")[3:] == pytest.approx([6000] * 5, rel=0.04)
    # Between the lowest pair of the square wave's odd harmonics and the highest in the pass band.
    harmonics_hz = 4000 / 11 * np.arange(1, 12, 2)
    phases = np.unwrap(np.angle(butterworth()(harmonics_hz)))
    spread_s = np.ptp(np.diff(phases) / np.diff(2 * np.pi * harmonics_hz))
    assert values(run, "response", "group_delay_spread_s")[3:] == pytest.approx(
        [spread_s] * 5, rel=0.3
    )
    assert {
        ("response", "ch1", "corner_hz"),
        ("response", "ch2", "alias_rejection_db"),
    } <= failures(run)
    assert {channel for _, channel, _ in failures(run)} == {"ch1", "ch2"}
    loud, quiet = (values(run, f"sine@1000Hz@{vpp}Vpp", "amplitude_dbfs")[0] for vpp in (4.5, 0.45))
    assert loud - quiet == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize("board", ["mcu", "audio", "daq"])
@pytest.mark.slow
def test_each_starters_fast_sequence_passes_a_good_board(tmp_path, board):
    workspace = Workspace(tmp_path, board)
    if board == "daq":
        # A board that is tested again holds constants, which would spoil the model.
        workspace.give_faults({"GOOD": ["board cal-stale"]})
    outcome = workspace.station("run", FAST, "--fixture", FIXTURE, "--serial", "GOOD")
    assert outcome.status == 0, outcome
