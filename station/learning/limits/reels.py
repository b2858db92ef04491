"""Room in the limits for other reels of parts, and what is to be said where they have none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from station.learning.limits.ranges import Range
from station.learning.limits.readings import Readings, RunPopulation
from station.population.reels import Tolerance
from station.quantities import Side

# Ordinary capacitors are sold to 5 % and resistors to 0.1 % at best, each taken as 3 σ. Boards that
# scatter under two thirds of that have not shown their parts' whole range.
_PARTS_TIME_CONSTANT_SIGMA, _PARTS_GAIN_SIGMA = 2 / 3 * 0.05 / 3, 2 / 3 * 0.001 / 3
# A limit's remark names other reels if they add this share to its room.
_NOTABLE_SHARE = 0.1


def for_other_reels(
    population: RunPopulation, readings: Readings, found: Range, tolerance: Tolerance | None
) -> Range:
    """Return the range with room for any reel within `tolerance`."""
    quantity, planned = readings.quantity, readings.planned
    if not (tolerance and quantity.reel_error and planned.sources):
        return found
    centre = float(quantity.to_linear(found.centre))
    room = max(
        quantity.reel_error(population.other_reels(planned, name, tolerance), centre)
        for name in (readings.channels[each] for each in found.channels)
    )
    # The scatter that the boards have shown is part of the tolerance, and is already allowed for.
    room = max(room - found.half_spread, 0)
    ends: dict[Side, float] = {}
    is_notable = False
    for side, end in found.ends.items():
        linear = float(quantity.to_linear(end))
        ends[side] = quantity.from_linear(linear + quantity.direction(side) * room)
        is_notable |= room > _NOTABLE_SHARE * abs(linear - centre)
    return replace(found, ends=ends, basis=found.basis + ", plus other reels" * is_notable)


def reel_warnings(population: RunPopulation, limited: Sequence[Readings]) -> list[str]:
    if population.plan.fixture.board.tolerance:
        has_tones = (
            each.quantity.gain and each.planned.sources[name].stimulus.shape == "sine"
            for each in limited
            for name in each.channels
            if name not in population.filters
        )
        if not any(has_tones):
            return []
        return [
            "no pulse step shows the filter, so a tone's limits leave room for other reels only "
            "if it is made of plain RC sections"
        ]
    if not (spread := _small_spread(population, limited)):
        return []
    return [
        f"the false-reject rate holds only for these reels of parts: the boards' {spread}, which "
        "is less than parts within tolerance do. Give tolerance_pct in the fixture's [board], or "
        "boards from the next reel may fail"
    ]


def _small_spread(population: RunPopulation, limited: Sequence[Readings]) -> str:
    """Return how little the boards differ, or nothing if that could be their parts' tolerance."""
    if population.filters:
        sigma = float(np.median([each.spread for each in population.filters.values()]))
        is_small = sigma < _PARTS_TIME_CONSTANT_SIGMA
        return f"time constants have a σ of {100 * sigma:.2g} %" if is_small else ""
    sigmas = [
        np.nanstd(each.gains, axis=0, ddof=1).mean() for each in limited if each.quantity.gain
    ]
    is_small = bool(sigmas) and max(sigmas) < _PARTS_GAIN_SIGMA
    return f"gains have a σ of {100 * max(sigmas):.2g} %" if is_small else ""
