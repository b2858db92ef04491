"""Counts and labels of the selected runs, which an export needs before it reads them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

from sqlalchemy import Row, func, select

from station.store.database import Store
from station.store.schema import runs
from station.store.selection import Selection, corrected

_Row: TypeAlias = "Row[*tuple[Any, ...]]"


@dataclass(frozen=True)
class Overview:
    """The selected runs of one product and stage, either all real or all virtual."""

    product: str | None
    stage: str
    virtual: bool
    runs: int
    started_at: datetime
    lots: set[str | None]
    revisions: set[str | None]
    operators: set[str | None]
    stations: set[str]
    sites: set[int]


def overviews(store: Store, selection: Selection) -> list[Overview]:
    """Return the real ones first, and the largest first. Raise `InputError` if there is none."""
    stored = runs.c["product", "stage", "virtual", "revision", "operator", "station", "site"]
    chosen = select(runs.c.started_at, corrected("lot").label("lot"), *stored)
    started_at, *labels = chosen.where(selection.condition()).subquery().c
    first_at = func.min(started_at).label("started_at")
    query = select(*labels, first_at, func.count().label("runs")).group_by(*labels)
    groups: defaultdict[tuple[str | None, str, bool], list[_Row]] = defaultdict(list)
    for row in store.rows(query):
        groups[row.product, row.stage, row.virtual].append(row)
    if not groups:
        raise store.nothing_matches()
    found = map(_overview, groups.values())
    return sorted(found, key=lambda each: (each.virtual, -each.runs, each.started_at))


def repeated_serials(store: Store, selection: Selection) -> set[str]:
    chosen = select(corrected("serial").label("serial")).select_from(runs)
    serial = chosen.where(selection.condition()).subquery().c.serial
    return set(store.values(select(serial).group_by(serial).having(func.count() > 1)))


def _overview(rows: Sequence[_Row]) -> Overview:
    return Overview(
        rows[0].product,
        rows[0].stage,
        rows[0].virtual,
        runs=sum(row.runs for row in rows),
        started_at=min(row.started_at for row in rows),
        lots={row.lot for row in rows},
        revisions={row.revision for row in rows},
        operators={row.operator for row in rows},
        stations={row.station for row in rows},
        sites={row.site for row in rows},
    )
