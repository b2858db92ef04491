"""Bringing a database to this version's schema."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from sqlalchemy import Connection, Engine, func, inspect, select, text

from station.errors import InputError, StationError
from station.store.engines import (
    copy_database,
    not_ours,
    plain_errors,
    transaction,
    use_write_ahead_log,
    whole_or_absent,
)
from station.store.ownership import taking_turns
from station.store.schema import REVISION

MIGRATIONS = Path(__file__).parent / "migrations"

# Any number will do, so long as every station takes the same.
_MIGRATION_LOCK = 0xADC
# Time for another new station to see that the file needs an upgrade, and to close it.
_CLOSED_WITHIN_S = 5.0


def is_current(engine: Engine, name: str) -> bool:
    with transaction(engine, name) as connection:
        return _revision(connection, name) == REVISION


def ensure_schema(engine: Engine, name: str, *, create: bool, is_scratch: bool = False) -> None:
    """Upgrade the database if it is older. One that is newer, or not ours, is left untouched.

    A file that `is_scratch` has no other user, and needs no copy of its older self.
    """
    with transaction(engine, name) as connection:
        found = _revision(connection, name)
    if found == REVISION:
        return
    if found is None and not create:
        raise not_ours(name)
    # A station that waits for its turn must not look like an older one that has the file open.
    engine.dispose()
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
    may_have_users = engine.name == "sqlite" and not is_scratch
    with (
        _ready_to_upgrade(engine, name) if may_have_users else nullcontext(),
        transaction(engine, name, writing=True) as connection,
    ):
        if engine.name == "postgresql":
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


@contextmanager
def _ready_to_upgrade(engine: Engine, name: str) -> Iterator[None]:
    """Wait for this station's turn, and save the file unless another has upgraded it meanwhile."""
    with taking_turns(name):
        with transaction(engine, name) as connection:
            found = _revision(connection, name)
        if found not in (None, REVISION):
            _refuse_while_open(engine, name)
            with whole_or_absent(Path(f"{name}.schema-{found}.backup")) as copy:
                copy_database(engine, name, copy)
        use_write_ahead_log(engine, name)
        yield


def _refuse_while_open(engine: Engine, name: str) -> None:
    """Refuse an upgrade under an older station, which would misread what newer ones store."""
    engine.dispose()
    with plain_errors(name), closing(sqlite3.connect(name, timeout=_CLOSED_WITHIN_S)) as probe:
        # With a write-ahead log, even an idle connection holds a lock that stands against this.
        probe.execute("PRAGMA locking_mode = EXCLUSIVE")
        try:
            probe.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StationError(
                f"the database {name} needs an upgrade, but an older adc-station or another "
                "program has it open. Stop that one first."
            ) from None


def _revision(connection: Connection, name: str) -> str | None:
    """Return the schema's version, or None for an empty database."""
    tables = inspect(connection).get_table_names()
    if not tables:
        return None
    if not {"alembic_version", "runs", "boards"} <= set(tables):
        raise not_ours(name)
    return str(connection.scalar(text("SELECT version_num FROM alembic_version")))
