"""The database of version 0.1.0, upgraded in SQLite and in PostgreSQL."""

import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from station.errors import StationError
from station.store import Selection, Store, versions
from station.store.engines import engine_for
from tests.postgres import Server
from tests.store.files import sql
from tests.support import ROOT
from tests.workspace import station

pytestmark = pytest.mark.system

TABLES = ("boards", "documents", "runs", "measurements", "traces")


@pytest.fixture
def old_file(tmp_path):
    return shutil.copy(ROOT / "tests/released/0.1.0/boards.db", tmp_path)


def old_tables(path):
    """Yield each table of the old schema, with its rows."""
    engine, metadata = sa.create_engine(f"sqlite:///{path}"), sa.MetaData()
    metadata.reflect(engine)
    with engine.connect() as connection:
        for table in map(metadata.tables.get, TABLES):
            yield table, [dict(row) for row in connection.execute(table.select()).mappings()]
    engine.dispose()


def test_old_runs_take_their_stage_from_a_windows_path_too(old_file):
    engine = sa.create_engine(f"sqlite:///{old_file}")
    with engine.begin() as connection:
        rename = "UPDATE documents SET name = :new WHERE name LIKE 'sequences%'"
        connection.execute(sa.text(rename), {"new": r"C:\line 1\sequences\burn.in.toml"})
    engine.dispose()
    with Store(old_file) as store:
        places = {(r.product, r.revision, r.stage, r.site) for r in store.runs(Selection())}
    assert places == {(None, None, "burn.in", 1)}


def test_old_causes_are_still_counted_by_kind(old_file):
    (summary,) = station("stats", "--db", old_file, "--json").json
    assert {"dead", "suspect C3"} <= {bar["name"] for bar in summary["causes"]}


def test_there_is_no_upgrade_while_an_older_station_has_the_file_open(old_file, monkeypatch):
    monkeypatch.setattr(versions, "_CLOSED_WITHIN_S", 0.05)
    with closing(sqlite3.connect(old_file)) as idle:
        idle.execute("PRAGMA journal_mode = WAL")
        idle.execute("SELECT * FROM runs").fetchall()
        with pytest.raises(StationError, match="Stop that one"):
            Store(old_file).__enter__()
    assert sql(old_file, "SELECT * FROM alembic_version") == [("0001",)]
    assert station("results", "--db", old_file).status == 0


def test_an_older_station_can_begin_no_run_in_an_upgraded_file(old_file):
    runs, (row, *_) = list(old_tables(old_file))[2]
    begun = row | {"id": 99, "run_id": "later", "verdict": None, "owner": "0" * 32}
    refused = pytest.raises(StationError, match="update this one")
    with Store(old_file) as store, refused, store.writing() as connection:
        connection.execute(runs.insert(), begun)


def test_runs_that_an_idle_first_release_left_with_no_stage_get_one(tmp_path):
    path = shutil.copy(ROOT / "tests/released/0.2.0/boards.db", tmp_path)
    sql(path, "UPDATE runs SET stage = iif(id = 1, '', 'final')")
    with Store(path) as store:
        assert [run.stage for run in store.runs(Selection())] == ["production", "final", "final"]


def open_at_once(location):
    """Return how many runs each of four stations finds."""
    together = threading.Barrier(4)

    def count(_):
        together.wait()
        with Store(location, create=True) as store:
            return len(store.outcomes(Selection()))

    with ThreadPoolExecutor(4) as pool:
        return list(pool.map(count, range(4)))


def test_stations_upgrade_one_file_at_once(old_file):
    assert open_at_once(old_file) == [3] * 4
    assert sql(f"{old_file}.schema-0001.backup", "SELECT * FROM alembic_version") == [("0001",)]


@pytest.mark.slow
def test_a_shared_database_is_upgraded_and_an_older_station_stores_nothing_wrong(old_file):
    tables = list(old_tables(old_file))
    with Server() as server:
        engine, _ = engine_for(url := server.new_database())
        with engine.begin() as connection:
            connection.exec_driver_sql("SET TIME ZONE 'UTC'")
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(versions.MIGRATIONS))
            command.upgrade(config, "0001")
            for table, rows in tables:
                connection.execute(table.insert(), rows)

        assert open_at_once(url) == [3] * 4
        shared, own = (station("results", "--json", "--db", db).json for db in (url, old_file))
        assert shared == own
        assert {run["stage"] for run in shared} == {"production"}

        # As version 0.1.0 would, in a sync that began before the upgrade.
        runs, (row, *_) = tables[2]
        with pytest.raises(sa.exc.IntegrityError, match="stage"), engine.begin() as connection:
            connection.execute(runs.insert(), row | {"id": 99, "run_id": "later"})
        engine.dispose()
