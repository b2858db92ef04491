"""Reaching a database: durable settings, and errors in plain words that hold no password."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from station.errors import InputError, StationError, missing_extra

_BUSY_TIMEOUT_S = 5.0
# Without these, a cable pulled in mid-transfer is noticed after hours.
_SERVER_DEADLINES = {"connect_timeout": "10", "keepalives_idle": "10", "keepalives_interval": "2"}
# Split at the last @, so that no part of a password is taken for the host, and shown.
_URL = re.compile(r"postgres(?:ql)?(?:\+\w+)?://(?:([^:/]*):(.*)@)?(.*)", re.DOTALL)
_CURES = {
    "locked": "Close the program that is writing to it",
    "full": "Free some space on its disk",
    "readonly": "Make it and its folder writable",
    "unable to open": "Check that its folder exists and is writable",
    "malformed": "Restore it from a backup",
    "password": "Check the user and the password, which can be given in PGPASSWORD",
    "does not exist": "Check the name, or create it on the server",
    "permission denied": "Ask its administrator for that right",
    "connection": "Check the server and the network, and run the command again",
}


def is_url(location: str) -> bool:
    return "://" in location


def engine_for(location: str) -> tuple[Engine, str]:
    """Return an unconnected engine for a path or a URL, and a name for it that is safe to show."""
    return _server_engine(location) if is_url(location) else (_file_engine(location), location)


@contextmanager
def transaction(engine: Engine, name: str, *, writing: bool = False) -> Iterator[Connection]:
    with plain_errors(name), engine.execution_options(writing=writing).begin() as connection:
        yield connection


@contextmanager
def plain_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        reason = str(getattr(error, "orig", error)).strip().partition("\n")[0]
        if "not a database" in reason:
            raise not_ours(name) from None
        otherwise = _CURES["connection"] if is_url(name) else "Check its disk"
        cure = next((cure for word, cure in _CURES.items() if word in reason), otherwise)
        raise StationError(f"the database {name} cannot be used: {reason}. {cure}.") from None


def not_ours(name: str) -> InputError:
    return InputError(f"{name} is not an adc-station database. Check the name.")


@contextmanager
def sqlite_connection(engine: Engine) -> Iterator[Any]:
    """Yield the driver's own connection, for what cannot be done inside a transaction."""
    with engine.connect() as connection:
        yield connection.connection.driver_connection


def copy_database(engine: Engine, name: str, target: Path) -> None:
    """Copy a SQLite database as it is at one instant. The copy appears whole or not at all."""
    partial = target.with_name(f"{target.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with plain_errors(f"{name}, or its copy {target},"), sqlite_connection(engine) as source:
            copy = sqlite3.connect(partial)
            try:
                source.backup(copy)
            finally:
                copy.close()
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _file_engine(path: str) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(Path(path).absolute())),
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
    if find_spec("psycopg") is None:
        raise missing_extra("postgres", "A PostgreSQL database")
    url = url.set(username=user and unquote(user))
    name = url.set(query={}).render_as_string()
    url = url.set(
        drivername="postgresql+psycopg",
        password=password and unquote(password),
        query={**_SERVER_DEADLINES, **url.query},
    )
    return create_engine(url), name
