"""Copying finished runs and their notes to another database.

The target is asked which runs it lacks, and takes each one whole or not at all, so a copy can be
repeated, cut short, or made by several stations at once.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Column, Row, Table, select

from station.store import damage, schema
from station.store.database import END_OF_DEAD_RUN, Store, insert_absent, insert_or_ignore
from station.store.engines import DamageError
from station.store.order import Clocks, Place, place_of
from station.store.ownership import has_died
from station.store.schema import notes, runs

_ASKED_AT_ONCE = 1000
_COPIED_AT_ONCE = 10
# With several sites, a run can be finished and sent after some that were begun later.
_OUT_OF_TURN = 32


@dataclass(frozen=True)
class Progress:
    """The target has the source's runs and notes up to these keys, but for those that are left."""

    last_run: int = 0
    last_note: int = 0
    runs_left: list[int] = field(default_factory=list)
    """Unfinished or damaged."""
    notes_left: list[int] = field(default_factory=list)


class Sync:
    """A copy from `source` to `target`, which can be taken up again as the source grows."""

    def __init__(self, source: Store, target: Store) -> None:
        self.source, self.target, self.progress = source, target, Progress()
        self.runs_copied = self.notes_copied = 0
        self.skipped: dict[tuple[str, int | str], str] = {}
        """What is damaged, in words, by table and key. This object does not try it again."""

    def runs_waiting(self) -> int:
        """Count the finished runs that are still to copy, without the target and without a scan."""
        last, left = self.progress.last_run, self._worth_trying(runs, self.progress.runs_left)
        unfinished = self.source.values(select(runs.c.id).where(runs.c.owner > ""))
        new = max(damage.last_key(self.source, runs) - last, 0)
        return new + len(left) - sum(key > last or key in left for key in unfinished)

    def has_work(self) -> bool:
        has_new_notes = damage.last_key(self.source, notes) > self.progress.last_note
        return has_new_notes or self.runs_waiting() > 0

    def batches(self) -> Iterator[int]:
        """Copy what the target lacks. Yield `runs_copied` wherever it is safe to stop."""
        if not self._target_has_the_newest():
            self.progress = Progress()
        # Only a finished run takes a note, so each of these has its run among those that follow.
        last_note = damage.last_key(self.source, notes)
        last_run = damage.last_key(self.source, runs)
        left = self._worth_trying(runs, self.progress.runs_left)
        for page in [*([key] for key in left), *_pages(self.progress.last_run, last_run)]:
            yield from self._copy_page_of_runs(page)
        left = self._worth_trying(notes, self.progress.notes_left)
        for page in filter(None, [left, *_pages(self.progress.last_note, last_note)]):
            self._copy_page_of_notes(page)
            yield self.runs_copied

    def _worth_trying(self, table: Table, keys: list[int]) -> list[int]:
        return [key for key in keys if (table.name, key) not in self.skipped]

    def _target_has_the_newest(self) -> bool:
        """Return False for a target that was restored from an older backup, or made anew."""
        for column, last, left in (
            (runs.c.run_id, self.progress.last_run, self.progress.runs_left),
            (notes.c.note_id, self.progress.last_note, self.progress.notes_left),
        ):
            sent = self._newest(column, last, left)
            if len(self.target.rows(select(column).where(column.in_(sent)))) < len(sent):
                return False
        return True

    def _newest(self, column: Column[str], last: int, left: list[int]) -> list[str]:
        """Return a column of the source's last few rows up to a key, but for those `left`."""
        key = column.table.c.id
        query = select(column).where(key <= last, key.not_in(left)).order_by(key.desc())
        with suppress(DamageError):
            return list(map(str, self.source.values(query.limit(_OUT_OF_TURN))))
        return []

    def _in_target(self, run_ids: Sequence[str]) -> dict[str, int]:
        query = select(runs.c.run_id, runs.c.id).where(runs.c.run_id.in_(run_ids))
        return {row.run_id: row.id for row in self.target.rows(query)}

    def _copy_page_of_runs(self, page: Sequence[int]) -> Iterator[int]:
        damaged: dict[int, str] = {}
        query = select(
            *runs.c["id", "run_id", "verdict", "owner", "started_at", "boot", "uptime_s"]
        )
        query = query.order_by(runs.c.id)
        found = damage.skipping_damage(
            lambda keys: self.source.rows(query.where(runs.c.id.in_(keys))), page, damaged
        )
        # A garbled page can also hide a row without any error.
        lost, _ = damage.names_in_indexes(self.source, set(page) - {row.id for row in found})
        present = self._in_target([str(row.run_id) for row in found] + list(lost.values()))
        for key, run_id in lost.items():
            damaged.setdefault(key, "its row is lost")
            if run_id in present:
                del damaged[key]
        # A killed run is copied as ABORTED, since it may hold a failure and its station may never
        # start again. So is every unfinished run that goes into a salvaged file.
        owners = {row.owner for row in found if row.owner and self.target.is_shared}
        alive = {owner for owner in owners if not has_died(self.source.name, owner)}
        unfinished = {row.id for row in found if row.owner in alive and not row.verdict}
        absent = [row.id for row in found if row.id not in unfinished and row.run_id not in present]
        needs_order = absent and self.target.is_shared and not self.source.is_shared
        order = self._order_of_testing(found) if needs_order else {}
        for start in range(0, len(absent), _COPIED_AT_ONCE):
            batch = absent[start : start + _COPIED_AT_ONCE]
            added = damage.skipping_damage(lambda keys: self._copy(keys, order), batch, damaged)
            self.runs_copied += len(added)
            yield self.runs_copied
        run_ids, serials = damage.names_in_indexes(self.source, damaged)
        for key, reason in sorted(damaged.items()):
            board = serials.get(key, "an unknown board")
            self.skipped[runs.name, key] = f"run {run_ids.get(key, key)} of {board}: {reason}"
        left = {*damaged, *unfinished}
        self.progress = replace(
            self.progress,
            last_run=max(self.progress.last_run, page[-1]),
            runs_left=sorted(set(self.progress.runs_left).difference(page) | left),
        )
        yield self.runs_copied

    def _order_of_testing(self, page: Sequence[Row[Any]]) -> dict[int, dict[str, Any]]:
        """Return, by key, the columns that place each run among those of other stations."""
        earlier = self._newest(runs.c.run_id, page[0].id - 1, [])
        # A file is known by its first run.
        origin, *_ = self._newest(runs.c.run_id, 1, []) or [str(page[0].run_id)]
        query = select(runs.c.run_id, *place_of(runs))
        query = query.where(runs.c.run_id.in_([*earlier, *(str(row.run_id) for row in page)]))
        with self.target.reading() as connection:
            placed = {run_id: Place(*place) for run_id, *place in connection.execute(query)}
            clocks = Clocks(connection)
        place = max((placed[run_id] for run_id in earlier if run_id in placed), default=Place())
        order = {}
        for row in page:
            # A row that is so damaged is named when it is copied.
            with suppress(TypeError, OverflowError):
                place = placed.get(row.run_id) or clocks.place(row, place)
            order[row.id] = place._asdict() | {"origin": origin}
        return order

    def _copy(self, keys: Sequence[int], order: dict[int, dict[str, Any]]) -> list[int]:
        """Copy these runs in one transaction, and return the keys of those that were new."""
        found = damage.read_runs(self.source, keys)
        batch: list[dict[str, Any]] = [
            row._asdict() | order.get(row.id, {}) | ({} if row.verdict else END_OF_DEAD_RUN)
            for row in found.runs
        ]
        old_keys = {row["run_id"]: row.pop("id") for row in batch}
        documents = self._documents_for(batch)
        # All stations insert boards and files in one order, so none waits for another in a circle.
        with self.target.writing() as connection:
            insert_absent(connection, schema.boards, _boards([row["serial"] for row in batch]))
            insert_absent(connection, schema.documents, documents)
            insert = insert_or_ignore(connection, runs).values(batch)
            added = connection.execute(insert.returning(runs.c.run_id, runs.c.id))
            new_keys = {old_keys[run_id]: key for run_id, key in added}
            for table, rows in (
                (schema.measurements, found.measurements),
                (schema.traces, found.traces),
            ):
                wanted = (row for row in rows if row.run in new_keys)
                if new := [row._asdict() | {"run": new_keys[row.run]} for row in wanted]:
                    connection.execute(table.insert(), new)
        return list(new_keys)

    def _documents_for(self, batch: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Return the files that the target lacks. A damaged one is skipped, but not its runs."""
        column = schema.documents.c.sha256
        wanted = {sha256 for row in batch for sha256 in row["details"]["documents"].values()}
        wanted -= set(self.target.values(select(column).where(column.in_(wanted))))
        documents = []
        for sha256 in sorted(wanted):
            try:
                if row := damage.read_document(self.source, sha256):
                    documents.append(row._asdict())
            except DamageError as error:
                described = f"the configuration file {sha256[:12]}: {error.reason}"
                self.skipped[schema.documents.name, sha256] = described
        return documents

    def _copy_page_of_notes(self, page: Sequence[int]) -> None:
        damaged: dict[int, str] = {}
        without_run = damage.skipping_damage(self._copy_notes, page, damaged)
        for key, reason in damaged.items():
            self.skipped[notes.name, key] = f"note {key}: {reason}"
        left = {*damaged, *without_run}
        self.progress = replace(
            self.progress,
            last_note=max(self.progress.last_note, page[-1]),
            notes_left=sorted(set(self.progress.notes_left).difference(page) | left),
        )

    def _copy_notes(self, keys: Sequence[int]) -> list[int]:
        """Copy these notes in order, and return the keys of those whose run the target lacks."""
        query = select(notes, runs.c.run_id).join(runs).where(notes.c.id.in_(keys))
        found = self.source.rows(query.order_by(notes.c.id))
        run_keys = self._in_target([row.run_id for row in found])
        known = select(notes.c.note_id).where(notes.c.note_id.in_([row.note_id for row in found]))
        present = set(self.target.values(known))
        columns = [column.name for column in notes.c if not column.primary_key]
        new: list[dict[str, Any]] = [
            {name: getattr(row, name) for name in columns} | {"run": run_keys[row.run_id]}
            for row in found
            if row.run_id in run_keys and row.note_id not in present
        ]
        serials = [row["new_value"] for row in new if row["corrects"] == "serial"]
        with self.target.writing() as connection:
            insert_absent(connection, schema.boards, _boards(serials))
            insert_absent(connection, notes, new)
        self.notes_copied += len(new)
        return [row.id for row in found if row.run_id not in run_keys]


def _pages(after: int, last: int) -> list[Sequence[int]]:
    keys = range(after + 1, last + 1)
    return [keys[start : start + _ASKED_AT_ONCE] for start in range(0, len(keys), _ASKED_AT_ONCE)]


def _boards(serials: list[str]) -> list[dict[str, Any]]:
    return [{"serial": serial} for serial in sorted(set(serials), key=str)]
