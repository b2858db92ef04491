"""What a station still owes: runs for a hand-off command, and how far each sync has come."""

import hashlib
from contextlib import suppress
from dataclasses import asdict, fields
from typing import NamedTuple

from filelock import BaseFileLock
from sqlalchemy import delete, func, select, update

from station.store.database import Store, insert_absent
from station.store.engines import DamageError
from station.store.ownership import take_lock
from station.store.schema import outbox, runs, sync_progress
from station.store.selection import corrected
from station.store.sync import Progress


class OwedRun(NamedTuple):
    key: int
    run_id: str
    serial: str
    failures: int
    refusal: str | None
    """Why it is set aside, if the command has refused it and taken others."""


class Outbox:
    """The runs that one fixture's command has yet to take. `Store.begin` adds them."""

    def __init__(self, store: Store, fixture: str) -> None:
        self._store, self._fixture = store, fixture

    def take_lock(self) -> BaseFileLock | None:
        """Return the right to deliver, or None while another process has it."""
        digest = hashlib.sha256(self._fixture.encode()).hexdigest()
        return take_lock(self._store.name, f"outbox-{digest[:8]}")

    def waiting(self) -> list[OwedRun]:
        """Return the finished runs, in the order of testing."""
        query = (
            select(runs.c.id, runs.c.run_id, corrected("serial"), *outbox.c["failures", "refusal"])
            .join_from(outbox, runs)
            .where(outbox.c.fixture == self._fixture, runs.c.verdict.is_not(None))
        )
        return [OwedRun(*row) for row in self._store.rows(query.order_by(outbox.c.run))]

    def remove(self, run: OwedRun) -> None:
        with self._store.writing() as connection:
            connection.execute(delete(outbox).where(outbox.c.run == run.key))

    def count_failure(self, run: OwedRun) -> None:
        self._update(run, failures=run.failures + 1)

    def set_aside(self, run: OwedRun, refusal: str) -> None:
        self._update(run, refusal=refusal)

    def _update(self, run: OwedRun, **values: object) -> None:
        with self._store.writing() as connection:
            connection.execute(update(outbox).where(outbox.c.run == run.key), values)


def owe_again(store: Store, run_id: str) -> None:
    """Have a run given to the hand-off command once more, if this station has one."""
    if store.hand_off_as:
        with store.writing() as connection:
            key = connection.scalar(select(runs.c.id).where(runs.c.run_id == run_id))
            insert_absent(connection, outbox, [{"run": key, "fixture": store.hand_off_as}])


def owed_by_fixture(store: Store) -> dict[str, int]:
    query = select(outbox.c.fixture, func.count()).group_by(outbox.c.fixture)
    return {row[0]: row[1] for row in store.rows(query)}


def read_progress(store: Store, target: str) -> Progress:
    columns = (sync_progress.c[each.name] for each in fields(Progress))
    query = select(*columns).where(sync_progress.c.target == target)
    with suppress(DamageError), store.decoding() as connection:
        if row := connection.execute(query).first():
            return Progress(*row)
    return Progress()


def save_progress(store: Store, target: str, progress: Progress) -> None:
    with store.writing() as connection:
        connection.execute(delete(sync_progress).where(sync_progress.c.target == target))
        connection.execute(sync_progress.insert(), {"target": target, **asdict(progress)})
