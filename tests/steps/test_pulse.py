"""The pulse step on boards whose clock is off, whose edges alias or whose channels disagree."""

import numpy as np
import pytest

from station.config.model import read_document
from station.learning.limits.choice import choose
from station.sequencer.plan import load_plan
from tests.workspace import FIXTURE, SEQUENCE, Workspace, failures, measurement, values

SKEW = "[pulse]\nskew_s = { low = -2e-5, high = 2e-5 }\n"


def pulse_only(folder, board, frequency_hz, faults):
    workspace = Workspace(folder, board)
    workspace.give_faults(faults)
    step = {"test": "pulse", "frequency_hz": frequency_hz, "amplitude_vpp": 2.0}
    return workspace.steps(step, limits=SKEW)


@pytest.mark.parametrize(("board", "rate_hz"), [("mcu", 1e4), ("reference", 48800), ("daq", 25e4)])
@pytest.mark.slow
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


@pytest.mark.slow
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


def test_the_stages_are_measurements_that_limits_judge_and_rejudge(tmp_path):
    workspace = Workspace(tmp_path)
    workspace.give_faults({"OFF": ["ch1 part C5 1.2"]})
    step = {"test": "pulse", "frequency_hz": 763, "amplitude_vpp": 3.0}
    limits = '[pulse]\nwindow = "virtual-board.window.json"\n'
    good, bad = workspace.steps(step, limits=limits).run("A", "OFF").json
    assert values(good, "pulse", "stage3_frequency_hz") == pytest.approx([6000] * 8, rel=0.04)
    # The Q of a sixth-order Butterworth's last stage is 1 / (2 cos 75°).
    assert values(good, "pulse", "stage3_q") == pytest.approx([1.93] * 8, rel=0.04)
    assert values(bad, "pulse", "stage3_q")[1] == pytest.approx(1.93 * 1.2**0.5, rel=0.04)
    assert "suspect C5" in bad["causes"]["ch1"]
    assert "filter stage 3" in workspace.station("stats").out

    workspace.write("limits/new.toml", limits + "stage3_q = { high = 1.5 }\n")
    assert "fails pulse stage3_q" in workspace.station("rejudge", "--limits", "limits/new.toml").out
    workspace.write("limits/new.toml", limits + "stage4_q = { high = 1.5 }\n")
    refused = workspace.station("rejudge", "--limits", "limits/new.toml")
    assert "no golden window measures stage4_q on ch0. It measures stage1_freq" in refused.err
    # Known-good boards are captured with no window, so such a limit cannot fail them.
    workspace.steps(step, limits=limits + "spikes = { high = 0 }\nstage3_q = { high = 1.5 }\n")
    assert workspace.run("B", options=["--golden"]).json[0]["verdict"] == "PASS"


def test_a_stage_gets_no_proposed_limit_even_when_asked_for(tmp_path):
    folder = Workspace(tmp_path).folder
    plan = load_plan(read_document(folder / SEQUENCE), read_document(folder / FIXTURE))
    for wanted, expected in (({}, []), ({"pulse": ["stage3_q"]}, ["the window judges it"])):
        chosen = choose(plan, wanted, windowed=["pulse"])
        assert [reason for _, name, reason in chosen if name.startswith("stage")] == expected
