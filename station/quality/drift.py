"""Detect station drift, by comparing retests of a golden board with its baseline runs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy import stats

from station.errors import InputError
from station.golden.window import RATIOS
from station.history.comparable import comparable_runs
from station.quality.capability import limit_width
from station.runs import Run, Verdict
from station.sequencer.plan import Plan
from station.store import Selection, Store
from station.store.columns import Column, read_columns

RETESTS = 3
"""Three runs show their own scatter, even against a baseline of one."""
# Against the mean of three retests, more runs would hardly sharpen the comparison.
_BASELINE_RUNS = 10
# The ten-to-one rule of gauges: an error under a tenth of the tolerance does not matter.
_TOLERANCE_SHARE = 0.1
# For a whole check, so that a daily one cries wolf about once in three years.
_FALSE_ALARM_RATE = 0.001


@dataclass(frozen=True)
class Change:
    """A measurement's mean in the baseline and now, and the change that is allowed."""

    step: str
    channel: str
    name: str
    unit: str
    baseline: float
    value: float
    allowed: float

    @property
    def used(self) -> float:
        """The share of the allowance that the change takes. Above 1 it is drift."""
        change = abs(self.value - self.baseline)
        return change / self.allowed if self.allowed else math.inf if change else 0.0

    @property
    def drifted(self) -> bool:
        return self.used > 1


def find_baseline(
    store: Store, serial: str, plan: Plan, since: datetime | None, site: int
) -> list[Run]:
    """Return the board's earliest comparable runs, as later ones would hide a slow drift."""
    sequence, virtual = plan.documents["sequence"], plan.fixture.virtual is not None
    selection = Selection(serials=[serial], since=since, site=site, virtual=virtual)
    found = comparable_runs(store, selection, sequence, plan.documents["fixture"])
    if passes := [run for run in found.runs if run.verdict == Verdict.PASS]:
        return passes[:_BASELINE_RUNS]
    product = f" for the product {plan.sequence.product}" if plan.sequence.product else ""
    hint = f"Another run {found.others[-1][1]}" if found.others else "Check the serial number"
    raise InputError(
        f"{store.name} has no passing run of {serial}{product} with the steps of {sequence.name}, "
        f"in site {site} of a {'virtual' if virtual else 'real'} bench"
        f"{' since that date' if since else ''}, to compare with. {hint}. "
        "To make a baseline, test the board a few times with `station run --golden`."
    )


def changes_since(store: Store, baseline: Sequence[Run], retests: Sequence[Run]) -> list[Change]:
    return compare(read_columns(store, [*baseline, *retests]), len(baseline))


def compare(columns: Sequence[Column], baseline_runs: int) -> list[Change]:
    """Compare the first values of each column with the rest, and return the worst change first.

    Drift is a change that is proved to be over a tenth of the tolerance, by a t test whose
    false-alarm rate all the measurements share.
    """
    groups: defaultdict[tuple[str, str], list[_BaselineAndRetests]] = defaultdict(list)
    for column in columns:
        pair = _BaselineAndRetests(column, baseline_runs)
        limited = column.low is not None or column.high is not None
        # The ratios change with the golden window, which is no part of the bench.
        if limited and len(pair.before) and len(pair.now) and column.name not in RATIOS:
            groups[column.step, column.name].append(pair)
    tests = sum(map(len, groups.values()))
    changes = [change for channels in groups.values() for change in _changes(channels, tests)]
    return sorted(changes, key=lambda change: -change.used)


class _BaselineAndRetests:
    """A column's values in the baseline and now, and their scatter about those two means."""

    def __init__(self, column: Column, split: int) -> None:
        self.column = column
        self.before, self.now = (
            each[np.isfinite(each)] for each in np.split(column.values, [split])
        )
        self.df = len(self.before) + len(self.now) - 2
        self.squares = sum(len(each) * each.var() for each in (self.before, self.now) if len(each))


def _changes(channels: list[_BaselineAndRetests], tests: int) -> Iterator[Change]:
    """Yield the change of one measurement on each channel, and what scatter and tolerance allow."""
    # A few runs give a poor estimate of one channel's variance, so it is pooled over the channels.
    df = max(sum(pair.df for pair in channels), 1)
    pooled = sum(pair.squares for pair in channels) / df
    sigmas = stats.t.isf(_FALSE_ALARM_RATE / tests / 2, df)
    for pair in channels:
        column, baseline = pair.column, float(pair.before.mean())
        variance = max(pooled, pair.squares / max(pair.df, 1))
        scatter = sigmas * math.sqrt(variance * (1 / len(pair.before) + 1 / len(pair.now)))
        matters = _TOLERANCE_SHARE * (limit_width(baseline, column.low, column.high) or 0.0)
        yield Change(
            *(column.step, column.channel, column.name, column.unit),
            baseline=baseline,
            value=float(pair.now.mean()),
            allowed=matters + float(scatter),
        )
