"""A batch on a real fixture, with an operator at a terminal."""

import os
import select
import signal
import subprocess
import sys

import pytest

from station import Station
from station.cli.terminal import Terminal
from tests.support import needs_pty
from tests.workspace import FIXTURE, RUN, SEQUENCE, json_lines

pytestmark = pytest.mark.system


def at_a_terminal(workspace, *serials):
    named = [word for serial in serials for word in ("--serial", serial)]
    return workspace.quick().at_a_terminal(*RUN, "--json", *named)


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
            outside_bench.load_board(shown.partition("Put ")[2][0])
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
            if sys.platform == "win32":
                # Under Wine 8, no program's read of the console returns until a line ends.
                keyboard.write(b"\n")
        else:
            keyboard.write(b"\x04")
        assert ending(station)[:2] == (status, ["A"])


def test_with_no_input_at_all_nobody_is_waited_for(workspace, outside_bench):
    batch = ("--serial", "A", "--serial", "B")
    with workspace.quick().start(*RUN, "--json", *batch, stdin=subprocess.DEVNULL) as station:
        assert ending(station)[1] == ["A", "B"]


def test_a_virtual_bench_changes_its_own_boards(workspace):
    with at_a_terminal(workspace, "A", "B") as (station, _):
        assert ending(station)[:2] == (0, ["A", "B"])


def test_a_label_that_is_read_twice_does_not_move_the_next_boards_on_by_a_site(workspace):
    with at_a_terminal(workspace.make_imperfect(sites=2)) as (station, keyboard):
        for site, typed in ((1, b"A\n"), (2, b"B\nB\n"), (1, b"C\n"), (2, b"D\n"), (1, b"quit\n")):
            assert station.stderr.readline().startswith(f"Scan the board in site {site}")
            keyboard.write(typed)
        assert ending(station)[:2] == (0, ["A", "B", "C", "D"])


def converse(station, keyboard, *turns):
    for shown, typed in turns:
        assert station.stderr.readline().startswith(shown)
        keyboard.write(typed)


def test_a_scan_during_a_test_tests_nothing_even_if_it_has_not_ended(workspace):
    with at_a_terminal(workspace) as (station, keyboard):
        turns = ("Scan", b"A\nB\nHALF"), ("'B HALF' came", b""), ("Scan", b"C\n")
        converse(station, keyboard, *turns, ("Scan", b"quit\n"))
        assert ending(station)[:2] == (0, ["A", "C"])


def test_a_board_that_is_scanned_again_is_tested_where_the_operator_says(workspace):
    with at_a_terminal(workspace.make_imperfect(sites=2)) as (station, keyboard):
        converse(
            station,
            keyboard,
            *(("Scan", b"A\n"), ("Scan", b"B\n")),
            *(("Scan the board in site 1", b"B\n"), ("B was in site 2", b"y\n")),
            *(("Scan the board in site 1", b"B\n"), ("B was in site 2", b"n\n"), ("Scan", b"-\n")),
            ("Scan", b"quit\n"),
        )
        runs = json_lines(station.communicate(timeout=60)[0])
    assert [(run["serial"], run["site"]) for run in runs[2:]] == [("B", 2), ("B", 1)]


def test_a_board_that_was_left_in_is_held_unless_the_operator_confirms_it(workspace):
    with at_a_terminal(workspace.put("A")) as (station, keyboard):
        converse(
            station,
            keyboard,
            ("Scan", b"A\n"),
            *(("Scan", b"B\n"), ("HOLD B", b""), ("Read the label", b"n\n"), ("Put B in", b"")),
            *(("Scan", b"C\n"), ("HOLD C", b""), ("Read the label", b"y\n"), ("PASS  C", b"")),
            ("Scan", b"quit\n"),
        )
        assert ending(station)[2] == "3 boards: 2 PASS, 1 HOLD\n"
    runs = workspace.station("results", "--json").json
    assert [run["standing"] for run in runs] == ["PASS", "HOLD", "PASS"]
    scripted = workspace.station(*RUN, "--serial", "D", stdin="y\n")
    assert (scripted.status, scripted.out[:7]) == (0, "HOLD  D")
    assert "station confirm" in scripted.err


@needs_pty
def test_a_late_lf_does_not_say_that_the_next_site_is_loaded(workspace, monkeypatch):
    workspace.quick().make_imperfect(sites=2)
    files = (workspace.folder / each for each in (SEQUENCE, FIXTURE))
    station = Station(*files, db=workspace.folder / "a.db")
    ours, theirs = os.openpty()
    with os.fdopen(ours, "wb", buffering=0) as keyboard, os.fdopen(theirs) as stdin:
        asked, typed = [], iter([b"A\r", b"quit\n"])

        def answer(text):
            asked.append(text)
            # The LF comes while the station waits for it, or else after the next request.
            keyboard.write(unsent.pop() if len(asked) == 2 and unsent else next(typed, b""))

        def wait(duration_s):
            if asked and duration_s > 0:
                keyboard.write(unsent.pop())
                select.select([stdin], [], [])

        unsent = [b"\n"]
        monkeypatch.setattr("sys.stdin", stdin)
        monkeypatch.setattr("station.cli.terminal.tell", answer)
        monkeypatch.setattr("station.cli.terminal.perf_counter", lambda: 1.0, raising=False)
        monkeypatch.setattr(station.stop, "wait", wait)
        terminal = Terminal(station, sites=2)
        terminal.changes_boards = True
        assert list(terminal.loaded(["A", "B"], first_is_in=False)) == ["A"]
