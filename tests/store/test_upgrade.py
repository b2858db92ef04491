"""The database of version 0.1.0, upgraded in SQLite and in PostgreSQL."""

import shutil

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from station.errors import StationError
from station.store import Selection, Store, versions
from station.store.engines import engine_for
from station.store.ownership import take_lock
from tests.postgres import Server
from tests.support import ROOT
from tests.workspace import station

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


def test_there_is_no_upgrade_under_an_older_station_that_is_testing(old_file):
    with take_lock(old_file, "0" * 32), pytest.raises(StationError, match="Stop that one"):
        Store(old_file).__enter__()
    assert "stage" not in dict(old_tables(old_file)).popitem()[0].metadata.tables["runs"].c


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

        shared, own = (station("results", "--json", "--db", db).json for db in (url, old_file))
        assert shared == own
        assert {run["stage"] for run in shared} == {"production"}

        # As version 0.1.0 would, in a sync that began before the upgrade.
        runs, (row, *_) = tables[2]
        with pytest.raises(sa.exc.IntegrityError, match="stage"), engine.begin() as connection:
            connection.execute(runs.insert(), row | {"id": 99, "run_id": "later"})
        engine.dispose()
