"""From a sequence with no limits file to a test that runs, as a new user would go."""

import re
import shutil
import tomllib
from copy import copy
from dataclasses import replace

import pytest

from station.runs import Verdict
from station.store import Selection, Store
from tests.quality.made_up import store_runs
from tests.workspace import FIXTURE, LIMITS, RUN, SEQUENCE, Workspace, failures

GOOD = [f"G{number}" for number in range(6)]
PROPOSE = ("limits", SEQUENCE, "--out", LIMITS)
DC = {"test": "dc", "span_v": 4.0, "settle_s": 0.0}
SINE = {"test": "sine", "frequency_hz": 1000, "amplitude_vpp": 4.5, "samples": 1024}
PULSE = {"test": "pulse", "frequency_hz": 763.0, "amplitude_vpp": 3.0, "samples": 512}


def capture(workspace, serials, *steps):
    workspace.steps(*steps)
    (workspace.folder / LIMITS).unlink()
    return workspace.run(*serials, options=("--golden", "--lot", "GOLDEN"))


def refusal(workspace, *options):
    outcome = workspace.station(*PROPOSE, *options)
    assert outcome.status == 2
    assert not (workspace.folder / LIMITS).exists()
    return outcome.err


def store_again(workspace, **changes):
    """Store the last run once more, as another board's."""
    with Store(workspace.folder / "boards.db") as store:
        *_, last = store.runs(Selection())
    store_runs(workspace.folder / "boards.db", [replace(last, run_id="x", serial="X", **changes)])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("limits") / "station")
    workspace.give_faults({"NOISY": ["ch3 noise 20"]})
    capture(workspace, [*GOOD, "NOISY"], DC, SINE)
    return workspace


@pytest.fixture
def captured(original, tmp_path):
    workspace = copy(original)
    workspace.folder = shutil.copytree(original.folder, tmp_path / "station")
    return workspace


def test_the_limits_pass_a_new_board_and_fail_a_bad_one(captured):
    assert "`station limits`" in captured.station(*RUN, "--serial", "NEW").err
    outcome = captured.station(*PROPOSE)
    assert outcome.status == 0
    for words in (
        "Virtual bench",
        "From 6 boards",
        "NOISY: ",
        "on ch3",
        "no step counts the codes",
    ):
        assert words in outcome.out
    assert "would not pass" not in outcome.out
    good, bad = captured.run("NEW", "NOISY").json
    assert (good["verdict"], good["warnings"]) == ("PASS", [])
    assert {channel for _, channel, _ in failures(bad)} == {"ch3"}


def test_json_gives_what_the_file_has(captured):
    (found,) = captured.station(*PROPOSE, "--json", "--false-reject-pct", 1).json
    assert (found["boards"], list(found["set_apart"])) == (GOOD, ["NOISY"])
    offset = next(each for each in found["limits"] if each["name"] == "offset_lsb")
    written = tomllib.loads(captured.read(LIMITS))["dc"]["offset_lsb"]
    assert written == {"low": offset["low"], "high": offset["high"]}
    assert " 1 % " in captured.read(LIMITS)


@pytest.mark.parametrize("out", [LIMITS, f"absent/../{LIMITS}"])
def test_nothing_is_overwritten(captured, out):
    captured.write(LIMITS, "# mine")
    outcome = captured.station("limits", SEQUENCE, "--out", out)
    assert (outcome.status, captured.read(LIMITS)) == (2, "# mine")
    assert "overwrites nothing" in outcome.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--serial", "G1", "--serial", "G2"), "at least 5 good boards"),
        (("--serial", "G1", "--serial", "G99"), "with this sequence for G99"),
        (("--lot", "OTHER"), "station run --golden"),
        (("--until", "2001-01-01"), "No run in"),
        (("--db", "absent.db"), "absent.db"),
        (("--false-reject-pct", "50"), "--false-reject-pct"),
    ],
)
def test_a_wrong_choice_is_refused(captured, options, words):
    assert words in refusal(captured, *options)


def test_virtual_and_real_boards_are_not_mixed(captured):
    store_again(captured, virtual=False)
    assert "7 of these 8 boards are virtual" in refusal(captured)


def test_a_board_with_no_verdict_is_named(captured):
    store_again(captured, verdict=Verdict.ERROR, error="no answer")
    assert "X: its test ended as ERROR: no answer" in captured.station(*PROPOSE).out


def test_runs_on_another_range_are_not_mixed(captured):
    captured.edit(FIXTURE, "full_scale_vpp = 5.0", "full_scale_vpp = 5.1")
    captured.run("OTHER", options=["--golden"])
    assert "differ in the board's full_scale_vpp" in refusal(captured)


def test_runs_hold_for_a_new_comment_and_not_for_a_new_stimulus(captured):
    captured.append(SEQUENCE, "# a remark\n")
    assert captured.station("limits", SEQUENCE, "--out", "other.toml").status == 0
    captured.edit(SEQUENCE, "4.5", "4.0")
    assert "their readings do not apply" in refusal(captured)


def test_a_dead_channel_on_every_board_is_refused(workspace):
    workspace.give_faults({serial: ["ch6 dead"] for serial in GOOD})
    capture(workspace, GOOD[:5], DC)
    assert re.search(r"share a fault.*\n.* ch6 ", refusal(workspace))


def test_a_sequence_that_cannot_see_a_dead_channel_is_warned_of(workspace):
    capture(workspace, GOOD[:5], DC | {"span_v": 0})
    assert "a dead channel would pass" in workspace.station(*PROPOSE).out


def test_the_window_is_kept_and_a_limit_that_failed_is_named(workspace):
    present = '[pulse]\nwindow = "board.json"\novershoot_pct = { high = 1 }\n'
    workspace.steps(PULSE, limits=present).run(*GOOD[:5], options=["--golden"])
    outcome = workspace.station("limits", SEQUENCE, "--out", "new/limits.toml")
    found = tomllib.loads(workspace.read("new/limits.toml"))["pulse"]
    assert found["window"] == "../limits/board.json"
    assert "overshoot_pct" in found
    assert "rise_time_s" not in found
    assert "failed pulse overshoot_pct when tested" in outcome.out
    assert "--limits new" in outcome.out


@pytest.mark.slow
def test_a_board_that_is_set_apart_does_not_pass_for_another_reel(tmp_path):
    workspace = Workspace(tmp_path).make_imperfect(reel=1)
    workspace.give_faults({"SLOW": [f"ch{n} part C3 2.0" for n in range(8)]})
    capture(workspace, [*GOOD, "SLOW"], PULSE)
    printed = workspace.station(*PROPOSE).out
    assert re.search(r"Set apart:\s+SLOW", printed)
    assert "only for these reels" in printed
