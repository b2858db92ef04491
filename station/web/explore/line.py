"""The line: yield over time, what fails most, products, lots, and the boards that wait."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from station.history.ledger import Chosen, Count
from station.history.shipping import reasons
from station.history.standing import StageId
from station.quality.drops import log_likelihood_ratio
from station.quality.pareto import Bar, failure_pareto, main_faults
from station.reports.lot_text import yield_text
from station.store import Store
from station.store.columns import Column
from station.web.explore.address import Address

_PERIODS = {
    "hour": timedelta(hours=1),
    "day": timedelta(days=1),
    "week": timedelta(weeks=1),
    "four weeks": timedelta(weeks=4),
}
# As many points as can be told apart, and clicked, across a laptop's screen.
_MOST_PERIODS = 100
_A_MONDAY = datetime(1970, 1, 5, tzinfo=UTC)
_ROWS = 100


@dataclass(frozen=True)
class Group:
    """Some runs, such as a lot's, as a row of a table."""

    products: list[str]
    first_at: datetime
    last_at: datetime
    count: Count

    @classmethod
    def of(cls, runs: Chosen) -> "Group":
        times_s = runs["started_s"]
        first_at, last_at = (datetime.fromtimestamp(s, UTC) for s in (times_s.min(), times_s.max()))
        return cls(sorted(filter(None, runs.values_of("product"))), first_at, last_at, runs.count())


@dataclass(frozen=True)
class Period:
    label: str
    link: str
    count: Count


class Failure(NamedTuple):
    stage: StageId
    bar: Bar
    tested: int
    column: Column
    """The measurement and channel that most of the bar's boards failed."""


def line_view(_store: Store, address: Address, chosen: Chosen) -> dict[str, Any]:
    lots = sorted(chosen.by("lot").items(), key=lambda lot: -lot[1].rows[-1])
    waiting = chosen.with_no_verdict()
    most = None if address["all"] else _ROWS
    period_name, periods = _periods(address, chosen)
    measurements, faults = _failures(chosen)
    return {
        "count": chosen.count(),
        "period_name": period_name,
        "chart": _yield_chart(periods),
        "worst": _worst(periods),
        "measurements": measurements,
        "faults": faults,
        "products": dict(_products(chosen)),
        "lots": {lot: Group.of(runs) for lot, runs in lots[:most]},
        "lots_in_all": len(lots),
        "waiting": [(board, ", and ".join(reasons(board))) for board in waiting[:most]],
    }


def _products(chosen: Chosen) -> Iterator[tuple[tuple[str | None, str | None], Group]]:
    """Yield each product, and then its stages if it has several."""
    for product, runs in sorted(chosen.by("product").items(), key=lambda each: each[0] or ""):
        yield (product, None), Group.of(runs)
        if product and len(stages := runs.values_of("stage")) > 1:
            for stage in stages:
                own = replace(chosen.selection, product=product, stage=stage)
                yield (product, stage), Group.of(chosen.ledger.choose(own))


def _periods(address: Address, chosen: Chosen) -> tuple[str, list[Period]]:
    """Return the hours, days or weeks that have runs, each counted as its own page counts it."""
    since_monday_s = chosen["started_s"] - _A_MONDAY.timestamp()
    numbers = {
        name: np.unique(np.floor(since_monday_s / length.total_seconds()))
        for name, length in _PERIODS.items()
    }
    # Within one shift there is little to see by the day, and over a week little by the hour.
    names = list(_PERIODS)[0 if len(numbers["day"]) <= 2 else 1 :]
    name = next((each for each in names if len(numbers[each]) <= _MOST_PERIODS), names[-1])
    periods, whole, length = [], chosen.selection, _PERIODS[name]
    for number in numbers[name].tolist():
        start = _A_MONDAY + number * length
        since = max(start, whole.since or start)
        until = min(start + length, whole.until or start + length)
        count = chosen.ledger.choose(replace(whole, since=since, until=until)).count()
        if count.boards:
            label = f"{since.day} {since:%b %Y}" + (f", {since:%H:%M}" if name == "hour" else "")
            periods.append(Period(label, address.here(**_dates(since, until)), count))
    return name, periods


def _dates(since: datetime, until: datetime) -> dict[str, str]:
    if since.time() == until.time() == datetime.min.time():
        return {"since": f"{since:%Y-%m-%d}", "until": f"{until - timedelta(days=1):%Y-%m-%d}"}
    return {"since": f"{since:%Y-%m-%dT%H:%M}", "until": f"{until:%Y-%m-%dT%H:%M}"}


def _worst(periods: list[Period]) -> Period | None:
    """Return the period whose failures chance explains least, so not one with a single board."""
    if len(periods) < 2:
        return None
    shares = [each.count.first_pass for each in periods]
    failed, boards = np.array([(share.failed, share.boards) for share in shares]).T
    scores = log_likelihood_ratio(failed, boards, failed.sum(), boards.sum())
    return periods[scores.argmax()] if scores.max() > 0 else None


def _yield_chart(periods: list[Period]) -> dict[str, Any]:
    counts = [each.count for each in periods]
    return {
        "kind": "yield",
        "labels": [each.label for each in periods],
        "links": [each.link for each in periods],
        "boards": [each.boards for each in counts],
        "firstPass": [each.first_pass.pct for each in counts],
        "final": [each.final.pct for each in counts],
        "tips": [
            [f"First pass {yield_text(each.first_pass)}", f"Final {yield_text(each.final)}"]
            for each in counts
        ],
    }


def _failures(chosen: Chosen) -> tuple[list[Failure], list[Failure]]:
    """Rank the measurements that first runs failed, and the faults that those come down to."""
    measurements: list[Failure] = []
    faults: list[Failure] = []
    for stage, runs in chosen.stages.items():
        sample = runs.sample()
        failed = sample.failed_runs
        by_name: dict[tuple[str, str, str], Column] = {}
        for place, run in enumerate(failed):
            for each in run.measurements:
                if (name := each[:3]) not in by_name:
                    by_name[name] = Column(*name, "", np.empty(0), np.zeros(len(failed), np.bool_))
                by_name[name].failed[place] = True
        columns, every = list(by_name.values()), np.ones(len(failed), np.bool_)
        if not columns:
            continue
        for found, bars in (
            (measurements, failure_pareto(columns, every)),
            (faults, main_faults(failed, columns, every)),
        ):
            found += [Failure(stage, bar, len(sample), _clearest(bar, columns)) for bar in bars]
    for found in (measurements, faults):
        found.sort(key=lambda each: -each.bar.boards)
    return measurements, faults


def _clearest(bar: Bar, columns: list[Column]) -> Column:
    places = np.array(list(bar.places))
    own = [each for each in columns if each.label == bar.name] or columns
    return max(own, key=lambda column: np.count_nonzero(column.failed[places]))
