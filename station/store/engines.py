"""Reaching a database: durable settings, and errors in plain words that hold no password."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DataError, DBAPIError, IntegrityError

from station.errors import InputError, StationError, missing_extra
from station.files import rename

_BUSY_TIMEOUT_S = 5.0
# Without these, a pulled cable is noticed after hours. Keepalives end a wait for an answer, and
# the last, in milliseconds, ends a send. Windows lacks it, but soon gives up a send by itself.
_SERVER_DEADLINES = {
    "connect_timeout": "10",
    "keepalives_idle": "10",
    "keepalives_interval": "2",
    "tcp_user_timeout": "30000",
}
# Split at the last @, so that no part of a password is taken for the host, and shown.
_URL = re.compile(r"postgres(?:ql)?(?:\+\w+)?://(?:([^:/]*):(.*)@)?(.*)", re.DOTALL)
# By SQLite's primary result code, or PostgreSQL's SQLSTATE.
_CURES: dict[int | str | None, str] = {
    sqlite3.SQLITE_BUSY: "Close the program that is writing to it",
    sqlite3.SQLITE_LOCKED: "Close the program that is writing to it",
    sqlite3.SQLITE_FULL: "Free some space on its disk",
    sqlite3.SQLITE_READONLY: "Make it and its folder writable",
    sqlite3.SQLITE_CANTOPEN: "Check that its folder exists and is writable",
    "53100": "Free some space on its disk",
    "42501": "Ask its administrator for that right",
}
# A connection that fails has no SQLSTATE, whatever the reason.
_SERVER_CURE = (
    "Check the server and the network, the database's name, and the user and the password, "
    "which can be given in PGPASSWORD. Then run the command again"
)
_WRONG_TYPE_SQLSTATE = "42804"


class DatabaseError(StationError):
    """A fault of a database.

    `reason` is the cause alone, for a message that has its own subject and cure.
    """

    def __init__(self, message: str, reason: str) -> None:
        super().__init__(message)
        self.reason = reason


class ReadOnlyError(DatabaseError):
    """A file or its folder cannot be written."""


class RefusedRowError(DatabaseError):
    """A database works, but will not take one of the values that it was given."""


class DamageError(DatabaseError):
    """Something in a database cannot be read. The rest of it may be sound."""

    def __init__(self, name: str, reason: str) -> None:
        cure = "Restore it from a backup"
        if not is_url(name):
            cure = (
                "Save what can be read with "
                f"`station backup --salvage --db {name} --out NEW.db`, and use the new file"
            )
        super().__init__(f"the database {name} is damaged: {reason}. {cure}.", reason)


def is_url(location: str) -> bool:
    return "://" in location


def engine_for(location: str) -> tuple[Engine, str]:
    """Return an unconnected engine for a path or a URL, and a name for it that is safe to show."""
    return _server_engine(location) if is_url(location) else (file_engine(location), location)


@contextmanager
def transaction(engine: Engine, name: str, *, writing: bool = False) -> Iterator[Connection]:
    with plain_errors(name), engine.execution_options(writing=writing).begin() as connection:
        yield connection


@contextmanager
def plain_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        raise _in_plain_words(error, name) from None


def _in_plain_words(error: Exception, name: str) -> Exception:
    original = getattr(error, "orig", error)
    reason = str(original).strip().partition("\n")[0]
    code = getattr(original, "sqlstate", None)
    if hasattr(original, "sqlite_errorcode"):
        code = original.sqlite_errorcode & 0xFF
    if code == sqlite3.SQLITE_NOTADB:
        return not_ours(name)
    # Python's own error, for text that is not UTF-8, has no code.
    is_undecodable = code is None and isinstance(original, sqlite3.OperationalError)
    if code == sqlite3.SQLITE_CORRUPT or is_undecodable:
        return DamageError(name, reason.partition(" with text")[0])
    if code == _WRONG_TYPE_SQLSTATE or isinstance(error, DataError | IntegrityError):
        return RefusedRowError(f"the database {name} refused a record: {reason}.", reason)
    cure = _CURES.get(code, _SERVER_CURE if is_url(name) else "Check its disk")
    is_read_only = code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
    kind = ReadOnlyError if is_read_only else DatabaseError
    return kind(f"the database {name} cannot be used: {reason}. {cure}.", reason)


def not_ours(name: str) -> InputError:
    return InputError(f"{name} is not an adc-station database. Check the name.")


def use_write_ahead_log(engine: Engine, name: str) -> None:
    """Let reports read while a station writes."""
    with plain_errors(name), engine.connect() as connection:
        # The driver's own connection, since this cannot be done inside a transaction.
        driver: Any = connection.connection.driver_connection
        driver.execute("PRAGMA journal_mode = WAL")


@contextmanager
def whole_or_absent(target: Path) -> Iterator[Path]:
    """Yield a path for a new database, which gets the name `target` only if the block succeeds."""
    partial = target.with_name(f"{target.name}.partial")

    def remove() -> None:
        for ending in ("", "-wal", "-shm", "-journal"):
            if (file := Path(f"{partial}{ending}")).exists():
                file.unlink()

    remove()
    try:
        yield partial
        rename(partial, target)
    finally:
        remove()


def copy_database(engine: Engine, name: str, target: Path) -> None:
    """Copy a SQLite database as it is at one instant, into one file that can be read anywhere."""
    try:
        with (
            transaction(engine, f"{name}, or its copy {target},") as source,
            closing(sqlite3.connect(target)) as copy,
        ):
            driver: Any = source.connection.driver_connection
            _make_durable(copy)
            driver.backup(copy)
            # Write-ahead logging needs a local, writable folder even for reading.
            copy.execute("PRAGMA journal_mode = DELETE")
    except DamageError as error:
        raise DamageError(name, error.reason) from None


def file_engine(path: str | Path, **options: Any) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(Path(path).absolute())),
        connect_args={"timeout": _BUSY_TIMEOUT_S, "isolation_level": None},
        **options,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: Any) -> None:
        _make_durable(connection)
        connection.execute("PRAGMA foreign_keys = ON")
        # A garbled page then gives an error, and not made-up rows.
        connection.execute("PRAGMA cell_size_check = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # The driver's own BEGIN leaves schema changes out. A writer takes its lock at once,
        # because SQLite does not wait for a lock that a reader asks to upgrade.
        writing = connection.get_execution_options().get("writing")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")

    return engine


def _make_durable(connection: sqlite3.Connection) -> None:
    """Wait for the disk at each commit, or a power cut could take back a printed verdict."""
    connection.execute("PRAGMA synchronous = FULL")
    # On macOS, only this empties the disk's own cache.
    connection.execute("PRAGMA fullfsync = ON")


def _server_engine(location: str) -> tuple[Engine, str]:
    try:
        if not (parts := _URL.fullmatch(location)):
            raise ValueError
        user, password, place = parts.groups()
        url = make_url(f"postgresql://{place}")
    except (ArgumentError, ValueError):
        raise InputError(
            "That is not a database's address. Give a file, or postgresql://USER@HOST:PORT/NAME."
        ) from None
    try:
        from station.store.server_text import keep_every_character
    except ImportError:
        raise missing_extra("postgres", "A PostgreSQL database") from None
    url = url.set(username=user and unquote(user))
    name = url.set(query={}).render_as_string()
    url = url.set(
        drivername="postgresql+psycopg",
        password=password and unquote(password),
        query={**_SERVER_DEADLINES, **url.query},
    )
    engine = create_engine(url)
    # First of all, since SQLAlchemy's own questions fail in SQL_ASCII.
    event.listen(engine, "connect", keep_every_character, insert=True)
    return engine, name
