"""The hand-off command, with made-up runs but for the first test."""

import json
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from filelock import FileLock

from station.config.handoff import HandoffSetup
from station.doubts import Doubt
from station.errors import StationError
from station.handoff import Handoff, service
from station.handoff.command import CommandWorker
from station.handoff.program import Program
from station.history.shipping import confirm_identity
from station.runs import Verdict
from station.store import Store
from station.store.outbox import Outbox
from tests.quality.made_up import START, run_of
from tests.store.files import sql
from tests.support import needs_posix
from tests.workspace import CHECK, FIXTURE, RUN, SEQUENCE, json_lines

pytestmark = pytest.mark.system

PYTHON = [sys.executable, "-S", "-c"]
RECORD = [*PYTHON, "import sys; open('given.jsonl', 'a').write(sys.stdin.read())"]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "boards.db", create=True) as store:
        store.hand_off_as = "a.toml"
        yield store


def begin(store, serial, **facts):
    run = run_of(serial, 0, verdict=None, started_at=START, **facts)
    store.begin(run, [])
    return run


def add(store, serial, verdict=Verdict.PASS, **facts):
    run = begin(store, serial, **facts)
    run.verdict = verdict
    store.finish(run, {})


@contextmanager
def handing_off(store, fixture="a.toml", is_hurried=lambda: False, **setup):
    file = Path(store.name).with_name(fixture)
    file.touch()
    handoff = Handoff(HandoffSetup(**setup), file)
    with handoff.running(store, is_hurried):
        yield handoff


def given(folder):
    return json_lines((folder / "given.jsonl").read_text())


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Mes:
    """Stands in for the program, and refuses what it is told to."""

    def __init__(self):
        self.taken, self.refuses = [], lambda _run: False

    def run(self, line, _check_cancelled):
        if self.refuses(run := json.loads(line)):
            return "it said no"
        self.taken.append(f"{run['serial']} {run['verdict']}")
        return None


@pytest.fixture
def mes():
    return Mes()


def attempt(worker, times=1):
    for _ in range(times):
        worker.failure = worker._attempt()
        worker.recount()


def test_the_command_gets_what_run_prints_and_its_failure_changes_no_verdict(workspace):
    workspace.quick().append(FIXTURE, "[handoff]\ncommand = ['./absent']\n")
    first = workspace.run("SN1")
    assert first.status == 0
    assert "1 run waits for the hand-off command: for SN1, ./absent cannot be started" in first.err
    workspace.edit(FIXTURE, "['./absent']", json.dumps(RECORD))
    second = workspace.run("SN2")
    due = [run | {"hold": run["verdict"] == "FAIL"} for run in first.json + second.json]
    assert (second.status, given(workspace.folder / "fixtures")) == (0, due)


def test_a_run_is_handed_off_while_the_station_is_open(store, tmp_path):
    with handing_off(store, command=RECORD) as handoff:
        add(store, "GOLDEN", purpose="golden")
        add(store, "DRIFT", purpose="drift")
        add(store, "µ1", duration_s=float("inf"))
        handoff.wake()
        wait_until(lambda: sql(store.name, "SELECT * FROM outbox") == [])
        assert [(run["serial"], run["duration_s"]) for run in given(tmp_path)] == [("µ1", None)]
    assert handoff.problems() == []


def test_a_killed_stations_run_goes_to_its_own_command_whoever_recovers_it(store, tmp_path):
    with Store(store.name) as killed:
        killed.hand_off_as = "b.toml"
        begin(killed, "CUT")
    (tmp_path / "b.toml").touch()
    assert store.recover() == ["CUT"]
    with handing_off(store, command=RECORD):
        add(store, "OWN")
    assert [run["serial"] for run in given(tmp_path)] == ["OWN"]
    with handing_off(store, "b.toml", command=RECORD):
        pass
    assert [(run["serial"], run["verdict"]) for run in given(tmp_path)[1:]] == [("CUT", "ABORTED")]


def test_a_run_is_not_begun_unless_it_is_owed(store):
    sql(store.name, "DROP TABLE outbox")
    with pytest.raises(StationError):
        begin(store, "A")
    assert sql(store.name, "SELECT * FROM runs") == []


@pytest.mark.parametrize("fixture", ["a.toml", "renamed.toml"])
def test_runs_whose_command_or_fixture_is_gone_are_not_forgotten(store, fixture):
    add(store, "A")
    with handing_off(store, fixture) as handoff:
        assert "1 run waits for the hand-off command of a.toml" in handoff.problems()[0]


def test_an_outage_of_any_length_keeps_the_order(store, mes):
    worker = CommandWorker(store, "a.toml", mes)
    for serial in "ABCD":
        add(store, serial)
    begin(store, "UNFINISHED")
    mes.refuses = lambda _run: True
    attempt(worker, 8)
    assert worker.problems() == [
        "4 runs wait for the hand-off command: for A, it said no. It is tried again by itself."
    ]
    mes.refuses = lambda _run: False
    attempt(worker)
    assert (mes.taken, worker.problems()) == (["A PASS", "B PASS", "C PASS", "D PASS"], [])


def test_a_refused_run_holds_back_only_its_own_board(store, mes):
    worker = CommandWorker(store, "a.toml", mes)
    add(store, "A", lot="odd")
    add(store, "B", lot="odd")
    add(store, "A", Verdict.FAIL)
    add(store, "C")
    add(store, "D")
    mes.refuses = lambda run: run["lot"] == "odd"
    attempt(worker, 2)
    assert mes.taken == []
    attempt(worker, 4)
    assert mes.taken == ["C PASS", "D PASS"]
    (problem,) = worker.problems()
    assert "not A and 1 other board(s): it said no. 3 runs wait" in problem

    mes.refuses, restarted = lambda _run: False, CommandWorker(store, "a.toml", mes)
    restarted.close()
    attempt(restarted)
    assert (mes.taken[2:], restarted.problems()) == (["A PASS", "A FAIL", "B PASS"], [])


def test_a_damaged_run_holds_back_no_other(store, mes):
    add(store, "A"), add(store, "B")
    sql(store.name, "UPDATE runs SET details = '[]' WHERE serial = 'A'")
    attempt(worker := CommandWorker(store, "a.toml", mes), 3)
    assert (mes.taken, "damaged" in worker.problems()[0]) == (["B PASS"], True)


def test_two_processes_with_one_fixture_do_not_both_deliver(store, tmp_path):
    add(store, "A")
    with (
        Outbox(store, "a.toml").take_lock(),
        handing_off(store, command=RECORD, timeout_s=0.4) as handoff,
    ):
        pass
    assert not (tmp_path / "given.jsonl").exists()
    assert "1 run waits" in handoff.problems()[0]


def test_ctrl_c_ends_a_hung_command_and_its_run_stays_owed(store, tmp_path, monkeypatch):
    monkeypatch.setattr(service, "_HURRIED_GRACE_S", 0)
    add(store, "A")
    hang = [*PYTHON, "import time; open('started', 'w'); time.sleep(600)"]
    with handing_off(store, is_hurried=lambda: True, command=hang, timeout_s=600) as handoff:
        wait_until((tmp_path / "started").exists)
    assert "next starts" in handoff.problems()[0]
    assert not handoff._workers[0].thread.is_alive()
    assert sql(store.name, "SELECT failures FROM outbox") == [(0,)]


@pytest.mark.parametrize(
    ("code", "timeout_s", "why"),
    [
        ("print('x' * 3_000_000)", 60, None),
        ("print('x' * 300_000); raise SystemExit('no\\x07 paper')", 60, '1, saying "no paper"'),
        ("while True: print('x' * 999)", 0.2, "stopped after 0.2 s"),
    ],
)
def test_a_program_may_ignore_its_input_and_flood_its_output(tmp_path, code, timeout_s, why):
    failure = Program([*PYTHON, code], tmp_path, timeout_s).run(b" " * 10**6, lambda: None)
    assert why in failure if why else failure is None
    assert len(failure or "") < 300


@needs_posix
def test_a_program_is_found_beside_the_fixture_and_ended_with_its_children(tmp_path):
    child = "import fcntl, time; fcntl.flock(f := open('held', 'w'), 2); open('up', 'w')"
    (script := tmp_path / "label").write_text('#!/bin/sh\n"$@" &\nwait\n')
    script.chmod(0o755)

    def cancel_once_started():
        if (tmp_path / "up").exists():
            raise InterruptedError

    program = Program(["label", *PYTHON, f"{child}; time.sleep(90)"], tmp_path, 60)
    with pytest.raises(InterruptedError):
        program.run(b"", cancel_once_started)
    with FileLock(tmp_path / "held", timeout=30):
        pass


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("sync_to = 'postgresql://line:s3cret@127.0.0.1/b'", "PGPASSWORD"),
        ("sync_to = 'postgresql://line:s3cret/x@127.0.0.1/b'", "PGPASSWORD"),
        ("sync_to = 'postgresql://127.0.0.1/b?pass%77ord=s3cret'", "PGPASSWORD"),
        ("sync_to = 'other.db'", "give a server"),
        ("command = 'python label.py'", "each argument"),
        ("command = []", "each argument"),
        ('command = ["C:\\tools\\bin"]', "single quotes"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cure(workspace, line, cure):
    workspace.append(FIXTURE, f"[handoff]\n{line}\n")
    outcome = workspace.station(*CHECK, "--files-only")
    assert (outcome.status, cure in outcome.err, "s3cret" in outcome.err) == (2, True, False)


def test_a_pass_of_a_board_that_still_fails_another_stage_is_held(workspace):
    workspace.quick().run("BAD-DEAD")
    workspace.edit(FIXTURE, "[board]", f"[handoff]\ncommand = {json.dumps(RECORD)}\n[board]")
    workspace.edit(SEQUENCE, "[[steps]]", 'stage = "short"\n[[steps]]\nchannels = ["ch0"]')
    outcome = workspace.station(*RUN, "--serial", "BAD-DEAD", "--serial", "SN1")
    assert outcome.out.count("HOLD  BAD-DEAD") == 1
    assert outcome.out.count("It passed this test, but still fails 'production'") == 1
    runs = given(workspace.folder / "fixtures")
    assert [(run["verdict"], run["hold"]) for run in runs] == [("PASS", True), ("PASS", False)]


def test_a_held_board_is_handed_off_again_once_it_is_confirmed(store, tmp_path):
    run = begin(store, "SN1")
    run.verdict, run.warnings = Verdict.PASS, [Doubt("it measures as SN0", "same-board")]
    store.finish(run, {})
    with handing_off(store, command=RECORD):
        pass
    confirm_identity(store, run.run_id, None)
    with handing_off(store, command=RECORD):
        pass
    assert [each["hold"] for each in given(tmp_path)] == [True, False]
