"""What keeps a stored run true through a power cut, a crash and a second station."""

import os
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from station.errors import StationError
from station.runs import Document, Measurement, Run, Trace, Verdict
from station.store import Selection, Store, schema
from station.store.ownership import take_lock
from tests.support import needs_posix

pytestmark = pytest.mark.system

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
FILE = Document("a.toml", "text")


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "boards.db", create=True) as store:
        yield store


def begun(store, serial, run_id=None, **facts):
    run = Run(run_id or serial, serial, None, NOON, **facts)
    store.begin(run, [])
    return run


def passed(store, serial, run_id=None, **facts):
    store.finish(replace(begun(store, serial, run_id, **facts), verdict=Verdict.PASS), {})


def verdicts(store):
    return {run.serial: run.verdict for run in store.runs(Selection())}


def test_a_commit_waits_for_the_disk_and_for_another_writer(store):
    # No test can cut the power. SQLite's manual: in WAL mode, only FULL (2) syncs each commit.
    with store.writing() as connection:
        found = [
            connection.exec_driver_sql(f"PRAGMA {name}").scalar()
            for name in ("synchronous", "journal_mode", "busy_timeout", "fullfsync")
        ]
    assert found == [2, "wal", 5000, 1]


def test_a_writer_holds_its_lock_from_the_start_and_a_reader_holds_none(store):
    with closing(sqlite3.connect(store.name, timeout=0, isolation_level=None)) as other:
        with store.writing(), pytest.raises(sqlite3.OperationalError, match="locked"):
            other.execute("BEGIN IMMEDIATE")
        with store.reading() as connection:
            connection.execute(schema.boards.select()).all()
            other.execute("INSERT INTO boards VALUES ('A')")


def test_a_run_cannot_lose_its_board(store):
    passed(store, "A")
    with pytest.raises(StationError, match="FOREIGN KEY"), store.writing() as connection:
        connection.execute(schema.boards.delete())


def test_a_verdict_is_stored_with_all_of_its_evidence_or_not_at_all(store):
    run = begun(store, "A", measurements=[Measurement("dc", "ch0", "offset_lsb", 1.0, "LSB")])
    unstorable = {("dc", "ch0"): Trace(None, np.zeros(1), {})}
    with pytest.raises(StationError):
        store.finish(replace(run, verdict=Verdict.PASS), unstorable)
    assert verdicts(store) == {}
    with store.reading() as connection:
        assert connection.execute(schema.measurements.select()).all() == []


def test_a_file_is_still_stored_after_a_start_that_failed(store):
    run = begun(store, "A")
    with pytest.raises(StationError):
        store.begin(run, [FILE])
    store.begin(replace(run, run_id="again"), [FILE])
    assert store.document(FILE.sha256) == FILE


def test_recovery_leaves_finished_runs_alone_and_reports_each_run_once(store):
    with Store(store.name) as dying:
        passed(dying, "DONE")
        begun(dying, "CUT")
    assert (store.recover(), store.recover()) == (["CUT"], [])
    assert verdicts(store) == {"DONE": "PASS", "CUT": "ABORTED"}


def test_no_lock_file_is_left_but_another_databases(store, tmp_path):
    for database, owner in ((store.name, "a" * 32), (tmp_path / "other.db", "b" * 32)):
        (tmp_path / f"{database}.{owner}.lock").touch()
    assert store.recover() == []
    with Store(store.name) as tidy:
        passed(tidy, "A")
    assert [file.name for file in tmp_path.glob("*.lock")] == [f"other.db.{'b' * 32}.lock"]


def test_a_station_that_reaches_the_database_by_a_link_is_seen_to_be_alive(store, tmp_path):
    # Windows refuses most accounts. Wine 8 reports success, and makes nothing.
    with suppress(OSError):
        (tmp_path / "link.db").symlink_to(store.name)
    if not (tmp_path / "link.db").is_symlink():
        pytest.skip("needs symbolic links")
    with take_lock(str(tmp_path / "link.db"), "a" * 32):
        assert take_lock(store.name, "a" * 32) is None


def test_threads_that_begin_at_once_keep_their_runs_from_recovery(store, monkeypatch):
    def slowly(*arguments):
        time.sleep(0.05)
        return take_lock(*arguments)

    monkeypatch.setattr("station.store.database.take_lock", slowly)
    with ThreadPoolExecutor(4) as sites:
        list(sites.map(lambda serial: begun(store, serial), "ABCD"))
    with Store(store.name) as other:
        assert other.recover() == []


def test_a_uid_belongs_to_its_latest_real_serial(store):
    passed(store, "OLD", uid="1")
    passed(store, "NEW", uid="1")
    passed(store, "NEW", "with no uid")
    passed(store, "VIRTUAL", uid="1", virtual=True)
    assert store.serial_of("1", virtual=False) == "NEW"
    assert [store.uid_of(serial, virtual=False) for serial in ("NEW", "VIRTUAL")] == ["1", None]


def test_until_itself_is_left_out(store):
    passed(store, "A")
    assert list(store.runs(Selection(until=NOON))) == []


@needs_posix
def test_another_account_can_take_a_lock_that_a_crash_leaves(store, tmp_path):
    umask = os.umask(0o077)
    try:
        begun(store, "A")
    finally:
        os.umask(umask)
    assert [file.stat().st_mode & 0o777 for file in tmp_path.glob("*.lock")] == [0o666]
