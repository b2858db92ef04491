"""Spare the errors that a converter makes whenever it gets the same input.

A wide code, a gap or a stuck bit puts glitches and breaks into a record too. But they come at one
level in every cycle, and are the converter's own error.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from station.analysis.flaws.glitches import Outliers, nulling_taps
from station.analysis.records import Floats, Ints, Mask

# An error comes again if it does so at this share of its size, or of the crossings of its level. A
# stuck bit folds the codes back, and so makes one of its jumps at only one crossing in three.
_ALIKE_SHARE = 0.25
# Only a bound on the time taken.
_MOST_BREAKS_TRIED = 32


def without_recurring(
    found: Outliers, record: Floats, residual: Floats, rad: list[float]
) -> Outliers:
    """Return the outliers that are not the converter's own.

    Among many slips a few recur by chance, and a faulty level is sometimes hit only once. So they
    are judged together: if most recur, only those twice as large as any that does are kept.
    """
    if not len(found.glitches) + len(found.breaks):
        return found
    taps = nulling_taps(rad)
    bends = np.convolve(residual, taps, "valid")
    passes = max(rad) * len(record) / np.pi if rad else np.inf
    stride = len(found.breaks) // _MOST_BREAKS_TRIED | 1
    glitch_recurs = _glitches_recur(found.glitches, record, bends, taps)
    break_recurs = _breaks_recur(found.breaks[::stride], record, bends, len(taps), passes)
    recurs = np.append(glitch_recurs, break_recurs.repeat(stride)[: len(found.breaks)])
    if recurs.mean() < 1 / 2:
        return found
    glitch_sizes, tried_sizes = np.abs(found.glitch_errors), found.break_sizes[::stride]
    least = 2 * np.append(glitch_sizes[glitch_recurs], tried_sizes[break_recurs]).max()
    return found.only(glitch_sizes > least, found.break_sizes > least)


def _glitches_recur(places: Ints, record: Floats, bends: Floats, taps: Floats) -> Mask:
    """Mark the glitches that most of the five samples with the nearest inputs share."""
    if not len(places):
        return np.zeros(0, dtype=bool)
    # Filtered forwards and backwards, each sample shows how far it is from its neighbours' course.
    errors = np.convolve(bends, taps[::-1]) / (taps @ taps)
    inputs = record - errors
    order, reach = np.argsort(inputs), len(taps) + 5
    ranks = np.searchsorted(inputs[order], inputs[places])
    others = order[(ranks[:, None] + np.arange(-reach, reach + 1)) % len(order)]
    distances = np.abs(inputs[others] - inputs[places, None])
    distances[np.abs(others - places[:, None]) < len(taps)] = np.inf
    nearest = np.take_along_axis(others, distances.argsort(axis=1)[:, :5], axis=1)
    shared = np.median(errors[nearest], axis=1) * np.sign(errors[places])
    return np.asarray(shared > _ALIKE_SHARE * np.abs(errors[places]))


def _breaks_recur(places: Ints, record: Floats, bends: Floats, taps: int, passes: float) -> Mask:
    """Mark the breaks at a level where the record often breaks when it crosses it.

    Noise crosses a flat top again and again, so no more crossings count than the signal's `passes`.
    """
    # For each step from one sample to the next, the largest bend that holds both.
    sizes = maximum_filter1d(np.pad(np.abs(bends), (taps - 2, taps - 2)), taps - 1)
    sizes = sizes[(taps - 1) // 2 :][: len(record) - 1]
    recurs = []
    for place in places.tolist():
        crossings = np.flatnonzero(np.diff(record > (record[place - 1] + record[place]) / 2))
        others = crossings[np.abs(crossings - place) >= taps]
        again = np.count_nonzero(sizes[others] > _ALIKE_SHARE * sizes[place - 1])
        recurs.append(again >= max(2, _ALIKE_SHARE * min(len(others), passes)))
    return np.array(recurs, dtype=bool)
