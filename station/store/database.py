"""The board database. A retest adds a run, and a finished run is never changed."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from filelock import BaseFileLock, FileLock, Timeout
from sqlalchemy import Connection, Table, select, update

from station.errors import InputError, StationError
from station.runs import Document, Run, Traces, Verdict
from station.store import rows, schema
from station.store.connecting import ensure_schema, sqlite_engine, transaction
from station.store.selection import Selection

_RUNS_AT_ONCE = 50


class Store:
    """Use as a context manager. Only with `create` is a missing database made."""

    def __init__(self, location: str | Path, *, create: bool = False) -> None:
        self.name, self._create = str(location), create
        self.engine = sqlite_engine(Path(location))
        self._owner = uuid.uuid4().hex
        self._ownership: BaseFileLock | None = None
        self._stored_documents: set[str] = set()

    def __enter__(self) -> Self:
        path = Path(self.name)
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a database file.")
        if not (path.parent if self._create else path).exists():
            missing = path.parent if self._create else path
            raise InputError(f"{missing} does not exist. Check the name of the database.")
        try:
            ensure_schema(self.engine, self.name, create=self._create)
        except BaseException:
            self.engine.dispose()
            raise
        return self

    def __exit__(self, *_exception: object) -> None:
        self.engine.dispose()
        if self._ownership:
            _give_up(self._ownership)

    def reading(self) -> AbstractContextManager[Connection]:
        return transaction(self.engine, self.name)

    def writing(self) -> AbstractContextManager[Connection]:
        return transaction(self.engine, self.name, writing=True)

    def begin(self, run: Run, documents: Iterable[Document]) -> None:
        """Record that a run has started, so that a crash cannot hide it."""
        if self._ownership is None:
            self._ownership = self._lock_of(self._owner)
        new = [each for each in documents if each.sha256 not in self._stored_documents]
        with self.writing() as connection:
            insert_absent(connection, schema.boards, [{"serial": run.serial}])
            insert_absent(
                connection,
                schema.documents,
                [{"sha256": each.sha256, "name": each.name, "text": each.text} for each in new],
            )
            connection.execute(schema.runs.insert(), rows.run_row(run) | {"owner": self._owner})
        self._stored_documents.update(each.sha256 for each in new)

    def finish(self, run: Run, traces: Traces) -> None:
        """Store the outcome of a begun run. It is on the disk when this returns."""
        with self.writing() as connection:
            unfinished = (schema.runs.c.run_id == run.run_id) & schema.runs.c.verdict.is_(None)
            key = connection.scalar(select(schema.runs.c.id).where(unfinished))
            if key is None:
                raise StationError(
                    f"the database {self.name} no longer holds this run as unfinished. Check that "
                    "nothing deletes the .lock files beside it, and test the board again."
                )
            connection.execute(
                update(schema.runs).where(schema.runs.c.id == key),
                rows.run_row(run) | {"owner": None},
            )
            for table, table_rows in (
                (schema.measurements, rows.measurement_rows(key, run.measurements)),
                (schema.traces, rows.trace_rows(key, traces)),
            ):
                if table_rows:
                    connection.execute(table.insert(), table_rows)

    def recover(self) -> list[str]:
        """Mark ABORTED the runs whose process has died, and return their serials."""
        owner = schema.runs.c.owner
        with self.reading() as connection:
            owners = set(connection.scalars(select(owner).where(owner > "")))
        # A station that was killed between two boards leaves a lock file and no run.
        path = Path(self.name).resolve()
        owners |= {
            file.suffixes[-2][1:]
            for file in path.parent.glob(f"*.{'[0-9a-f]' * 32}.lock")
            if file.name.startswith(f"{path.name}.")
        }
        serials: list[str] = []
        for dead in owners - {self._owner}:
            with suppress(Timeout):
                lock = self._lock_of(dead)
                with self.writing() as connection:
                    serials += connection.scalars(select(schema.runs.c.serial).where(owner == dead))
                    connection.execute(
                        update(schema.runs).where(owner == dead),
                        {
                            "verdict": Verdict.ABORTED,
                            "error": "the station was killed or lost power during the test",
                            "owner": None,
                        },
                    )
                _give_up(lock)
        return serials

    def runs(
        self, selection: Selection, *, measurements: bool = True, latest: int | None = None
    ) -> Iterator[Run]:
        """Yield runs, oldest first, or the `latest` few, newest first. Memory stays flat."""
        order = (schema.runs.c.started_at, schema.runs.c.id)
        query = select(schema.runs).where(selection.condition())
        query = query.order_by(*(key.desc() if latest else key for key in order)).limit(latest)
        with self.reading() as connection:
            result = connection.execute(query, execution_options={"yield_per": _RUNS_AT_ONCE})
            for batch in result.partitions():
                found = {row.id: rows.run_from(row) for row in batch}
                if measurements:
                    for row in connection.execute(children(schema.measurements, list(found))):
                        found[row[0]].measurements.append(rows.measurement_from(row))
                yield from found.values()

    def traces(self, run_id: str) -> Traces:
        key = select(schema.runs.c.id).where(schema.runs.c.run_id == run_id)
        with self.reading() as connection:
            found = connection.execute(children(schema.traces, key))
            return {(row.step, row.channel): rows.trace_from(row) for row in found}

    def document(self, sha256: str) -> Document:
        query = select(schema.documents).where(schema.documents.c.sha256 == sha256)
        with self.reading() as connection:
            row = connection.execute(query).one()
        return Document(row.name, row.text)

    def _lock_of(self, owner: str) -> BaseFileLock:
        """Take the lock that a living owner holds. The system frees it however that one dies."""
        lock = FileLock(f"{Path(self.name).resolve()}.{owner}.lock", timeout=0, thread_local=False)
        try:
            lock.acquire()
        except Timeout:
            raise
        except OSError as error:
            raise StationError(
                f"the database {self.name} cannot be used: {error.strerror}. "
                "Check that its folder is writable and its disk is not full."
            ) from None
        return lock


def insert_absent(connection: Connection, table: Table, new: Sequence[dict[str, Any]]) -> None:
    if new:
        insert = import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert
        connection.execute(insert(table).on_conflict_do_nothing(), new)


def children(table: Table, keys: Any) -> Any:
    """Return the query for the measurements or the traces of some runs, in their order."""
    return select(table).where(table.c.run.in_(keys)).order_by(table.c.run, table.c.position)


def _give_up(lock: BaseFileLock) -> None:
    lock.release()
    with suppress(OSError):
        Path(lock.lock_file).unlink()
