import os
import shutil
import sqlite3
import uuid
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from station.errors import InputError, StationError
from station.runs import Document, Measurement, Run, Trace, Verdict
from station.store import Selection, Store, schema, versions

pytestmark = pytest.mark.system

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)


def add(store, serial, traces=None, **facts):
    run = Run(str(uuid.uuid4()), serial, None, facts.pop("at", NOON), **facts)
    store.begin(run, [Document("a.toml", "text")])
    run.verdict = Verdict.PASS
    store.finish(run, traces or {})
    return run


@pytest.fixture
def store(tmp_path):
    # Each of these means something in a URL. Windows allows no ? in a name.
    name = "odd name% #1.db" if os.name == "nt" else "odd ?name% #1.db"
    with Store(tmp_path / name, create=True) as store:
        yield store


def test_the_migrations_make_the_schema_that_the_code_uses(store):
    with store.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    assert ScriptDirectory(str(versions.MIGRATIONS)).get_current_head() == schema.REVISION


def test_a_run_comes_back_whole(store):
    trace = Trace("pulse", np.array([0.1, -2.5]), {"noise_rms": 0.1})
    run = add(
        store,
        "'); DROP TABLE runs; --",
        {("pulse", "ch0"): trace},
        lot="µ 007",
        causes={"ch0": "dead"},
        measurements=[
            Measurement("sine", "ch0", "sinad_db", 0.1 + 0.2, "dB", 0.0, None, Verdict.PASS, True),
            Measurement("sine", "ch1", "sinad_db", None, "dB", note="flat"),
        ],
    )
    assert list(store.runs(Selection(serials=[run.serial]))) == [run]
    stored = store.traces(run.run_id)["pulse", "ch0"]
    assert (stored.values.tolist(), stored.facts) == ([0.1, -2.5], trace.facts)


def test_times_are_utc_whatever_zone_they_come_in(store):
    add(store, "A", at=NOON.astimezone(timezone(timedelta(hours=9))))
    (run,) = store.runs(Selection(since=NOON, until=NOON + timedelta(seconds=1)))
    assert run.as_json()["started_at"] == "2026-01-05T12:00:00.000Z"


def test_serials_keep_their_zeros(store):
    add(store, "007"), add(store, "7")
    assert [run.serial for run in store.runs(Selection(serials=["007"]))] == ["007"]


def test_a_finished_run_cannot_be_changed(store):
    run = add(store, "A")
    run.verdict = Verdict.FAIL
    with pytest.raises(StationError):
        store.finish(run, {})
    assert next(store.runs(Selection())).verdict == "PASS"


def test_recovery_aborts_a_dead_stations_run_and_leaves_a_live_ones(store):
    store.begin(Run("live", "LIVE", None, NOON), [])
    with Store(store.name) as dying:
        dying.begin(Run("dead", "DEAD", None, NOON), [])
    with Store(store.name) as next_start:
        assert next_start.recover() == ["DEAD"]
        assert [(run.serial, run.verdict) for run in next_start.runs(Selection())] == [
            ("DEAD", "ABORTED")
        ]


@pytest.mark.parametrize(
    ("sql", "complaint"),
    [
        ("UPDATE alembic_version SET version_num = '9999'", "newer"),
        ("DROP TABLE alembic_version", "not an adc-station database"),
    ],
)
def test_a_database_that_is_not_ours_is_left_untouched(tmp_path, sql, complaint):
    path = tmp_path / "boards.db"
    with Store(path, create=True):
        pass
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(sql)
    before = path.read_bytes()
    with pytest.raises(InputError, match=complaint), Store(path, create=True):
        pass
    assert path.read_bytes() == before


def test_another_kind_of_file_is_left_untouched(tmp_path):
    (tmp_path / "notes.txt").write_text("not a database\n" * 50)
    with pytest.raises(InputError, match="not an adc"), Store(tmp_path / "notes.txt", create=True):
        pass
    assert (tmp_path / "notes.txt").read_text() == "not a database\n" * 50


def test_reading_makes_no_database(tmp_path):
    with pytest.raises(InputError, match="does not exist"), Store(tmp_path / "typo.db"):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("breaks", [False, True])
def test_a_migration_makes_a_backup_first_and_is_all_or_nothing(tmp_path, monkeypatch, breaks):
    path = tmp_path / "boards.db"
    with Store(path, create=True) as store:
        run = add(store, "A")
    later = shutil.copytree(versions.MIGRATIONS, tmp_path / "migrations")
    (later / "versions/later.py").write_text(
        f"from alembic import op\nrevision, down_revision = 'later', '{schema.REVISION}'\n"
        "def upgrade():\n    op.execute('CREATE TABLE added (x)')\n"
        + "    op.execute('DROP TABLE absent')\n"
        * breaks
    )
    with monkeypatch.context() as newer, suppress(StationError):
        newer.setattr(versions, "MIGRATIONS", later)
        newer.setattr(versions, "REVISION", "later")
        with Store(path) as store:
            assert list(store.runs(Selection())) == [run]
    with closing(sqlite3.connect(path)) as database:
        added = database.execute("SELECT count(*) FROM sqlite_master WHERE name = 'added'")
        assert added.fetchone() == (0 if breaks else 1,)
    with Store(f"{path}.schema-{schema.REVISION}.backup") as backup:
        assert list(backup.runs(Selection())) == [run]


def test_a_search_takes_its_text_literally(store):
    for serial in ("LOT7/0042", "lot7_1", "LOT8", "100%"):
        add(store, serial)
    assert store.serials_with("Lot7", 5) == ["lot7_1", "LOT7/0042"]
    assert (store.serials_with("_", 5), store.serials_with("%", 5)) == (["lot7_1"], ["100%"])


def test_the_previous_board_is_the_latest_measured_one_in_the_same_place(store):
    measured = [Measurement("dc", "ch0", "offset_lsb", 1.0, "LSB")]
    here = {"station": "S", "documents": {"sequence": "a"}, "measurements": measured}
    add(store, "OLDER", **here)
    wanted = add(store, "WANTED", **here)
    for other in (
        {"station": "T"},
        {"site": 2},
        {"virtual": True},
        {"measurements": [measured[0]._replace(channel="board")]},
    ):
        add(store, "OTHER", **here | other)
    assert store.previous_boards(add(store, "NOW", **here)) == [wanted]
    assert store.previous_boards(add(store, "NOW", **here | {"site": 3})) == []
