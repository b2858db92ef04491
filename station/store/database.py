"""The board database. A retest adds a run, and a finished run is never changed."""

import threading
import uuid
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, Self

from filelock import BaseFileLock
from sqlalchemy import (
    ColumnElement,
    Connection,
    Executable,
    Select,
    Table,
    delete,
    exists,
    func,
    select,
    update,
)

from station.errors import InputError, StationError
from station.runs import WHOLE_BOARD, Document, Note, Outcome, Run, Traces, Verdict
from station.store import order, rows, schema
from station.store.engines import DamageError, engine_for, is_url, transaction
from station.store.opening import open_file
from station.store.outcomes import read_outcomes
from station.store.ownership import give_up, owners_with_locks, take_lock
from station.store.selection import Selection, corrected, is_one_of
from station.store.versions import ensure_schema

_RUNS_AT_ONCE = 50
# How far back the board before is sought, so that a long history costs nothing.
_RECENT_RUNS = 500
END_OF_DEAD_RUN = {
    "verdict": Verdict.ABORTED,
    "error": "the station was killed or lost power during the test",
    "owner": None,
}


class Store:
    """The board database, as a context manager. An older one is upgraded when it is entered.

    Its methods may be called from several threads at once.

    Parameters
    ----------
    location : path or str
        A SQLite file, or a PostgreSQL URL.
    create : bool
        Whether to make the database if there is none, to store runs in. A file must then be
        writable, and on a local disk.

    Raises
    ------
    InputError
        If it does not exist, is not a station's, or is from a newer version.
    StationError
        If it cannot be reached, read or written.

    Examples
    --------
    >>> from station.store import Selection, Store
    >>> with Store("new.db", create=True) as store:
    ...     list(store.runs(Selection(lot="L7")))
    []
    """

    def __init__(self, location: str | Path, *, create: bool = False) -> None:
        self.engine, self.name = engine_for(str(location))
        self.is_shared, self._create = is_url(self.name), create
        self.hand_off_as: str | None = None
        """The fixture whose hand-off command is owed each production run that is begun."""
        self._owner = uuid.uuid4().hex
        self._ownership: BaseFileLock | None = None
        self._taking_ownership = threading.Lock()
        self._stored_documents: set[str] = set()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            if self.is_shared:
                stack.callback(self.engine.dispose)
                ensure_schema(self.engine, self.name, create=self._create)
            else:
                self.engine = stack.enter_context(open_file(self.name, create=self._create))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._stack.close()
        if self._ownership:
            give_up(self._ownership)
            self._ownership = None

    def reading(self) -> AbstractContextManager[Connection]:
        return transaction(self.engine, self.name)

    @contextmanager
    def decoding(self) -> Iterator[Connection]:
        """Read in a transaction, where a value that makes no sense is taken for damage."""
        try:
            with self.reading() as connection:
                yield connection
        except UnicodeEncodeError as error:
            # Python passes on the bytes of an argument that was typed in another encoding.
            raise InputError(f"{error.object!a} is not valid text. Type it again.") from None
        except (ValueError, TypeError, LookupError, AttributeError, zlib.error) as error:
            raise DamageError(self.name, f"a stored value cannot be decoded ({error})") from None

    def rows(self, query: Executable) -> Sequence[Any]:
        """Return the answer to a query, which has a transaction to itself."""
        with self.decoding() as connection:
            return connection.execute(query).all()

    def values(self, query: Executable) -> list[Any]:
        """Return the first column of `rows`."""
        return [row[0] for row in self.rows(query)]

    def writing(self) -> AbstractContextManager[Connection]:
        return transaction(self.engine, self.name, writing=True)

    def begin(self, run: Run, documents: Iterable[Document]) -> None:
        """Record that a run has started, so that a crash cannot hide it."""
        with self._taking_ownership:
            if self._ownership is None:
                self._ownership = take_lock(self.name, self._owner)
        new = [each for each in documents if each.sha256 not in self._stored_documents]
        with self.writing() as connection:
            insert_absent(connection, schema.boards, [{"serial": run.serial}])
            insert_absent(
                connection,
                schema.documents,
                [{"sha256": each.sha256, "name": each.name, "text": each.text} for each in new],
            )
            row = rows.run_row(run) | {"owner": self._owner} | order.uptime()._asdict()
            added = connection.execute(schema.runs.insert(), row)
            # Owed from the start, so that it makes no difference which station ends the run.
            if self.hand_off_as and run.purpose == "production":
                owed = {"run": added.lastrowid, "fixture": self.hand_off_as}
                connection.execute(schema.outbox.insert(), owed)
        self._stored_documents.update(each.sha256 for each in new)

    def save_progress(self, run: Run) -> None:
        """Store what a begun run has found so far, so that a crash cannot lose a failure."""
        self._update(run, {}, {"caveat": "cut-short"})

    def finish(self, run: Run, traces: Traces) -> None:
        """Store the outcome of a begun run. It is on the disk when this returns."""
        self._update(run, traces, {"owner": None})

    def _update(self, run: Run, traces: Traces, columns: dict[str, Any]) -> None:
        with self.writing() as connection:
            unfinished = (schema.runs.c.run_id == run.run_id) & schema.runs.c.verdict.is_(None)
            key = connection.scalar(select(schema.runs.c.id).where(unfinished))
            if key is None:
                raise StationError(
                    f"the database {self.name} no longer holds this run as unfinished. Check that "
                    "nothing deletes the .lock files beside it, and test the board again."
                )
            connection.execute(
                update(schema.runs).where(schema.runs.c.id == key), rows.run_row(run) | columns
            )
            connection.execute(delete(schema.measurements).where(schema.measurements.c.run == key))
            for table, table_rows in (
                (schema.measurements, rows.measurement_rows(key, run.measurements)),
                (schema.traces, rows.trace_rows(key, traces)),
            ):
                if table_rows:
                    connection.execute(table.insert(), table_rows)

    def recover(self) -> list[str]:
        """Mark ABORTED the runs whose process has died, and return their serials."""
        owner = schema.runs.c.owner
        owners = set(self.values(select(owner).where(owner > "")))
        # A station that was killed between two boards leaves a lock file and no run.
        owners |= owners_with_locks(self.name)
        serials: list[str] = []
        for dead in owners - {self._owner}:
            if lock := take_lock(self.name, dead):
                with self.writing() as connection:
                    serials += connection.scalars(select(schema.runs.c.serial).where(owner == dead))
                    connection.execute(update(schema.runs).where(owner == dead), END_OF_DEAD_RUN)
                give_up(lock)
        return serials

    def runs(
        self, selection: Selection, *, measurements: bool = True, latest: int | None = None
    ) -> Iterator[Run]:
        """Read finished runs, a few at a time, so that memory stays flat.

        Parameters
        ----------
        selection : Selection
            Which runs to read.
        measurements : bool
            False leaves each run's `measurements` empty, which is much quicker.
        latest : int, optional
            Read only this many of the newest runs.

        Yields
        ------
        Run
            In the order of testing, even if a clock was set back. With `latest`, newest first.
        """
        query = select(schema.runs).where(selection.condition()).limit(latest)
        keys = self.order_of_testing(selection, is_history=bool(selection.serials) or not latest)
        query = query.order_by(*(key.desc() if latest else key for key in keys))
        return self._read_runs(query, measurements)

    def runs_of(self, run_ids: Collection[str], *, measurements: bool = True) -> dict[str, Run]:
        """Return runs by their IDs, in the order of testing, even those that are not finished."""
        query = select(schema.runs).where(schema.runs.c.run_id.in_(run_ids))
        found = self._read_runs(query.order_by(*self.order_of_testing(Selection())), measurements)
        return {run.run_id: run for run in found}

    def _read_runs(self, query: Select[Any], measurements: bool) -> Iterator[Run]:
        notes = select(schema.notes).order_by(schema.notes.c.id)
        with self.decoding() as connection:
            result = connection.execute(query, execution_options={"yield_per": _RUNS_AT_ONCE})
            for batch in result.partitions():
                found = {row.id: rows.run_from(row) for row in batch}
                for row in connection.execute(notes.where(schema.notes.c.run.in_(found))):
                    rows.add_note(found[row.run], row)
                if measurements:
                    kinds = {row.id: row.kinds for row in batch}
                    for row in connection.execute(rows_of_runs(schema.measurements, list(found))):
                        found[row[0]].measurements.append(rows.measurement_from(row, kinds[row[0]]))
                yield from found.values()

    def traces(self, run_id: str) -> Traces:
        """Return a run's stored curves by step and channel, or none for an unknown `run_id`."""
        key = select(schema.runs.c.id).where(schema.runs.c.run_id == run_id)
        with self.decoding() as connection:
            found = connection.execute(rows_of_runs(schema.traces, key))
            return {(row.step, row.channel): rows.trace_from(row) for row in found}

    def document(self, sha256: str) -> Document:
        """Return the `name` and `text` of a configuration file in a run's `documents`."""
        query = select(schema.documents).where(schema.documents.c.sha256 == sha256)
        with self.reading() as connection:
            row = connection.execute(query).first()
        if row is None:
            raise StationError(
                f"the database {self.name} lacks the configuration file {sha256[:12]} of a run. "
                "Sync from a backup of the station that tested it."
            )
        return Document(row.name, row.text)

    def outcomes(self, selection: Selection, *, whole_history: bool = False) -> list[Outcome]:
        """Return the selected runs in brief and in order, or every run of their boards.

        A history still keeps to the selection's `stage` and `until`. Unfinished runs are among
        them, since a board may not ship on an old PASS while it is tested, or after a crash.
        """
        chosen = selection.with_unfinished()
        if whole_history:
            boards = select(corrected("serial")).select_from(schema.runs).where(chosen)
            chosen = Selection(stage=selection.stage, until=selection.until).with_unfinished()
            chosen &= is_one_of("serial", select(boards.cte().c[0]))
        with self.decoding() as connection:
            return read_outcomes(connection, chosen, self.order_of_testing(selection))

    def nothing_matches(self, kind: str = "run") -> InputError:
        """Return the error for a selection that holds no such run."""
        return InputError(
            f"No {kind} in {self.name} matches. Check the serial number, lot, product, stage, "
            "site and dates against `station results`."
        )

    def add_note(self, run_id: str, note: Note) -> None:
        """Add a record to a finished run, whose own row stays as it is."""
        key = select(schema.runs.c.id).where(Selection(run_ids=[run_id]).condition())
        with self.writing() as connection:
            if note.corrects == "serial":
                insert_absent(connection, schema.boards, [{"serial": note.new_value}])
            row = {"note_id": str(uuid.uuid4()), "run": connection.scalars(key).one(), **vars(note)}
            connection.execute(schema.notes.insert(), row)

    def order_of_testing(
        self, selection: Selection, *, is_history: bool = True
    ) -> list[ColumnElement[Any]]:
        """Return the keys of the order of testing. Only a shared database needs a clock for it."""
        runs = schema.runs.c
        if self.is_shared:
            # The bare time has an index, which finds the latest runs of all boards at once.
            at = order.place_of(schema.runs)[0]
            return [order.in_a_history(), at, runs.id] if is_history else [at, runs.id]
        # To save sorting by the bare key, SQLite would read every run and ignore the time index.
        return [runs.id + 0 if selection.since else runs.id]

    def previous_boards(self, run: Run) -> list[Run]:
        """Return the latest run of another serial in this site that measured a channel.

        If that one ended early, the latest that came to a verdict is returned too.
        """
        runs, measurements = schema.runs.c, schema.measurements.c
        newest = select(func.max(runs.id)).correlate(None).scalar_subquery()
        is_earlier = (
            runs.id > newest - _RECENT_RUNS,
            corrected("serial") != run.serial,
            runs.station == run.station,
            runs.site == run.site,
            runs.virtual == run.virtual,
            exists().where(measurements.run == runs.id, measurements.channel != WHOLE_BOARD),
        )
        ends = runs.verdict.is_not(None), runs.verdict.in_([Verdict.PASS, Verdict.FAIL])
        run_ids = {self._latest(runs.run_id, *is_earlier, end) for end in ends}
        return list(self.runs_of(list(filter(None, run_ids))).values())

    def serial_of(self, uid: str, *, virtual: bool) -> str | None:
        """Return the serial number that a board's unique ID was last accepted under."""
        runs = schema.runs.c
        return self._latest(corrected("serial"), runs.uid == uid, runs.virtual == virtual)

    def uid_of(self, serial: str, *, virtual: bool) -> str | None:
        """Return the unique ID that was last accepted under a serial number."""
        runs = schema.runs.c
        return self._latest(
            runs.uid, runs.uid.is_not(None), is_one_of("serial", [serial]), runs.virtual == virtual
        )

    def _latest(self, column: ColumnElement[str], *conditions: ColumnElement[bool]) -> str | None:
        query = select(column).where(*conditions).order_by(schema.runs.c.id.desc()).limit(1)
        return next(iter(self.values(query)), None)

    def serials_with(self, text: str, most: int) -> list[str]:
        """Return the serials that hold `text`, in either case: itself, then the shortest."""
        serial = schema.boards.c.serial
        query = select(serial).where(serial.icontains(text, autoescape=True))
        query = query.order_by(serial != text, func.length(serial), serial)
        return self.values(query.limit(most))


def insert_absent(connection: Connection, table: Table, new: Sequence[dict[str, Any]]) -> None:
    if new:
        connection.execute(insert_or_ignore(connection, table), new)


def insert_or_ignore(connection: Connection, table: Table) -> Any:
    insert = import_module(f"sqlalchemy.dialects.{connection.dialect.name}").insert
    return insert(table).on_conflict_do_nothing()


def rows_of_runs(table: Table, keys: Any) -> Any:
    """Return the query for the measurements or the traces of some runs, in their order."""
    return select(table).where(table.c.run.in_(keys)).order_by(table.c.run, table.c.position)
