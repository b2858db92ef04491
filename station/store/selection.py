"""Which runs a command is about."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, Select, and_, func, select, true, union_all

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
        for name in ("product", "stage", "site", "virtual"):
            if (wanted := getattr(self, name)) is not None:
                conditions.append(runs.c[name] == wanted)
        return and_(*conditions)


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
