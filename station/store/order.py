"""The order of testing in a shared database, whatever the stations' clocks said.

A run records its computer's uptime, which nobody can set, so a sync knows the run's age and thus
its time by the server's clock. After a restart it knows only a span, and the station's clock gives
a guess within that. A pass follows another station's failure only if their spans prove it.
"""

import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa

from station.runs import Verdict
from station.store.schema import runs

_BEFORE_ANY_RUN = datetime(1970, 1, 1, tzinfo=UTC)
# Twice what a computer's crystal may gain or lose.
_DRIFT = 1e-4
_CLOCKS_AGREE = timedelta(seconds=10)


class Uptime(NamedTuple):
    boot: str
    """Which start of which computer, or nothing if the system does not say."""
    uptime_s: float


class Place(NamedTuple):
    """When a run started by the server's clock: the best guess, and the bounds."""

    ordered_at: datetime = _BEFORE_ANY_RUN
    earliest_at: datetime = _BEFORE_ANY_RUN
    latest_at: datetime = _BEFORE_ANY_RUN


def uptime() -> Uptime:
    boot = ""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    # Each of these goes on while the computer sleeps.
    if sys.platform == "win32":
        return Uptime(boot, time.monotonic())  # noqa: TID251, since it counts from the boot
    return Uptime(boot, time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)))


class Clocks:
    """The server's clock and this computer's, read at one moment."""

    def __init__(self, server: sa.Connection) -> None:
        asked_s = uptime().uptime_s
        self._server: datetime = server.scalars(sa.select(sa.func.clock_timestamp())).one()
        self._server = self._server.astimezone(UTC)
        self._own, (self._boot, self._uptime_s) = datetime.now(UTC), uptime()
        self._lag = timedelta(seconds=self._uptime_s - asked_s)

    def place(self, run: sa.Row[Any], previous: Place) -> Place:
        """Return the place of a run, given that of the one before it in its station's file."""
        age = self._age_of(run)
        guess = self._server - (self._own - run.started_at if age is None else age)
        if age is not None:
            slack = self._lag + age * _DRIFT
            return Place(max(guess, previous.ordered_at), guess - slack, guess + slack)
        ordered_at = guess if previous.ordered_at < guess <= self._server else previous.ordered_at
        if run.boot is None and previous.earliest_at <= guess <= self._server:
            # Releases up to 0.2.0 kept no uptime. To doubt all their runs would hold good boards,
            # so their clock was either right, or as wrong as it is now.
            return Place(ordered_at, *sorted((guess, min(run.started_at, self._server))))
        return Place(ordered_at, previous.earliest_at, self._server)

    def _age_of(self, run: sa.Row[Any]) -> timedelta | None:
        if run.boot != self._boot or not 0 <= run.uptime_s <= self._uptime_s:
            return None
        age = timedelta(seconds=self._uptime_s - run.uptime_s)
        # Where a boot has no name, only the clock can show that there was no restart.
        return age if run.boot or abs(self._own - run.started_at - age) < _CLOCKS_AGREE else None


def place_of(run: sa.FromClause) -> list[sa.ColumnElement[datetime]]:
    """Return the columns of a `Place`. What an older station synced is taken at its word."""
    guess = sa.func.coalesce(run.c.ordered_at, run.c.started_at)
    return [
        guess,
        sa.func.coalesce(run.c.earliest_at, guess),
        sa.func.coalesce(run.c.latest_at, guess),
    ]


def in_a_history() -> sa.ColumnElement[datetime]:
    """Return a run's time, but put one that did not pass after the passes that it may follow."""
    passed = runs.alias()
    (at, _, latest), (passed_at, passed_earliest, _) = place_of(runs), place_of(passed)
    in_one_file: sa.ColumnElement[bool] = (passed.c.origin == runs.c.origin).is_not(False)
    in_one_file &= passed.c.station == runs.c.station
    is_later = in_one_file & (sa.tuple_(passed_at, passed.c.id) > sa.tuple_(at, runs.c.id))
    last_pass = (
        sa.select(sa.func.max(passed_at) + sa.literal(timedelta(microseconds=1)))
        .where(*(passed.c[name] == runs.c[name] for name in ("serial", "stage", "purpose")))
        .where(passed.c.virtual == runs.c.virtual, passed.c.verdict == Verdict.PASS)
        .having(sa.func.bool_or(is_later | (passed_earliest > latest)).is_not(True))
        .scalar_subquery()
    )
    return sa.case((runs.c.verdict == Verdict.PASS, at), else_=sa.func.greatest(at, last_pass))
