"""Detect a shift in a measurement during a lot, by a rank-based change-point test.

The usual run rules would flag nearly every one of a board's 300 charts in a long lot, and many of
the measurements are far from normal. So this tests ranks, and shares one false-alarm rate among
all the charts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from station.analysis.records import Floats

_FALSE_ALARM_RATE = 0.01
# In a very long lot even a move that is too small to see is significant.
_SMALLEST_SIGMAS = 0.5


@dataclass(frozen=True)
class Shift:
    """`start` indexes the first value after the move. A steady trend is split near its middle."""

    start: int
    mean_before: float
    mean_after: float


def find_shift(values: Floats, sigma_within: float, charts: int) -> Shift | None:
    """Return the split at which the Mann-Whitney statistic peaks, if chance cannot explain it."""
    made = np.flatnonzero(np.isfinite(values))
    values, count = values[made], len(made)
    if count < 2 or not sigma_within:
        return None
    before = np.arange(1.0, count)
    rank_sums = np.cumsum(stats.rankdata(values) - (count + 1) / 2)[:-1]
    # With no correction for ties, one odd value among equal ones cannot pass for a shift.
    scores = np.abs(rank_sums) / np.sqrt(before * (count - before) * (count + 1) / 12)
    split = int(scores.argmax()) + 1
    if 2 * stats.norm.sf(scores.max()) * len(scores) * charts > _FALSE_ALARM_RATE:
        return None
    shift = Shift(int(made[split]), float(values[:split].mean()), float(values[split:].mean()))
    moved = abs(shift.mean_after - shift.mean_before)
    return shift if moved >= _SMALLEST_SIGMAS * sigma_within else None
