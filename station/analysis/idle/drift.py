"""Fit a drift, which is a straight line or a warm-up, beside a level between each two jumps."""

from typing import NamedTuple

import numpy as np

from station.analysis.records import Floats, Ints
from station.analysis.thresholds import EXTREME_SIGMAS

# How many time constants of a warm-up the record may hold. A curve that turned back could hide
# any movement from the slope, so none is fitted.
_WARM_UPS = np.geomspace(0.02, 40, 256)
_MOST_PROBES = 2048


class Drift(NamedTuple):
    wave: Floats
    """The levels, and the drift if it stands out of the noise."""
    slope: float
    """Of the straight line nearest to the drift, for each sample."""
    unknowns: int


def fit_drift(record: Floats, jumps: Ints) -> Drift:
    length = len(record)
    times = np.arange(length) / length
    stretches = np.searchsorted(jumps, np.arange(length), "right")
    probes = np.linspace(0, length - 1, min(length, _MOST_PROBES)).astype(int)
    trials = _less_levels(np.exp(-np.outer(_WARM_UPS, times[probes])), stretches[probes])
    moving = _less_levels(record, stretches)
    likeness = (trials @ moving[probes]) ** 2 / ((trials**2).sum(axis=1) + 1e-300)
    warm_up = np.exp(-_WARM_UPS[likeness.argmax()] * times)

    rest, slope, unknowns = moving, 0.0, len(jumps) + 1
    for terms, curve in enumerate((times, warm_up), 1):
        shape = _less_levels(curve, stretches)
        size = shape @ moving / (shape @ shape + 1e-300)
        left = moving - size * shape
        is_real = rest @ rest > left @ left * (1 + EXTREME_SIGMAS**2 / length)
        if is_real or curve is times:
            slope = size * np.cov(times, curve)[0, 1] / times.var(ddof=1) / length
        if is_real:
            rest, unknowns = left, len(jumps) + 1 + terms
    return Drift(record - rest, float(slope), unknowns)


def _less_levels(rows: Floats, stretches: Ints) -> Floats:
    """Return the rows less their mean over each stretch."""
    _, starts, counts = np.unique(stretches, return_index=True, return_counts=True)
    return np.asarray(rows - np.repeat(np.add.reduceat(rows, starts, -1) / counts, counts, -1))
