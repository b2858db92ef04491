"""The pulse step on boards whose clock is off, whose edges alias or whose channels disagree."""

import numpy as np
import pytest

from tests.workspace import FIXTURE, Workspace, failures, measurement, values

SKEW = "[pulse]\nskew_s = { low = -2e-5, high = 2e-5 }\n"


def pulse_only(folder, board, frequency_hz, faults):
    workspace = Workspace(folder, board)
    workspace.give_faults(faults)
    step = {"test": "pulse", "frequency_hz": frequency_hz, "amplitude_vpp": 2.0}
    return workspace.steps(step, limits=SKEW)


@pytest.mark.parametrize(("board", "rate_hz"), [("mcu", 1e4), ("reference", 48800), ("daq", 25e4)])
def test_times_and_periods_keep_their_meaning_at_any_clock(tmp_path, board, rate_hz):
    clocks = {"B": 0.95, "C": 1.05}
    faults = {sn: ["board same-as A", f"board clock {each}"] for sn, each in clocks.items()}
    first, *others = pulse_only(tmp_path, board, rate_hz / 64, faults).run("A", *clocks).json
    for run, clock in zip(others, clocks.values(), strict=True):
        for name, factor, within in (
            ("period_samples", clock, 1e-4),
            ("rise_time_s", 1, 0.025),
            ("slew_rate_per_s", 1, 0.025),
        ):
            expected = np.multiply(values(first, "pulse", name), factor)
            assert values(run, "pulse", name) == pytest.approx(expected, rel=within)
        if board == "reference":
            assert run["signal_s"] == pytest.approx(0.01 + 1024 / rate_hz, abs=1e-5)
    if board == "mcu":
        # ln 9 × 3.32 kΩ × 10 nF, and the parts' tolerances.
        assert values(first, "pulse", "rise_time_s") == pytest.approx([72.9e-6] * 3, rel=0.07)


def test_a_digital_filter_is_captured_at_the_same_period_in_samples(tmp_path):
    workspace = pulse_only(tmp_path, "audio", 750, {"OFF": ["board clock 0.96"]})
    workspace.run(*"ABCDEFGHIJKL", options=["--golden"])
    build = "golden", "build", "--db", "boards.db", "--pool-channels", "--out", "limits/w.json"
    assert workspace.station(*build).status == 0
    workspace.append("limits/production.toml", 'window = "w.json"\n')
    (run,) = workspace.run("OFF").json
    assert run["verdict"] == "PASS"
    assert values(run, "pulse", "period_samples") == pytest.approx([64 * 0.96] * 2, rel=2e-4)


def test_the_inverted_channels_are_blamed_even_if_they_are_most(tmp_path):
    faults = {"A": [f"ch{index} inverted" for index in range(5)]}
    (run,) = pulse_only(tmp_path, "reference", 763, faults).run("A").json
    assert run["causes"] == {f"ch{index}": "inverted" for index in range(5)}
    assert {channel for _, channel, _ in failures(run)} == run["causes"].keys()


def test_an_ac_coupled_board_shows_its_polarity_for_a_moment(tmp_path):
    faults = {"left": ["ch0 inverted"], "right": ["ch1 inverted"]}
    workspace = pulse_only(tmp_path, "audio", 750, faults)
    # Unpaced, the coupling capacitor has always settled, so nothing shows the polarity.
    (run,) = workspace.run("left").json
    assert run["causes"]["left"] == run["causes"]["right"]
    assert "disagree" in run["causes"]["left"]
    workspace.edit(FIXTURE, "paced = false", "paced = true")
    for run in workspace.run(*faults).json:
        assert run["causes"] == {run["serial"]: "inverted"}
        assert failures(run) == {("pulse", run["serial"], "skew_s")}


def test_a_withheld_figure_fails_its_limit_and_says_why(tmp_path):
    limits = "[pulse]\nsettling_time_s = { high = 1.0 }\ntilt_pct = { low = -5, high = 5 }\n"
    workspace = Workspace(tmp_path)
    workspace.give_faults({"A": ["ch2 part C1 12"]})
    step = {"test": "pulse", "frequency_hz": 763, "amplitude_vpp": 1.0}
    (run,) = workspace.steps(step, limits=limits).run("A").json
    assert failures(run) == {("pulse", "ch2", name) for name in ("settling_time_s", "tilt_pct")}
    found = measurement(run, "pulse", "settling_time_s", "ch2")
    assert (found["value"], found["note"]) == (None, "withheld: unsettled")
