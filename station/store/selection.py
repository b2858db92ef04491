"""Which runs a command is about."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import ColumnElement, and_

from station.store.schema import runs


@dataclass(frozen=True)
class Selection:
    """Finished runs that match everything given. `until` itself is left out."""

    serials: Sequence[str] = ()
    lot: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    run_ids: Sequence[str] = ()

    def condition(self) -> ColumnElement[bool]:
        conditions: list[ColumnElement[bool]] = [runs.c.verdict.is_not(None)]
        if self.serials:
            conditions.append(runs.c.serial.in_(self.serials))
        if self.run_ids:
            conditions.append(runs.c.run_id.in_(self.run_ids))
        if self.lot is not None:
            conditions.append(runs.c.lot == self.lot)
        if self.since:
            conditions.append(runs.c.started_at >= self.since)
        if self.until:
            conditions.append(runs.c.started_at < self.until)
        return and_(*conditions)
