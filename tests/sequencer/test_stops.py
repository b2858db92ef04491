"""However a test ends, the bench is left safe and the record is true."""

import json
import sqlite3
import sys
import threading
from contextlib import closing

import pytest

from station.store import engines
from tests.console import STOP_SIGNALS, WINDOW_CLOSED
from tests.workspace import FIXTURE, RUN, SEQUENCE, SINE_ONLY, json_lines

pytestmark = pytest.mark.system


@pytest.fixture
def caught_in_second_step(workspace, taps, switched_supply):
    """A station that has passed board A, and is waiting for the last capture of board B."""
    again = SINE_ONLY.partition("\n")[2] + 'name = "again"\n'
    workspace.write(SEQUENCE, SINE_ONLY + again)
    workspace.write(FIXTURE, workspace.read(FIXTURE).replace("timeout_s = 0.4", "timeout_s = 60"))
    waiting = threading.Event()
    taps.daq.spoil(rb"ACQ:DATA\?", lambda send, reply: waiting.set(), skip=3)
    with workspace.start(*RUN, "--json", "--serial", "A", "--serial", "B", "--serial", "C") as it:
        if not waiting.wait(60):
            it.kill()
            pytest.fail(str(it.communicate()))
        assert taps.output_is_on()
        assert taps.board_is_powered()
        yield it
        it.kill()


def stored(workspace):
    return workspace.station("results", "--json").json


@pytest.mark.parametrize("stop", STOP_SIGNALS, ids=lambda each: each.name)
def test_a_signal_aborts_and_keeps_the_finished_steps(workspace, taps, caught_in_second_step, stop):
    caught_in_second_step.send_signal(stop)
    out, err = caught_in_second_step.communicate(timeout=30)
    passed, aborted = json_lines(out)
    assert (caught_in_second_step.returncode, "Traceback" in err) == (130, False)
    assert (passed["verdict"], aborted["verdict"]) == ("PASS", "ABORTED")
    assert {each["step"] for each in aborted["measurements"]} == {"sine"}
    assert stored(workspace) == [passed, aborted]
    assert not taps.output_is_on()
    assert not taps.board_is_powered()


@pytest.mark.skipif(sys.platform != "win32", reason="needs a Windows console")
def test_the_closing_of_its_window_aborts_too(workspace, taps, caught_in_second_step):
    caught_in_second_step.send_signal(WINDOW_CLOSED)
    caught_in_second_step.communicate(timeout=30)
    assert not taps.output_is_on()
    assert not taps.board_is_powered()
    passed, aborted = stored(workspace)
    assert (passed["verdict"], aborted["verdict"]) == ("PASS", "ABORTED")
    assert "closing of its window" in aborted["error"]


def test_the_start_after_a_kill_makes_the_bench_safe(workspace, taps, caught_in_second_step):
    printed = json.loads(caught_in_second_step.stdout.readline())
    caught_in_second_step.kill()
    caught_in_second_step.wait()
    assert taps.output_is_on()
    outcome = workspace.station(*RUN, stdin="quit\n")
    assert "B never finished" in outcome.err
    assert not taps.output_is_on()
    assert not taps.board_is_powered()
    passed, aborted = stored(workspace)
    assert (passed, aborted["serial"], aborted["verdict"]) == (printed, "B", "ABORTED")
    assert not list(workspace.folder.glob("*.lock"))


def unrecorded(status, out, err, cause):
    assert (status, out) == (3, "")
    assert "B has no verdict" in err
    assert cause in err


def test_a_database_locked_during_the_test_gives_no_verdict(workspace, taps, monkeypatch):
    monkeypatch.setattr(engines, "_BUSY_TIMEOUT_S", 0.05)
    path = workspace.folder / "boards.db"
    with closing(sqlite3.connect(path, check_same_thread=False)) as other:
        taps.daq.spoil(rb"ACQ:DATA", lambda send, it: (other.execute("BEGIN IMMEDIATE"), send(it)))
        outcome = workspace.run("B")
    unrecorded(outcome.status, outcome.out, outcome.err, "locked")
    assert not taps.output_is_on()


def test_a_read_only_database_tests_no_board(workspace, taps):
    workspace.run("A")
    # Permissions do not stop root. A write version that SQLite does not know stops anyone.
    with (workspace.folder / "boards.db").open("r+b") as file:
        file.seek(18)
        file.write(b"\x03")
    outcome = workspace.run("B")
    unrecorded(outcome.status, outcome.out, outcome.err, "writable")
    assert taps.daq.heard.count("ACQ:DATA?") == 1


def test_a_full_disk_gives_no_verdict_and_loses_no_earlier_one(workspace, taps):
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs Linux, to limit the size of another process's files")
    with workspace.start(*RUN, "--json", stdin=-1) as station:
        print("A", file=station.stdin, flush=True)
        printed = json.loads(station.stdout.readline())

        def fill_the_disk(send, reply):
            size = (workspace.folder / "boards.db-wal").stat().st_size
            resource.prlimit(station.pid, resource.RLIMIT_FSIZE, (size, size))
            send(reply)

        taps.daq.spoil(rb"ACQ:DATA", fill_the_disk)
        out, err = station.communicate("B\n")
    unrecorded(station.returncode, out, err, "disk")
    assert stored(workspace) == [printed]
