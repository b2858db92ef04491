"""How far apart the boards of two reels may lie, and how to find one reel among several."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from station.analysis.records import Floats, Mask
from station.population.screening import negligible
from station.text import first_few

FEWEST_OF_A_REEL = 3
"""Fewer boards than this that stand apart together are strays."""

# A normal sample of ten or more hardly ever has a gap of this many σ with three values beyond it.
# A split that is wrong does no harm, since screening then admits the rest again.
_GAP_SIGMAS = 4.0
# Fewer boards than this predict too little to start screening from.
_FEWEST_IN_CLUSTER = 5
# A channel has moved if it uses this share of its room. Screening allows about 6 σ, so it is some
# 3.5 σ, which most of a board's channels never reach by chance.
_MOVED_RATIO = 0.6
# Enough for every board of a usual learning.
_MOST_NAMED = 40


@dataclass(frozen=True)
class Tolerance:
    """How far each kind of part may be from its nominal value, in per cent."""

    resistors: float
    capacitors: float
    gain: float

    def __str__(self) -> str:
        parts = f"{self.resistors:g} % resistors, {self.capacitors:g} % capacitors"
        return f"{parts} and {self.gain:g} % gain"

    @property
    def log_time_constant(self) -> float:
        """How far apart the logarithms of two good products R × C may be."""
        return _end_to_end(self.resistors) + _end_to_end(self.capacitors)

    @property
    def log_gain(self) -> float:
        return _end_to_end(self.gain)


USUAL_TOLERANCE = Tolerance(resistors=1, capacitors=10, gain=1)
"""Of thick-film resistors and X7R capacitors. It tells other reels from wrong parts where the
fixture gives none, and never widens a limit."""


def _end_to_end(tolerance_pct: float) -> float:
    """The golden reel may lie at one end of the tolerance, and the next reel at the other."""
    return math.log((100 + tolerance_pct) / (100 - tolerance_pct))


def largest_cluster(values: Floats, least_sigma: float = 0.0) -> Mask:
    """Return the most boards that no clear gap divides. `values` has a board in each row."""
    columns = values.reshape(len(values), -1)
    kept = np.ones(len(values), dtype=bool)
    while (larger := _larger_side(columns[kept], max(least_sigma, negligible(values)))) is not None:
        kept[kept] = larger
    return kept


def of_other_reels(ratios: Floats, within: Mask, declared: Tolerance | None) -> Mask:
    """Return which of the boards that screening set apart are good ones of another reel.

    `ratios` are their deviations over those allowed, by channel. `within` marks the boards that the
    tolerance explains. If the fixture declares none, several boards must also have moved on most
    of their channels, which one wrong part would not cause.
    """
    is_moved = np.median(ratios, axis=1) > _MOVED_RATIO
    return within & bool(declared or np.count_nonzero(within & is_moved) >= FEWEST_OF_A_REEL)


def both_clusters(names: Sequence[str], apart: Collection[str]) -> str:
    """Return sentences that name the boards of each side, since either may be the good one."""
    sides = ([each for each in names if (each in apart) == is_apart] for is_apart in (True, False))
    return "Apart: {}. The others: {}.".format(*(first_few(each, _MOST_NAMED) for each in sides))


def _larger_side(columns: Floats, least_sigma: float) -> Mask | None:
    """Return the larger side of the clearest gap in any column, if that gap is clear."""
    count, ordered = len(columns), np.sort(columns, axis=0)
    clearest, larger = _GAP_SIGMAS, None
    for below in range(FEWEST_OF_A_REEL, count - FEWEST_OF_A_REEL + 1):
        sides = ordered[:below], ordered[below:]
        # Either side may be two reels itself, so the narrower one sets the scale.
        sigmas = [side.std(axis=0, ddof=1) for side in sides if len(side) >= _FEWEST_IN_CLUSTER]
        if not sigmas:
            continue
        gaps = (sides[1][0] - sides[0][-1]) / (np.min(sigmas, axis=0) + least_sigma)
        if gaps[column := gaps.argmax()] > clearest:
            is_low = columns[:, column] <= sides[0][-1, column]
            clearest, larger = gaps[column], is_low if 2 * below >= count else ~is_low
    return larger
