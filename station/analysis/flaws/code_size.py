"""The size of one code in a record, which may hold codes, left-justified codes or volts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis.fit.probes import probe_places
from station.analysis.records import Floats

# Enough to hit neighbouring codes of a 24-bit converter many times over.
_MOST_SAMPLES = 2**16
# A gap of no particular size comes this near to a multiple of the step 6 times in 10. With at
# least this many gaps, all of them do so for under 3 % of the records that have no step.
_GRID_TOLERANCE, _FEWEST_GAPS = 0.3, 8


def code_size(record: NDArray[Any]) -> float:
    """Return the step between a record's values, or 0 if they show none.

    Whole numbers have a step of at least 1.
    """
    return float(code_sizes(record[None])[0])


def code_sizes(rows: NDArray[Any]) -> Floats:
    """Return `code_size` of each row."""
    # Plain codes show in a few samples.
    firsts = rows[:, probe_places(rows.shape[1])]
    is_plain = (np.diff(np.sort(firsts)) == 1).any(axis=1) & (firsts == firsts.round()).all(axis=1)
    sizes = np.ones(len(rows))
    for row in np.flatnonzero(~is_plain):
        sizes[row] = _step(rows[row, :: rows.shape[1] // _MOST_SAMPLES | 1].astype(float))
    return sizes


def _step(samples: Floats) -> float:
    values = np.unique(samples)
    gaps = np.diff(values)
    # Past 2^53 every double is a whole number.
    is_whole = bool((values == values.round()).all() and np.abs(values).max() < 2**53)
    # With two values only, the gap may be a step or a glitch.
    if len(gaps) < 2:
        return float(is_whole)
    if not is_whole:
        return _grid_step(gaps) or _flicker_step(samples, gaps)
    divisor = float(np.gcd.reduce(gaps.astype(np.int64)))
    # Codes that were scaled and then rounded, as to millivolts, have no common divisor.
    return max(divisor, _flicker_step(samples, gaps))


def _grid_step(gaps: Floats) -> float:
    """Return the step of which the smaller gaps between values are multiples, or else 0."""
    if len(gaps) < _FEWEST_GAPS:
        return 0.0
    gaps = np.sort(gaps)
    step = gaps[0]
    # Values that were printed with few digits put an error on each gap, so the step is refined.
    for most_steps in (1.9, 4.5):
        small = gaps[gaps < most_steps * step]
        single = np.median(small[small < 1.9 * step])
        step = small.sum() / np.maximum(np.round(small / single), 1).sum()
    multiples = gaps[: max(len(gaps) // 4, _FEWEST_GAPS)] / step
    return float(step) if np.abs(multiples - multiples.round()).max() < _GRID_TOLERANCE else 0.0


def _flicker_step(samples: Floats, gaps: Floats) -> float:
    """Return the smallest gap, if the record leaves a level by that much and comes back. Else 0."""
    rests = (samples[:-3] == samples[1:-2]) & (samples[:-3] == samples[3:])
    moves = np.abs(samples[2:-1] - samples[3:])[rests]
    # Once may be a glitch.
    is_flicker = np.count_nonzero((moves > 0) & (moves < 1.5 * gaps.min())) > 1
    return float(gaps.min()) if is_flicker else 0.0
