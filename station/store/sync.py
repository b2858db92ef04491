"""Copying finished runs to a shared database.

Nothing records how far a copy got. The target is asked which runs it lacks, and takes each one
whole or not at all, so a copy can be repeated, cut short, or made by several stations at once.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Select, select
from sqlalchemy.dialects.postgresql import insert

from station.store import schema
from station.store.database import Store, children, insert_absent
from station.store.selection import Selection

_ASKED_AT_ONCE = 1000
_COPIED_AT_ONCE = 10

runs = schema.runs


def copy_runs(source: Store, target: Store) -> Iterator[int]:
    """Copy the runs that `target` lacks. Yield how many more are there after each commit."""
    finished = select(runs.c.id, runs.c.run_id).where(Selection().condition()).order_by(runs.c.id)
    last_key = -1
    while page := _read(source, finished.where(runs.c.id > last_key).limit(_ASKED_AT_ONCE)):
        last_key = page[-1]["id"]
        query = select(runs.c.run_id).where(runs.c.run_id.in_([row["run_id"] for row in page]))
        present = {row["run_id"] for row in _read(target, query)}
        absent = [row["id"] for row in page if row["run_id"] not in present]
        for start in range(0, len(absent), _COPIED_AT_ONCE):
            yield _copy(source, target, absent[start : start + _COPIED_AT_ONCE])


def _copy(source: Store, target: Store, keys: Sequence[int]) -> int:
    batch = _read(source, select(runs).where(runs.c.id.in_(keys)).order_by(runs.c.run_id))
    old_keys = {row["run_id"]: row.pop("id") for row in batch}
    sha256 = schema.documents.c.sha256
    wanted = {digest for row in batch for digest in row["details"]["documents"].values()}
    wanted -= {row["sha256"] for row in _read(target, select(sha256).where(sha256.in_(wanted)))}
    documents = _read(source, select(schema.documents).where(sha256.in_(wanted)).order_by(sha256))
    boards = [{"serial": serial} for serial in sorted({row["serial"] for row in batch})]
    parts = {
        table: _read(source, children(table, keys))
        for table in (schema.measurements, schema.traces)
    }
    # Every station inserts in the same order, so that none waits for another in a circle.
    with target.writing() as connection:
        insert_absent(connection, schema.boards, boards)
        insert_absent(connection, schema.documents, documents)
        added = connection.execute(
            insert(runs).values(batch).on_conflict_do_nothing().returning(runs.c.run_id, runs.c.id)
        )
        new_keys = {old_keys[run_id]: key for run_id, key in added}
        for table, rows in parts.items():
            if new := [
                row | {"run": new_keys[row["run"]]} for row in rows if row["run"] in new_keys
            ]:
                connection.execute(table.insert(), new)
    return len(new_keys)


def _read(store: Store, query: Select[Any]) -> list[dict[str, Any]]:
    with store.reading() as connection:
        return [dict(row) for row in connection.execute(query).mappings()]
