"""Every run in brief, for a reader that keeps them in memory and follows what is added."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import func, select

from station.runs import Outcome, Run, Verdict
from station.store import rows
from station.store.database import Store
from station.store.outcomes import read_outcomes
from station.store.schema import measurements, notes, runs
from station.store.selection import Selection, corrected

_RUNS_AT_ONCE = 500


class Entry(NamedTuple):
    """A run's outcome, with the other labels that a `Selection` goes by."""

    outcome: Outcome
    key: int
    started_at: datetime
    lot: str | None
    station: str
    site: int
    order: tuple[float, ...]
    """Sorts as the order of testing does."""


class Contents(NamedTuple):
    """A quick summary, which changes whenever a run is begun, saved, finished or corrected."""

    runs: int
    last_key: int | None
    unfinished: frozenset[tuple[int, int]]
    """The key of each, and how many measurements it has so far."""
    notes: frozenset[tuple[int, int]]
    """The key of each note that corrects a run, and that run's."""


def read_contents(store: Store) -> Contents:
    corrections = select(notes.c.id, notes.c.run).where(notes.c.corrects.is_not(None))
    so_far = select(func.count()).where(measurements.c.run == runs.c.id).scalar_subquery()
    unfinished = select(runs.c.id, so_far).where(runs.c.owner > "")
    with store.reading() as connection:
        return Contents(
            connection.scalars(select(func.count()).select_from(runs)).one(),
            connection.scalar(select(func.max(runs.c.id))),
            frozenset((run, saved) for run, saved in connection.execute(unfinished)),
            frozenset((note, run) for note, run in connection.execute(corrections)),
        )


def read_keys(store: Store) -> set[int]:
    return set(store.values(select(runs.c.id)))


def serials_of(store: Store, keys: Sequence[int]) -> set[str]:
    query = select(corrected("serial")).select_from(runs).where(runs.c.id.in_(keys))
    return set(store.values(query))


def read_entries(store: Store, serials: Sequence[str] = ()) -> list[Entry]:
    """Return the runs of these boards, or of all, in the order of testing, finished or not."""
    chosen, order = Selection(serials).with_unfinished(), store.order_of_testing(Selection())
    labels = runs.c.id, runs.c.started_at, corrected("lot"), runs.c.station, runs.c.site
    keys = (key.label(None) for key in order)
    with store.decoding() as connection:
        outcomes = read_outcomes(connection, chosen, order)
        found = connection.execute(select(runs.c.run_id, *labels, *keys).where(chosen)).all()
    by_id = {
        run_id: (key, at, lot, station, site, tuple(map(_as_number, place)))
        for run_id, key, at, lot, station, site, *place in found
    }
    return [Entry(each, *by_id[each.run_id]) for each in outcomes]


def _as_number(key: datetime | int) -> float:
    return key.timestamp() if isinstance(key, datetime) else key


def read_failures(store: Store, keys: Sequence[int]) -> dict[int, Run]:
    """Return runs by their keys, each with only the measurements that failed."""
    found: dict[int, Run] = {}
    failures = select(measurements).where(measurements.c.verdict == Verdict.FAIL)
    with store.decoding() as connection:
        for first in range(0, len(keys), _RUNS_AT_ONCE):
            batch = keys[first : first + _RUNS_AT_ONCE]
            for row in connection.execute(select(runs).where(runs.c.id.in_(batch))):
                found[row.id] = rows.run_from(row)
            query = failures.where(measurements.c.run.in_(batch))
            for row in connection.execute(query.order_by(*measurements.primary_key)):
                found[row[0]].measurements.append(rows.measurement_from(row))
    return found
