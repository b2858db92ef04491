"""Bringing a database to this version's schema."""

from pathlib import Path

from sqlalchemy import Connection, Engine, func, inspect, select, text

from station.errors import InputError, StationError
from station.store.engines import (
    copy_database,
    not_ours,
    transaction,
    use_write_ahead_log,
    whole_or_absent,
)
from station.store.ownership import owners_with_locks, take_lock
from station.store.schema import REVISION

MIGRATIONS = Path(__file__).parent / "migrations"

# Any number will do, so long as every station takes the same.
_MIGRATION_LOCK = 0xADC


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
    if engine.name == "sqlite" and not is_scratch:
        if found:
            _refuse_while_testing(name)
            with whole_or_absent(Path(f"{name}.schema-{found}.backup")) as copy:
                copy_database(engine, name, copy)
        use_write_ahead_log(engine, name)
    with transaction(engine, name, writing=True) as connection:
        if engine.name == "postgresql":
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def _refuse_while_testing(name: str) -> None:
    """Refuse an upgrade under a running station, which would go on storing runs the old way."""
    for owner in owners_with_locks(name):
        if not (lock := take_lock(name, owner)):
            raise StationError(
                f"the database {name} needs an upgrade, but an older adc-station is testing "
                "boards with it. Stop that one first."
            )
        lock.release()


def _revision(connection: Connection, name: str) -> str | None:
    """Return the schema's version, or None for an empty database."""
    tables = inspect(connection).get_table_names()
    if not tables:
        return None
    if not {"alembic_version", "runs", "boards"} <= set(tables):
        raise not_ours(name)
    return str(connection.scalar(text("SELECT version_num FROM alembic_version")))
