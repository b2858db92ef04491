"""A batch on a real fixture, with an operator at a pseudo-terminal."""

import os
import signal
from contextlib import contextmanager

import pytest

from tests.support import needs_posix
from tests.workspace import RUN, json_lines

pytestmark = needs_posix


@contextmanager
def at_a_terminal(workspace, *serials):
    """Yield the station's process and its keyboard."""
    ours, theirs = os.openpty()
    named = [word for serial in serials for word in ("--serial", serial)]
    with (
        os.fdopen(ours, "wb", buffering=0) as keyboard,
        workspace.quick().start(*RUN, "--json", *named, stdin=theirs) as station,
    ):
        os.close(theirs)
        try:
            yield station, keyboard
        finally:
            station.kill()


def ending(station):
    out, err = station.communicate(timeout=60)
    assert "Traceback" not in err
    return station.returncode, [run["serial"] for run in json_lines(out)], err


def test_only_enter_or_its_own_scan_starts_the_next_board(workspace, outside_bench):
    with at_a_terminal(workspace, "A", "A", "B", "C", "D") as (station, keyboard):
        keyboard.write(b"\nB\n\n")
        for shown, typed in (
            ("Put B in the fixture", b"C\r\n"),
            ("'C' is not the next board. Put B", b" B\r\n"),
            ("Put C in the fixture", b"\n"),
            ("Put D in the fixture", b"Quit\n"),
        ):
            assert station.stderr.readline().startswith(shown)
            keyboard.write(typed)
        status, tested, said = ending(station)
    assert (status, tested) == (0, ["A", "A", "B", "C"])
    assert "1 not tested" in said


@pytest.mark.parametrize(("how", "status"), [("end of input", 0), ("signal", 130)])
def test_the_wait_can_be_ended(workspace, outside_bench, how, status):
    with at_a_terminal(workspace, "A", "B") as (station, keyboard):
        assert station.stderr.readline().startswith("Put B")
        if how == "signal":
            station.send_signal(signal.SIGINT)
        else:
            keyboard.write(b"\x04")
        assert ending(station)[:2] == (status, ["A"])


def test_a_virtual_bench_changes_its_own_boards(workspace):
    with at_a_terminal(workspace, "A", "B") as (station, _):
        assert ending(station)[:2] == (0, ["A", "B"])
