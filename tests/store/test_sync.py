import shutil
import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import event

from station.errors import StationError
from station.runs import Document, Measurement, Run, Trace, Verdict
from station.store import Selection, Store
from station.store.sync import copy_runs
from tests.postgres import PASSWORD, Server
from tests.workspace import station

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
LIMITS = Document("limits.toml", "# µ")


@pytest.fixture(scope="module")
def server():
    with Server() as server:
        yield server


@pytest.fixture
def url(server):
    return server.new_database()


def fill(path, count):
    """Store runs of serials that every station shares."""
    with Store(path, create=True) as store:
        for n in range(count):
            run = Run(f"{path.stem}-{n}", f"SN{n * 7 % 25}", None, NOON + timedelta(seconds=n))
            run.documents = {"limits": LIMITS.sha256}
            store.begin(run, [LIMITS])
            run.verdict = Verdict.PASS
            run.measurements = [Measurement("dc", f"ch{k}", "x", n + k / 3, "") for k in range(3)]
            store.finish(run, {("pulse", "ch0"): Trace("pulse", np.arange(n + 1.0), {})})
    return path


def contents(*locations):
    found = {}
    for location in locations:
        with Store(location) as store:
            for run in list(store.runs(Selection())):
                traces = {key: it.values.tolist() for key, it in store.traces(run.run_id).items()}
                found[run.run_id] = (run, traces, store.document(run.documents["limits"]))
    return found


def test_sync_copies_finished_runs_once(tmp_path, url):
    path = fill(tmp_path / "a.db", 12)
    with Store(path) as testing:
        testing.begin(Run("unfinished", "SN1", None, NOON), [])
        assert "Copied 12 " in station("sync", "--db", path, "--to", url).out
    assert "Copied 0 " in station("sync", "--db", path, "--to", url).out
    assert contents(url) == contents(path)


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
            batches.extend(copy_runs(source, target))
    assert station("sync", "--db", path, "--to", url).status == 3
    server.start()
    assert len(contents(url)) == sum(batches) > 0
    assert station("sync", "--db", path, "--to", url).status == 0
    assert contents(url) == contents(path)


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
    workspace.run("SN1", "SN2", "BAD-CAP", options=["--lot", "L1"])
    assert workspace.run("SN3", options=["--db", url]).status == 2
    assert workspace.station("sync", "--to", url).status == 0
    for command in (("results", "--json"), ("stats", "--json"), ("results", "--serial", "SN2")):
        own, shared = (workspace.station(*command, "--db", db) for db in ("boards.db", url))
        assert (shared.status, shared.out) == (0, own.out)
    for command in (
        ("export", "--format", "csv"),
        ("report", "--lot", "L1"),
        ("report", "--serial", "BAD-CAP"),
    ):
        assert workspace.station(*command, "--db", url, "--out", "out").status == 0
        assert "ch2" in workspace.read("out")
        assert "s3cret" not in workspace.read("out")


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
