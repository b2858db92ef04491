"""A board that was left in the fixture, and boards that only look alike."""

import numpy as np
import pytest

from station import Station
from station.sequencer.fingerprint import Reading
from station.sequencer.same_board import is_one_board
from tests.workspace import FIXTURE, RUN, SEQUENCE, Workspace

SINE = {"test": "sine", "frequency_hz": 200, "amplitude_vpp": 3, "samples": 2048}
UID = {"test": "command", "send": "uid", "expect": r"uid (?P<uid>\w+)"}
LIMITS = {"sine": "snr_db", "dc": "idle_noise_rms", "pulse": "duty_pct"}


def named(warnings):
    return [each.split()[7].rstrip(",") for each in warnings if "the same board as" in each]


@pytest.mark.parametrize(
    ("board", "step"),
    [
        ("reference", {"test": "pulse", "frequency_hz": 763, "amplitude_vpp": 3}),
        ("mcu", SINE),
        ("audio", SINE),
        ("daq", {"test": "dc", "span_v": 8}),
    ],
)
def test_one_step_shows_a_board_that_was_not_changed(tmp_path, board, step):
    workspace, test = Workspace(tmp_path, board), step["test"]
    workspace.steps(step, limits=f"[{test}]\n{LIMITS[test]} = {{ low = 0 }}\n")
    workspace.give_faults({"B": ["board same-as A"]})
    with Station(tmp_path / SEQUENCE, tmp_path / FIXTURE, db=tmp_path / "a.db") as station:
        runs = [station.test(serial) for serial in "AABBCDE"]
    assert [named(run.warnings) for run in runs] == [[], [], ["A"], ["A"], [], [], []]
    assert {run.verdict for run in runs} == {"PASS"}


def test_it_is_noticed_across_commands_and_shown_on_a_failure(workspace):
    fault = "ch3 noise 3.0"
    workspace.quick().give_faults({"A": [fault], "B": ["board same-as A", fault]})
    workspace.run("A")
    outcome = workspace.station(*RUN, "--serial", "B")
    assert outcome.status == 1
    assert "warning: B measures as the same board as A" in outcome.out
    assert "put B in the fixture" in outcome.out


def test_different_uids_are_believed(tmp_path):
    workspace = Workspace(tmp_path, "mcu").steps(UID, SINE, limits="[sine]\nsnr_db = { low = 0 }")
    workspace.give_faults({"B": ["board same-as A", "board uid 00c0ffee00c0ffee"]})
    first, second = workspace.run("A", "B").json
    assert None is not first["uid"] != second["uid"] is not None
    assert named(second["warnings"]) == []


def board(values, trait="gain", noise=1e-5, doubt=0.0):
    readings = (Reading(value, noise, 15e-6, 1e-3, doubt) for value in values)
    return {("step", trait): {f"ch{index}": each for index, each in enumerate(readings)}}


GAINS = np.array([1.1e-3, -0.7e-3, 0.2e-3, -1.6e-3])


def test_a_little_drift_is_allowed_but_one_changed_channel_is_another_board():
    assert is_one_board(board(GAINS), board(GAINS + 40e-6))
    many = np.tile(GAINS, 4)
    assert not is_one_board(board(many), board(many + np.eye(16)[0] * 300e-6))


def test_a_step_that_was_still_settling_hides_nothing():
    steady = board(GAINS, noise=1e-6)
    before, now = ({("bass", "gain"): board(GAINS + tail)["step", "gain"]} for tail in (0, 3e-4))
    assert is_one_board(before | steady, now | steady)


def test_a_jump_of_an_rc_clock_hides_nothing():
    before, now = (board(GAINS) | board([e], "clock", doubt=60e-6) for e in (0.01, 0.0104))
    assert is_one_board(before, now)


@pytest.mark.parametrize(
    "thin",
    [
        board(GAINS[:1]),
        board(GAINS, noise=5e-4),
        board(GAINS / 100),
        board(0.01 + GAINS / 100),
        {(step, "gain"): board(GAINS[:1])["step", "gain"] for step in "abcdef"},
        {},
    ],
    ids=["one reading", "noisy", "trimmed", "trimmed, generator off", "one trait", "nothing"],
)
def test_even_exact_agreement_is_not_enough_if_the_evidence_is_thin(thin):
    assert not is_one_board(thin, thin)


@pytest.mark.parametrize("channels", [2, 3])
def test_normal_boards_are_rarely_taken_for_one(channels):
    pairs = np.random.default_rng(0).normal(0, 1e-3, (10_000, 2, channels)).tolist()
    assert sum(is_one_board(board(a, noise=2e-6), board(b, noise=2e-6)) for a, b in pairs) <= 5
