"""Opening a SQLite file: to test with, or to read whatever state it is in."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

from sqlalchemy import Connection, Engine, NullPool, event

from station.errors import InputError, StationError
from station.store.engines import (
    DamageError,
    ReadOnlyError,
    copy_database,
    file_engine,
    use_write_ahead_log,
)
from station.store.shares import is_on_share
from station.store.versions import ensure_schema, is_current


@contextmanager
def open_file(name: str, *, create: bool) -> Iterator[Engine]:
    """Yield an engine for the file at this version's schema, read-only if it can be no other."""
    path = Path(name)
    check_path(path, create=create)
    with ExitStack() as stack:
        if create:
            _check_fit_for_testing(path)
            yield stack.enter_context(_writable(name, create=True))
            return
        engine = None
        if _is_writable(path):
            # On Windows, only trying shows that a right is missing.
            with suppress(ReadOnlyError, DamageError):
                engine = stack.enter_context(_writable(name, create=False))
        yield engine or stack.enter_context(_read_only(name))


def check_path(path: Path, *, create: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a database file.")
    if not (needed := path.parent if create else path).exists():
        raise InputError(f"{needed} does not exist. Check the name of the database.")


def _check_fit_for_testing(path: Path) -> None:
    if is_on_share(path):
        raise InputError(
            f"{path} is on a network share, where a database can lose runs or be damaged. Give "
            "--db a file on this computer's own disk, and share its runs with `station sync` or "
            "`station backup`."
        )
    if not _is_writable(path):
        raise StationError(
            f"the database {path} cannot be used: it is read-only. Make it and its folder writable."
        )


def _is_writable(path: Path) -> bool:
    path = path.resolve()
    return all(os.access(each, os.W_OK) for each in (path, path.parent) if each.exists())


@contextmanager
def _writable(name: str, *, create: bool) -> Iterator[Engine]:
    engine = file_engine(name)
    try:
        ensure_schema(engine, name, create=create)
        if create:
            # A restored backup does not have it yet.
            use_write_ahead_log(engine, name)
        yield engine
    finally:
        engine.dispose()


@contextmanager
def _read_only(name: str) -> Iterator[Engine]:
    """Read the file in place, or else read a temporary copy, which can be upgraded."""
    path = Path(name).resolve()
    engine = _read_only_engine(path, name)
    # SQLite cannot read a log without its index, nor write the index here.
    has_bare_log = _log_of(path).exists() and not Path(f"{path}-shm").exists()
    if not has_bare_log and is_current(engine, name):
        yield engine
        return
    with TemporaryDirectory(prefix="station-", ignore_cleanup_errors=True) as folder:
        copy = Path(folder, path.name)
        if has_bare_log:
            shutil.copyfile(path, copy)
            shutil.copyfile(_log_of(path), _log_of(copy))
        else:
            copy_database(engine, name, copy)
        ensure_schema(file_engine(copy, poolclass=NullPool), name, create=False, is_scratch=True)
        yield _read_only_engine(copy, name)


def _read_only_engine(path: Path, name: str) -> Engine:
    """Connect afresh for each transaction, since another user's station may come and go."""
    engine = file_engine(path, poolclass=NullPool)

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, record: Any, _path: Any, options: Any) -> sqlite3.Connection:
        # With no log, nobody has the file open. `immutable` then keeps SQLite from making a log,
        # which it could not do here, or which would be read-only and stop the owner's station.
        is_idle = not _log_of(path).exists()
        record.info["modified_ns"] = path.stat().st_mtime_ns if is_idle else None
        place = quote(os.fsencode(path.as_posix().removeprefix("/")), safe="/:")
        uri = f"file:///{place}?mode=ro&immutable={is_idle:d}"
        connection: sqlite3.Connection = sqlite3.connect(uri, uri=True, **options)
        # SQLite otherwise refuses the whole of a file that has lost its end.
        connection.execute("PRAGMA writable_schema = ON")
        return connection

    @event.listens_for(engine, "commit")
    def check_unchanged(connection: Connection) -> None:
        if connection.info["modified_ns"] not in (None, path.stat().st_mtime_ns):
            raise StationError(f"the database {name} changed while it was read. Try again.")

    return engine


def _log_of(path: Path) -> Path:
    return Path(f"{path}-wal")
