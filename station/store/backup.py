"""Making a verified backup, and salvaging the runs of a damaged file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sqlalchemy import NullPool, select

from station.errors import StationError
from station.store.damage import verify
from station.store.database import Store
from station.store.engines import DamageError, copy_database, file_engine, whole_or_absent
from station.store.opening import check_path
from station.store.schema import outbox, runs
from station.store.sync import Sync
from station.store.versions import ensure_schema


def back_up(store: Store, target: Path, say: Callable[[str], None]) -> None:
    """Open `store`, copy it and verify the copy, or else raise `StationError` and leave none."""
    check_path(target, create=True)
    try:
        with store, whole_or_absent(target) as partial:
            say("Copying")
            copy_database(store.engine, store.name, partial)
            _verify_copy(store, partial, say)
    except DamageError as error:
        raise StationError(f"{error} No backup was written.") from None


def _verify_copy(original: Store, path: Path, say: Callable[[str], None]) -> None:
    try:
        with Store(path) as copy:
            verify(copy, say)
    except DamageError as error:
        verify(original, say)
        raise StationError(
            f"{original.name} is sound, but its copy was not: {error.reason}. "
            f"No backup was written. Check the disk of {path.parent.resolve()}."
        ) from None


def salvage_runs(store: Store, target: Path, say: Callable[[str], None]) -> Sync:
    """Open `store`, copy each readable run into a new file, and return the account of that."""
    check_path(target, create=True)
    try:
        with store:
            return _salvage(store, target, say)
    except DamageError as error:
        raise StationError(
            f"the database {store.name} is too damaged to open: {error.reason}. Restore a backup, "
            "or try the `.recover` command of SQLite's own shell, `sqlite3`."
        ) from None


def _salvage(store: Store, target: Path, say: Callable[[str], None]) -> Sync:
    with whole_or_absent(target) as partial:
        engine = file_engine(partial, poolclass=NullPool)
        ensure_schema(engine, str(target), create=True, is_scratch=True)
        with Store(partial) as new:
            copy = Sync(store, new)
            for copied in copy.batches():
                say(f"Copied {copied} runs")
            _copy_outbox(copy)
    return copy


def _copy_outbox(copy: Sync) -> None:
    """Copy the list of runs owed to the hand-off command, since the new file takes over."""
    owed = []
    try:
        keys = copy.source.rows(select(outbox.c.run, outbox.c.fixture))
    except DamageError as error:
        copy.skipped[outbox.name, 0] = f"the list of runs to hand off: {error.reason}"
        return
    for key, fixture in keys:
        with suppress(DamageError), copy.source.reading() as connection:
            owed.append((connection.scalar(select(runs.c.run_id).where(runs.c.id == key)), fixture))
    with copy.target.writing() as connection:
        for run_id, fixture in owed:
            if key := connection.scalar(select(runs.c.id).where(runs.c.run_id == run_id)):
                connection.execute(outbox.insert(), {"run": key, "fixture": fixture})
