"""Which runs a command is about."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from sqlalchemy import ColumnElement, Select, and_, func, select, true, union_all

from station.errors import InputError
from station.store.schema import notes, runs


@dataclass(frozen=True)
class Selection:
    """Finished runs that match everything given. `until` itself is left out."""

    serials: Sequence[str] = ()
    lot: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    run_ids: Sequence[str] = ()
    product: str | None = None
    stage: str | None = None
    site: int | None = None
    virtual: bool | None = None
    station: str | None = None

    def condition(self) -> ColumnElement[bool]:
        return runs.c.verdict.is_not(None) & self.with_unfinished()

    def with_unfinished(self) -> ColumnElement[bool]:
        conditions: list[ColumnElement[bool]] = [true()]
        if self.serials:
            conditions.append(is_one_of("serial", self.serials))
        if self.run_ids:
            conditions.append(runs.c.run_id.in_(self.run_ids))
        if self.lot is not None:
            conditions.append(is_one_of("lot", [self.lot]))
        if self.since:
            conditions.append(runs.c.started_at >= self.since)
        if self.until:
            conditions.append(runs.c.started_at < self.until)
        for name in ("product", "stage", "site", "virtual", "station"):
            if (wanted := getattr(self, name)) is not None:
                conditions.append(runs.c[name] == wanted)
        return and_(*conditions)


def time_span(
    since: str | None, until: str | None, names: tuple[str, str]
) -> tuple[datetime | None, datetime | None]:
    """Return a selection's `since` and `until` from what a user gave under these names."""
    start, end = _instant(names[0], since, days_later=0), _instant(names[1], until, days_later=1)
    if start and end and start >= end:
        raise InputError(f"{names[0]} {since} is not before {names[1]} {until}. Swap them.")
    return start, end


def _instant(option: str, text: str | None, days_later: int) -> datetime | None:
    """Return a time in UTC. A date alone stands for the whole of that day."""
    if text is None:
        return None
    try:
        try:
            instant = datetime.combine(date.fromisoformat(text), datetime.min.time(), UTC)
            return instant + timedelta(days=days_later)
        except ValueError:
            instant = datetime.fromisoformat(text)
            return instant.replace(tzinfo=instant.tzinfo or UTC).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{option} {text} is not a date. Write it as 2026-01-05 or 2026-01-05T08:00, "
            "which are in UTC, or as 2026-01-05T08:00+01:00."
        ) from None


def corrected(name: str) -> ColumnElement[str]:
    """Return a run's `serial`, `lot` or `purpose`, as the latest note on it has corrected it."""
    corrections = select(notes.c.new_value).where(
        notes.c.run == runs.c.id, notes.c.corrects == name
    )
    latest = corrections.order_by(notes.c.id.desc()).limit(1).correlate(runs).scalar_subquery()
    return func.coalesce(latest, runs.c[name])


def is_one_of(name: str, values: Sequence[str] | Select[tuple[str]]) -> ColumnElement[bool]:
    """Return whether a run's corrected `serial` or `lot` is one of `values`."""
    # The candidates come from two indexes, so that no other run has its notes looked up.
    stored = runs.alias()
    candidates = union_all(
        select(stored.c.id).where(stored.c[name].in_(values)),
        select(notes.c.run).where(notes.c.new_value.in_(values)).correlate(None),
    )
    return runs.c.id.in_(candidates) & corrected(name).in_(values)
