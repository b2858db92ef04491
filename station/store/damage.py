"""Finding damage in a database, and reading round it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import NoneType
from typing import Any, TypeVar

from sqlalchemy import Connection, Double, Integer, Row, Table, Text, func, select

from station.runs import Document
from station.store import rows, schema
from station.store.database import Store, rows_of_runs
from station.store.engines import DamageError, RefusedRowError

T = TypeVar("T")

_READ_AT_ONCE = 50
_SAMPLED_RUNS = 10
# SQLite checks this much in about a tenth of a second.
_SMALL_FILE_BYTES = 32_000_000
_SMALLEST_ROW_BYTES = 20
_RUN_ID_INDEX = "sqlite_autoindex_runs_1"


@dataclass(frozen=True)
class RunRows:
    """The rows of some runs, all of which have been decoded."""

    runs: Sequence[Row[Any]]
    measurements: Sequence[Row[Any]]
    traces: Sequence[Row[Any]]


def read_runs(store: Store, keys: Sequence[int]) -> RunRows:
    """Return the runs with these keys, or raise `DamageError`."""
    runs = select(schema.runs).where(schema.runs.c.id.in_(keys)).order_by(schema.runs.c.id)
    with store.decoding() as connection:
        found = RunRows(
            connection.execute(runs).all(),
            connection.execute(rows_of_runs(schema.measurements, keys)).all(),
            connection.execute(rows_of_runs(schema.traces, keys)).all(),
        )
        kinds = {row.id: row.kinds for row in found.runs}

        def decode_measurement(row: Row[Any]) -> None:
            rows.measurement_from(row, kinds.get(row.run))

        for table, decode, table_rows in (
            (schema.runs, _decode_run, found.runs),
            (schema.measurements, decode_measurement, found.measurements),
            (schema.traces, rows.trace_from, found.traces),
        ):
            _check_types(table, table_rows)
            for row in table_rows:
                decode(row)
    return found


def _decode_run(row: Row[Any]) -> None:
    run = rows.run_from(row)
    if not (run.verdict or row.owner):
        raise ValueError("a finished run has no verdict")
    if not all(isinstance(sha256, str) for sha256 in run.documents.values()):
        raise ValueError("a run does not name its files")


def _check_types(table: Table, table_rows: Sequence[Row[Any]]) -> None:
    """Raise `TypeError` for a cell that is not of its column's type, which SQLite allows."""
    for column, values in zip(table.c, zip(*table_rows, strict=True), strict=False):
        if isinstance(column.type, Text | Integer | Double):
            allowed = {column.type.python_type, *([NoneType] if column.nullable else [])}
            if not allowed.issuperset(map(type, values)):
                raise TypeError(f"{column} holds the wrong kind of value")


def read_document(store: Store, sha256: str) -> Row[Any] | None:
    with store.decoding() as connection:
        query = select(schema.documents).where(schema.documents.c.sha256 == sha256)
        row = connection.execute(query).first()
        if row and Document(row.name, row.text).sha256 != sha256:
            raise DamageError(store.name, f"the text of {row.name} has changed")
    return row


def skipping_damage(
    work: Callable[[Sequence[int]], Sequence[T]], keys: Sequence[int], damaged: dict[int, str]
) -> list[T]:
    """Do `work` on as many of `keys` as it can, in order. Put the others' reasons in `damaged`."""
    try:
        return list(work(keys)) if keys else []
    except (DamageError, RefusedRowError) as error:
        if len(keys) == 1:
            damaged[keys[0]] = error.reason
            return []
    halves = keys[: len(keys) // 2], keys[len(keys) // 2 :]
    return [each for half in halves for each in skipping_damage(work, half, damaged)]


def last_key(store: Store, table: Table) -> int:
    """Return a table's highest key. If its last page is damaged, its indexes may still know."""
    query = select(func.max(table.c.id))
    # A garbled key could be so high that counting up to it would never end.
    most = 2**31 - 1 if store.is_shared else _size_bytes(store) // _SMALLEST_ROW_BYTES
    with suppress(DamageError), store.reading() as connection:
        return connection.scalar(query.where(table.c.id <= most)) or 0
    keys = (
        row[0]
        for index in table.indexes
        for row in _scan_index(store, f"SELECT id FROM {table.name} INDEXED BY {index.name}")
    )
    # One more, so that the damaged end is met and reported even if no index lists it.
    return max((key for key in keys if isinstance(key, int) and key <= most), default=0) + 1


def names_in_indexes(store: Store, keys: Collection[int]) -> tuple[dict[int, str], dict[int, str]]:
    """Return the `run_id` and the serial, by key, of runs whose own rows may be unreadable."""
    if store.is_shared or not keys:
        return {}, {}

    def scan(column: str, index: str) -> dict[int, str]:
        chosen = f"+id BETWEEN {min(keys)} AND {max(keys)}"
        query = f"SELECT id, {column} AS name FROM runs INDEXED BY {index} WHERE {chosen}"
        return {row.id: row.name for row in _scan_index(store, query) if row.id in keys}

    return scan("run_id", _RUN_ID_INDEX), scan("serial", "runs_by_serial")


def check_pages(connection: Connection, name: str, *, indexes: bool = False) -> None:
    """Have SQLite check every page, and perhaps that each index agrees with its table."""
    pragma = "integrity_check" if indexes else "quick_check"
    finding = str(connection.exec_driver_sql(f"PRAGMA {pragma}(1)").scalar())
    if finding != "ok":
        raise DamageError(name, f"its pages do not agree ({finding.splitlines()[-1]})")


def spot_check(store: Store) -> bool:
    """Look for damage in a time that does not grow with the file.

    Return whether that took in every page, as it does in a small file.
    """
    newest = last_key(store, schema.runs)
    spread = range(1, newest, newest // _SAMPLED_RUNS + 1)
    read_runs(store, [*spread, *range(newest, newest - _SAMPLED_RUNS, -1)])
    if is_small := _size_bytes(store) <= _SMALL_FILE_BYTES:
        with store.reading() as connection:
            check_pages(connection, store.name)
    return is_small


def verify(store: Store, say: Callable[[str], None]) -> None:
    """Check every page and index, and decode every record, or raise `DamageError`."""
    say("Checking the pages")
    with store.decoding() as connection:
        check_pages(connection, store.name, indexes=True)
        connection.execute(select(schema.notes)).all()
        documents = connection.scalars(select(schema.documents.c.sha256)).all()
        keys = connection.scalars(select(schema.runs.c.id).order_by(schema.runs.c.id)).all()
    for sha256 in documents:
        read_document(store, sha256)
    for start in range(0, len(keys), _READ_AT_ONCE):
        say(f"Checking run {start + 1} of {len(keys)}")
        read_runs(store, keys[start : start + _READ_AT_ONCE])


def _scan_index(store: Store, query: str) -> Iterator[Row[Any]]:
    """Yield the rows that come before any damage."""
    with suppress(DamageError), store.reading() as connection:
        yield from connection.exec_driver_sql(query)


def _size_bytes(store: Store) -> int:
    with store.reading() as connection:
        pages, page_bytes = (
            connection.exec_driver_sql(f"PRAGMA {name}").scalar_one()
            for name in ("page_count", "page_size")
        )
    return int(pages * page_bytes)
