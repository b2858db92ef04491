"""Calibration of a board whose true errors are known."""

import pytest

from tests.devices import Device
from tests.workspace import failures, measurement, values

STEP = {
    "test": "calibrate",
    "span_v": 1.6,
    "samples": 512,
    "send": "trim {index} {gain:.5f} {offset_lsb:.2f}",
    "expect": "done",
}
LIMITS = """[calibrate]
gain = { low = 0.95, high = 1.05 }
offset_lsb = { low = -80, high = 80 }
gain_error_pct = { low = -0.05, high = 0.05 }
offset_error_lsb = { low = -0.5, high = 0.5 }
"""


def written(run):
    pairs = zip(*(values(run, "calibrate", name) for name in ("gain", "offset_lsb")), strict=True)
    return list(pairs)


def test_the_constants_undo_the_errors_and_a_second_run_gives_the_same(workspace, board):
    first, second = workspace.steps(STEP, limits=LIMITS).run("A", "A").json
    assert (first["verdict"], second["verdict"]) == ("PASS", "PASS")
    assert written(second) == board.constants
    for run in (first, second):
        # The raw code is 2048 + offset + gain × (ideal − 2048).
        for (gain, offset), true_gain, true_offset in zip(
            written(run), board.GAINS, board.OFFSETS_LSB, strict=True
        ):
            assert gain == pytest.approx(1 / true_gain, abs=1.5e-4)
            assert offset == pytest.approx(2048 - (2048 + true_offset) / true_gain, abs=0.4)


def test_constants_outside_their_limits_are_not_written(workspace, board):
    (run,) = workspace.steps(STEP, limits=LIMITS.replace("1.05", "1.01")).run("A").json
    assert {channel for _, channel, _ in failures(run)} == {"b"}
    assert measurement(run, "calibrate", "gain", "b")["note"] == "not written"
    assert board.constants == [written(run)[0], (1, 0)]


def test_a_step_on_one_channel_writes_to_that_one(workspace, board):
    board.constants[0] = 0.5, 3.0
    (run,) = workspace.steps(STEP | {"channels": ["b"]}, limits=LIMITS).run("A").json
    assert (run["verdict"], board.constants) == ("PASS", [(0.5, 3.0), *written(run)])


def test_a_dead_channel_fails_whatever_is_limited(workspace, board):
    board.GAINS = 1.0, 0.0
    limits = "[calibrate]\noffset_error_lsb = { high = 20 }\n"
    (run,) = workspace.steps(STEP, limits=limits).run("A").json
    assert (failures(run), board.constants[1]) == ({("calibrate", "b", "written")}, (1, 0))


def test_a_refused_write_fails_in_the_boards_words(workspace, board):
    board.overrides["trim"] = [..., ..., "ERR flash\r\n"]
    (run,) = workspace.steps(STEP, limits=LIMITS).run("A").json
    assert (run["verdict"], run["causes"]) == ("FAIL", {"a": "calibration refused"})
    assert measurement(run, "calibrate", "reply", "a")["text"] == "ERR flash"


def test_a_write_with_no_answer_is_not_repeated_and_is_on_the_record(workspace, board):
    board.overrides["trim"] = [..., ..., ..., Device.HANG_UP]
    (run,) = workspace.steps(STEP, limits=LIMITS).run("A").json
    assert (run["verdict"], failures(run)) == ("ERROR", set())
    assert len([line for line in board.heard if line.startswith("trim")]) == 4
    assert written(run) == board.constants
    assert measurement(run, "calibrate", "gain", "b")["note"] == "sent, but not confirmed"


@pytest.mark.parametrize(
    ("send", "words"),
    [
        ("trim {index} {gain}", "{offset_lsb}"),
        ("trim {gain} {offset_lsb}", "{index} or {channel}"),
        ("trim {index} {gain.real} {offset_lsb}", "{gain.real} is unknown"),
        ("trim {index} {gain} {offset_lsb:d}", ".0f"),
        ("trim {index} {gain} {offset_lsb", "send"),
    ],
)
def test_a_wrong_template_is_refused(workspace, board, send, words):
    outcome = workspace.steps(STEP | {"send": send}, limits=LIMITS).run("A")
    assert (outcome.status, words in outcome.err, board.heard) == (2, True, []), outcome.err


def test_a_retest_that_ends_with_the_constants_cleared_leaves_no_pass(workspace, board):
    workspace.steps(STEP, limits=LIMITS)
    assert workspace.run("A").json[0]["standing"] == "PASS"
    board.overrides["trim"] = [..., Device.HANG_UP]
    (run,) = workspace.run("A").json
    assert (run["verdict"], run["standing"]) == ("ERROR", "NO VERDICT")
    assert board.constants[0] == (1, 0)
