import re
import shutil
import threading
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from sqlalchemy import event

from station.doubts import Doubt
from station.errors import StationError
from station.handoff.sync import SyncWorker
from station.history.shipping import standing_of
from station.runs import Note, Run, Verdict
from station.store import Selection, Store, order
from station.store.outbox import read_progress
from station.store.sync import Progress, Sync
from tests.postgres import PASSWORD, Server
from tests.quality.ledgers import check_a_growing_database
from tests.quality.made_up import run_of, store_runs
from tests.store.files import NOON, contents, fill, garble_page, sql
from tests.workspace import FIXTURE, SEQUENCE, station


@pytest.fixture(scope="module")
def server():
    with Server() as server:
        yield server


@pytest.fixture
def url(server):
    return server.new_database()


@pytest.mark.slow
def test_sync_copies_finished_runs_once(tmp_path, url):
    path = fill(tmp_path / "a.db", 12)
    with Store(path) as testing:
        testing.begin(Run("unfinished", "SN1", None, NOON), [])
        assert "Copied 12 " in station("sync", "--db", path, "--to", url).out
    assert "Copied 0 " in station("sync", "--db", path, "--to", url).out
    assert contents(url) == contents(path)


def test_a_plugins_text_is_copied_and_never_run(workspace, url):
    workspace.write("fixtures/my.py", text := "open('mark', 'w').close()")
    workspace.write(FIXTURE, f'plugins = ["my.py"]\n{workspace.read(FIXTURE)}')
    workspace.quick().run("SN1")
    (mark := workspace.folder / "mark").unlink()
    assert "Copied 1 " in workspace.station("sync", "--to", url).out
    with Store(url) as store:
        (run,) = store.runs(Selection())
        assert store.document(run.documents["plugin my.py"]).text == text
    assert not mark.exists()


@pytest.mark.slow
def test_stations_sync_at_once_into_an_empty_database(workspace, url):
    paths = [fill(workspace.folder / f"{name}.db", 40) for name in "ab"]
    paths.append(shutil.copy(paths[0], workspace.folder / "restored.db"))
    stations = [workspace.start("sync", "--db", path, "--to", url) for path in paths]
    outputs = [each.communicate() for each in stations]
    assert [each.returncode for each in stations] == [0, 0, 0], outputs
    assert sum(int(out.split()[1]) for out, _ in outputs) == 80
    assert contents(url) == contents(*paths)


def test_a_server_that_stops_in_mid_sync_keeps_only_whole_runs(tmp_path, server, url):
    path, batches = fill(tmp_path / "a.db", 25), []

    def crash_in_second_batch(_connection, _cursor, statement, *_):
        if statement.startswith("INSERT INTO traces") and batches:
            server.crash()

    with Store(path) as source, Store(url, create=True) as target:
        event.listen(target.engine, "before_cursor_execute", crash_in_second_batch)
        with pytest.raises(StationError, match="run the command again"):
            batches.extend(Sync(source, target).batches())
    assert station("sync", "--db", path, "--to", url).status == 3
    server.start()
    assert len(contents(url)) == batches[-1] > 0
    assert station("sync", "--db", path, "--to", url).status == 0
    assert contents(url) == contents(path)


def sync(path, url):
    return station("sync", "--db", path, "--to", url)


def test_the_ledger_follows_a_shared_database(tmp_path, url):
    with Store(tmp_path / "a.db", create=True) as source, Store(url, create=True) as shared:
        check_a_growing_database(shared, source, lambda: list(Sync(source, shared).batches()), 12)


def test_notes_follow_their_run_in_order_and_once(tmp_path, url):
    path = fill(tmp_path / "a.db", 3)
    for names in (["TYPO"], ["Z", "RIGHT"], []):
        with Store(path) as store:
            for name in names:
                store.add_note("a-1", Note(NOON, "Ann", "mistyped", "serial", None, name))
        assert f" {len(names)} note(s)" in sync(path, url).out
    assert contents(url) == contents(path)
    with Store(url) as shared:
        assert shared.serials_with("RIGHT", 5) == ["RIGHT"]
        assert [run.run_id for run in shared.runs(Selection(serials=["RIGHT"]))] == ["a-1"]


class Computer:
    """A station whose clock can be set, and which can be restarted."""

    def __init__(self, path, url, monkeypatch, times_ago_s):
        self.path, self.url, self.patch, self.times_ago_s = path, url, monkeypatch, times_ago_s
        self.boot, self.fast_min = path.stem, 0

    def _stop_the_clocks(self, ago_s=0):
        now = datetime.now(UTC) + timedelta(minutes=self.fast_min, seconds=-ago_s)
        uptime = order.Uptime(self.boot, 1000 + time.monotonic() - ago_s)
        self.patch.setattr(order, "datetime", SimpleNamespace(now=lambda _zone: now))
        self.patch.setattr(order, "uptime", lambda: uptime)
        return now

    def test(self, value, serial="SN1", *, just_now=False):
        now = self._stop_the_clocks(0 if just_now else next(self.times_ago_s))
        store_runs(self.path, [run := run_of(serial, value, started_at=now)])
        return run.run_id

    def sync(self):
        self._stop_the_clocks()
        with Store(self.path) as source, Store(self.url, create=True) as target:
            list(Sync(source, target).batches())


GOOD, BAD = 0, 2


@pytest.fixture(scope="module")
def line_url(server):
    return server.new_database()


@pytest.fixture
def line(tmp_path, line_url, monkeypatch, _empty_database):
    """Two stations, and a function that syncs them and returns the order of the board's runs."""
    with Store(line_url, create=True) as shared, shared.writing() as connection:
        connection.exec_driver_sql("DELETE FROM measurements; DELETE FROM runs")
    times_ago_s = iter(range(100, 0, -10))
    paths = [shutil.copy(_empty_database, tmp_path / f"{name}.db") for name in "ab"]
    a, b = (Computer(path, line_url, monkeypatch, times_ago_s) for path in paths)

    def history():
        a.sync(), b.sync()
        with Store(line_url) as shared:
            found = [run.run_id for run in shared.outcomes(Selection(["SN1"]))]
            assert [run.run_id for run in shared.runs(Selection(["SN1"]))] == found
        return found

    return a, b, history


@pytest.mark.parametrize(("at_test", "at_sync"), [(10, 10), (10, 0), (-1e6, 1e6)])
def test_the_order_of_testing_survives_any_clock(line, at_test, at_sync):
    a, b, history = line
    a.fast_min = at_test
    tested = [b.test(GOOD), a.test(BAD), b.test(GOOD), a.test(GOOD), b.test(BAD), a.test(GOOD)]
    a.fast_min = at_sync
    assert history() == tested


@pytest.mark.parametrize(
    ("boot", "values", "fast_min"), [("restarted", (GOOD, BAD), 10), ("", (BAD, GOOD), -10)]
)
def test_a_failure_goes_last_if_the_order_cannot_be_known(line, boot, values, fast_min):
    """The clock is put right, and the computer was restarted or cannot say whether it was."""
    a, b, history = line
    a.boot, a.fast_min = boot and "first", fast_min
    tested = dict(zip(values, [a.test(values[0]), b.test(values[1])], strict=True))
    a.boot, a.fast_min = boot, 0
    assert history() == [tested[GOOD], tested[BAD]]
    retest = b.test(GOOD, just_now=True)
    assert history()[-1] == retest


def test_a_restart_does_not_hide_a_pass_that_is_known_to_be_later(line):
    a, b, history = line
    tested = [b.test(BAD)]
    a.test(GOOD, "SN2")
    history()
    a.fast_min = -10
    tested += [a.test(BAD), a.test(GOOD)]
    a.boot, a.fast_min = "restarted", 0
    assert history() == tested


@pytest.mark.parametrize(
    ("values", "at_test", "at_sync"),
    [((BAD, GOOD), 0, 0), ((GOOD, BAD), 10, 10), ((GOOD, BAD), 10, 0)],
)
def test_runs_of_an_older_release_are_ordered_by_what_is_known(line, values, at_test, at_sync):
    a, b, history = line
    a.fast_min = at_test
    tested = [a.test(values[0]), b.test(values[1])]
    for each in (a, b):
        sql(each.path, "UPDATE runs SET boot = NULL, uptime_s = NULL")
    a.fast_min = at_sync
    assert history() == tested


def test_every_copy_holds_the_boards_as_the_stations_own_file_does(tmp_path, url):
    runs = [run_of(serial, GOOD) for serial in ("KILLED", "SAME", "CONFIRMED", "VOID")]
    runs[1].warnings = runs[2].warnings = [Doubt("It measures as the last board.", "same-board")]
    path = store_runs(tmp_path / "a.db", runs)
    with Store(path, create=True) as store:
        store.add_note(runs[2].run_id, Note(NOON, None, "seen", "serial", "CONFIRMED", "CONFIRMED"))
        store.add_note(runs[3].run_id, Note(NOON, None, "no", "purpose", "production", "void"))
        store.begin(killed := run_of("KILLED", BAD, verdict=None, started_at=NOON), [])
        store.save_progress(killed)
        assert station("backup", "--db", path, "--out", tmp_path / "copy.db").status == 0
        assert "Copied 4 " in sync(path, url).out
        assert "Copied 0 " in sync(tmp_path / "copy.db", url).out
        (lock,) = tmp_path.glob("*.lock")
    lock.touch()  # As a killed station leaves it.
    assert "Copied 1 " in sync(path, url).out
    assert station("backup", "--salvage", "--db", path, "--out", tmp_path / "saved.db").status == 0
    for location in (path, url, tmp_path / "copy.db", tmp_path / "saved.db"):
        with Store(location) as store:
            found = [standing_of(store, run.serial, virtual=False) for run in runs]
        assert found == [Verdict.FAIL, None, Verdict.PASS, None], location


def test_a_restored_server_gets_its_notes_back_from_an_idle_station(tmp_path, url):
    with Store(path := fill(tmp_path / "a.db", 2), create=True) as store:
        store.add_note("a-0", Note(NOON, "Ann", "mistyped", "serial", "SN0", "RIGHT"))
        SyncWorker(store, Store(url, create=True)).deliver()
        with Store(url) as shared, shared.writing() as connection:
            assert connection.exec_driver_sql("DELETE FROM notes").rowcount == 1
        SyncWorker(store, Store(url)).deliver()
    assert contents(url) == contents(path)


def test_a_resumed_sync_asks_only_about_new_and_unfinished_runs(tmp_path, url):
    path, asked = fill(tmp_path / "a.db", 40), set()
    with Store(path) as source, Store(url, create=True) as target:
        source.begin(slow := Run("slow", "SN1", None, NOON, documents={}), [])
        store_runs(path, [quick := run_of("SN2", 0)])
        list((first := Sync(source, target)).batches())
        assert (first.progress, first.has_work()) == (Progress(42, 0, [41]), False)

        slow.verdict = Verdict.FAIL
        source.finish(slow, {})
        store_runs(path, [new := run_of("SN3", 0)])
        resumed = Sync(source, target)
        resumed.progress = first.progress
        assert resumed.runs_waiting() == 2

        @event.listens_for(target.engine, "before_cursor_execute")
        def note_question(_connection, _cursor, statement, values, *_):
            if statement.startswith("SELECT runs.run_id"):
                asked.update(values.values())

        assert list(resumed.batches())[-1] == 2
    assert {"slow", quick.run_id, new.run_id} <= asked
    assert "a-0" not in asked


def test_a_resumed_sync_starts_again_if_the_target_has_lost_its_runs(tmp_path, url):
    path = fill(tmp_path / "a.db", 3)
    with Store(path) as source, Store(url, create=True) as target:
        (resumed := Sync(source, target)).progress = Progress(last_run=2)
        list(resumed.batches())
    assert contents(url) == contents(path)


def test_sync_names_what_it_cannot_read_and_copies_the_rest(tmp_path, url):
    path = fill(tmp_path / "a.db", 60)
    with Store(path) as store:
        store.add_note("a-1", Note(NOON, None, "on a run that is skipped"))
    whole = contents(path)
    sql(
        path,
        "UPDATE runs SET details = '{' WHERE run_id = 'a-1'",
        "UPDATE traces SET data = x'00' WHERE run = 3",
        "UPDATE measurements SET value = 'text' WHERE run = 4",
        "UPDATE runs SET started_at = 'never' WHERE run_id = 'a-4'",
    )
    garble_page(path, b"a-30SN10PASS")
    outcome = sync(path, url)
    named = set(re.findall(r"Skipped run (\S+) of SN\d+", outcome.err))
    assert outcome.status == 3
    assert {"a-1", "a-2", "a-3", "a-4", "a-30"} <= named
    assert "a-59" not in named
    assert contents(url) == {key: run for key, run in whole.items() if key not in named}


def test_no_message_holds_the_password(tmp_path, server, url):
    path, name = fill(tmp_path / "a.db", 1), url.rpartition("/")[2]
    for target, status in (
        (url, 0),
        (server.url(name, PASSWORD), 0),
        (f"postgresql://line@127.0.0.1:{server.port}/{name}?password=s3cret%40pw/x", 0),
        (server.url(name, "s3cret"), 3),
        (server.url("absent"), 3),
        (url.replace(f":{server.port}", ":port"), 2),
        (url.replace("postgresql", "mysql"), 2),
        (url.partition("://")[2], 2),
    ):
        outcome = station("sync", "--db", path, "--to", target)
        assert outcome.status == status, outcome.err
        assert not any(part in outcome.out + outcome.err for part in ("s3cret", "pw"))


def test_the_shared_database_reads_as_the_stations_own(workspace, url):
    workspace.quick().append(SEQUENCE, 'channels = ["ch1", "ch2"]\n')
    workspace.give_faults({"NOISY": ["ch2 noise 4"]})
    workspace.run("SN1", "SN2", "NOISY", options=["--lot", "L1"])
    assert workspace.run("SN3", options=["--db", url]).status == 2
    assert workspace.station("sync", "--to", url).status == 0
    for command in (("results", "--json"), ("stats", "--json"), ("results", "--serial", "SN2")):
        own, shared = (workspace.station(*command, "--db", db) for db in ("boards.db", url))
        assert (shared.status, shared.out) == (0, own.out)
    for command in (
        ("export", "--format", "csv"),
        ("report", "--lot", "L1"),
        ("report", "--serial", "NOISY"),
    ):
        assert workspace.station(*command, "--db", url, "--out", "out").status == 0
        assert "ch2" in workspace.read("out")
        assert "s3cret" not in workspace.read("out")


def test_a_station_syncs_by_itself_and_catches_up_after_an_outage(
    workspace, server, url, monkeypatch
):
    name = url.rpartition("/")[2]
    workspace.quick().append(
        FIXTURE, f'[handoff]\nsync_to = "postgresql://line@127.0.0.1:{server.port}/{name}"\n'
    )
    monkeypatch.setenv("PGPASSWORD", "wrong")
    outcome = workspace.run("SN1")
    assert outcome.status == 0
    assert re.search("1 run waits for the shared database .* password .* next starts", outcome.err)
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert workspace.run("SN2", options=["--golden"]).err == ""
    assert contents(url) == contents(workspace.folder / "boards.db")
    with Store(workspace.folder / "boards.db") as store:
        assert read_progress(store, Store(url).name) == Progress(last_run=2)


def test_a_backup_is_whole_while_runs_are_being_stored(tmp_path):
    path = fill(tmp_path / "a.db", 1)
    testing = threading.Thread(target=fill, args=(path.with_name("b.db"), 150))
    path.rename(path := path.with_name("b.db"))
    testing.start()
    copies = [tmp_path / f"copy{number}.db" for number in range(4)]
    assert [station("backup", "--db", path, "--out", copy).status for copy in copies] == [0] * 4
    testing.join()
    for copy in copies:
        assert "a-0" in contents(copy)
        assert all(contents(path)[key] == run for key, run in list(contents(copy).items())[-2:])
    assert station("backup", "--db", copies[0], "--out", path).status == 2
