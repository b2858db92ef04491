"""Opening a database: durable settings, its schema's version, and errors in plain words."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect, text
from sqlalchemy.exc import DBAPIError

from station.errors import InputError, StationError
from station.store.schema import REVISION

MIGRATIONS = Path(__file__).parent / "migrations"

_BUSY_TIMEOUT_S = 5.0
_CURES = {
    "locked": "Close the program that is writing to it",
    "full": "Free some space on its disk",
    "readonly": "Make it and its folder writable",
    "unable to open": "Check that its folder exists and is writable",
    "malformed": "Restore it from a backup",
}


def sqlite_engine(path: Path) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path.absolute())),
        connect_args={"timeout": _BUSY_TIMEOUT_S, "isolation_level": None},
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: Any) -> None:
        # With anything less than FULL, a power cut can take back a printed verdict.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA foreign_keys = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # The driver's own BEGIN leaves schema changes out. A writer takes its lock at once,
        # because SQLite does not wait for a lock that a reader asks to upgrade.
        writing = connection.get_execution_options().get("writing")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")

    return engine


@contextmanager
def transaction(engine: Engine, name: str, *, writing: bool = False) -> Iterator[Connection]:
    with plain_errors(name), engine.execution_options(writing=writing).begin() as connection:
        yield connection


@contextmanager
def plain_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        reason = str(getattr(error, "orig", error)).strip().splitlines()[0]
        if "not a database" in reason:
            raise _not_ours(name) from None
        cure = next((cure for word, cure in _CURES.items() if word in reason), "Check its disk")
        raise StationError(f"the database {name} cannot be used: {reason}. {cure}.") from None


def ensure_schema(engine: Engine, name: str, *, create: bool) -> None:
    """Bring the database to this version's schema. One that is not ours is left untouched."""
    with transaction(engine, name) as connection:
        found = _revision(connection, name)
    if found == REVISION:
        return
    if found is None and not create:
        raise _not_ours(name)
    # Imported only now, since Alembic takes longer to load than most commands take to run.
    from alembic import command
    from alembic.config import Config
    from alembic.script import ScriptDirectory

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    if found not in (None, *known):
        raise InputError(
            f"The database {name} is from a newer adc-station (schema {found}; this one knows "
            f"{REVISION}), and was left untouched. Update adc-station, or use another database."
        )
    if engine.name == "sqlite":
        if found:
            copy_database(engine, name, Path(f"{name}.schema-{found}.backup"))
        with plain_errors(name), _driver_connection(engine) as driver:
            # Lets reports read while a station writes.
            driver.execute("PRAGMA journal_mode = WAL")
    with transaction(engine, name, writing=True) as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def copy_database(engine: Engine, name: str, target: Path) -> None:
    """Copy a SQLite database as it is at one instant. The copy appears whole or not at all."""
    partial = target.with_name(f"{target.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with plain_errors(f"{name}, or its copy {target},"), _driver_connection(engine) as source:
            copy = sqlite3.connect(partial)
            try:
                source.backup(copy)
            finally:
                copy.close()
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _driver_connection(engine: Engine) -> Iterator[Any]:
    with engine.connect() as connection:
        yield connection.connection.driver_connection


def _revision(connection: Connection, name: str) -> str | None:
    """Return the schema's version, or None for an empty database."""
    tables = inspect(connection).get_table_names()
    if not tables:
        return None
    if not {"alembic_version", "runs", "boards"} <= set(tables):
        raise _not_ours(name)
    return str(connection.scalar(text("SELECT version_num FROM alembic_version")))


def _not_ours(name: str) -> InputError:
    return InputError(f"{name} is not an adc-station database. Check the name.")
