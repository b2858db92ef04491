"""A board that reports an error has not obeyed, whatever else it says and whenever it says it."""

import re

import pytest

from drivers import InstrumentError, Layout
from drivers.commands import Command, Reply
from drivers.daqs.custom import CustomBoard
from drivers.daqs.custom_options import CustomOptions
from drivers.scpi import Scpi
from drivers.text_instrument import TextInstrument
from station.steps.command import command_for
from tests.drivers.scripted import conversation
from tests.steps.test_calibrate import LIMITS, STEP
from tests.workspace import failures, measurement

SAVE = Command("save", re.compile("^ok$", re.MULTILINE))
ERROR = "error: eeprom write failed"
KNOWN, NO_ERROR = ("id", "Board"), ("SYST:ERR?", '0,"No error"')


@pytest.mark.parametrize(
    ("expect", "reply", "passes"),
    [
        ("^ok$", f"ok\n{ERROR}", False),
        ("^ok$", f"{ERROR}\nok", False),
        ("ok", "error: eeprom broken", False),
        ("eeprom", ERROR, False),
        (r"(?P<version>\S+)", "ERR", False),
        (r"(?P<word>[a-z]+)", "nak", False),
        (r"(?s)start.*end", "start\nFAIL 3\nend", False),
        ("^(?P<status>ok|error)", f"ok\n{ERROR}", False),
        ("^(?!error).+", f"{ERROR}\nok", False),
        ("^error: locked$", f"error: locked\n{ERROR}", False),
        (None, f"ok\n{ERROR}", False),
        ("^error: locked$", "error: locked", True),
        ("(?i)^err", "ERROR 5", True),
        ("unknown command", "error: unknown command", True),
        (r"bad blocks (?P<count>\d+)", "flash 8M\nbad blocks 0", True),
        ("^(?P<code>[0-9A-F]{3})$", "BAD", True),
        ("^ok$", "errors 0\nbadge 7\nno error\nok", True),
    ],
)
def test_an_error_line_passes_only_if_the_pattern_spells_it_out(expect, reply, passes):
    assert (not Reply(reply).problem(command_for("save", expect, None))) == passes


def custom_board(link):
    options = CustomOptions(identify="id", identity="Board", capture="{samples}", framing="lines")
    (board := CustomBoard(link, Layout(1, 1e3, 12, "signed"), options)).start()
    return board


@pytest.mark.parametrize(
    "rest",
    [
        [("id", f"{ERROR}\nBoard")],
        # The board was too busy to hear the first question, or the first two.
        [("id", ERROR), KNOWN, KNOWN],
        ["id", ("id", ERROR), KNOWN, KNOWN],
    ],
)
def test_a_custom_boards_error_after_its_ok_belongs_to_that_reply(rest):
    with conversation(*[KNOWN] * 4, ("save", "ok"), *rest) as link:
        link.timeout_s = 0.1
        assert ERROR in custom_board(link).execute(SAVE).problem(SAVE)


@pytest.mark.parametrize("then", [lambda it: it.execute(SAVE), lambda it: it.capture(1)])
def test_a_custom_boards_late_error_is_no_reason_for_a_retry(then):
    late = ("id", f"writing\n{ERROR}\nBoard")
    with conversation(*[KNOWN] * 4, ("save", "ok"), KNOWN, late) as link:
        (board := custom_board(link)).execute(SAVE)
        with pytest.raises(InstrumentError, match=f"'{ERROR}' after its last reply") as raised:
            then(board)
    assert raised.type is InstrumentError


@pytest.mark.parametrize(
    "late", [[("SYST:ERR?", f"{ERROR}\n{NO_ERROR[1]}")], [("SYST:ERR?", '-311,"eeprom"'), NO_ERROR]]
)
def test_a_scpi_devices_late_error_is_not_the_next_commands(late):
    with conversation(("save", "ok"), NO_ERROR, *late) as link:
        (scpi := Scpi(link)).execute(SAVE, completes=False)
        with pytest.raises(InstrumentError, match=r"eeprom.* after its last reply"):
            scpi.execute(SAVE, completes=False)


def test_an_error_line_is_not_taken_for_a_completion():
    with conversation(("save", ERROR), ("*OPC?", "1"), NO_ERROR) as link:
        assert Scpi(link).execute(Command("save"), completes=True).error == ERROR


def test_a_late_error_does_not_hold_back_an_action_and_is_reported():
    with conversation("on", "off") as link:
        (relays := TextInstrument(link, scpi=False)).perform(["on"], {})
        link._waiting = b"error: relay stuck\n"
        with pytest.raises(InstrumentError, match="relay stuck"):
            relays.perform(["off"], {})


def test_an_error_after_a_read_back_is_not_passed_over():
    with (
        conversation(("get", "closed\nerror: no coil")) as link,
        pytest.raises(InstrumentError, match="no coil"),
    ):
        TextInstrument(link, scpi=False).perform([], {"get": "closed"})


def test_a_damaged_error_line_is_not_passed_over():
    with (
        conversation(("save", b"ok\nerror: 85\xb0C\n")) as link,
        pytest.raises(InstrumentError, match="error: 85"),
    ):
        TextInstrument(link, scpi=False).execute(SAVE)


def test_the_echo_of_a_command_is_no_error_line():
    clear = Command("error clear", SAVE.expect)
    with conversation(("error clear", "error clear\nok")) as link:
        assert not TextInstrument(link, scpi=False).execute(clear).problem(clear)


def test_an_error_after_the_ok_fails_a_command_and_a_calibration(workspace, board):
    reply = f"done\r\n{ERROR}\r\n"
    board.overrides = {"pga": [reply], "trim": [..., ..., ..., reply]}
    gain = {"test": "command", "send": "pga 1", "expect": "^done$"}
    (run,) = workspace.steps(gain, STEP, limits=LIMITS).run("A").json
    assert failures(run) == {("command", "board", "reply"), ("calibrate", "b", "reply")}
    assert measurement(run, "command", "reply")["text"] == f"done | {ERROR}"
