"""From predicted ranges to round limits that hold for any generator in specification."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Floats
from station.config.limits import Limit
from station.learning.limits.ranges import Range, predicted_ranges
from station.learning.limits.readings import Readings, RunPopulation
from station.learning.limits.reels import for_other_reels
from station.quantities import Side
from station.source import Source

# Rounding gives away at most this share of the room between the mean and a limit.
_ROUNDING_SHARE = 0.2
# A channel takes the limit of others if that gives it at most this many times its own room.
_SHARED_ROOM = 1.35


@dataclass(frozen=True, eq=False)
class ProposedLimit:
    step: str
    name: str
    unit: str
    channels: tuple[str, ...]
    limit: Limit
    values: Floats
    """The readings of every board on these channels, flattened. Empty for text."""
    basis: str
    """How the limit was reached."""
    from_data_sheet: bool = False
    """Whether the engineer should replace it with the specification."""


def number_limits(
    population: RunPopulation,
    readings: Readings,
    channels: Sequence[int],
    chance: float,
    ac_coupled: Collection[str],
) -> list[ProposedLimit]:
    """Return limits that a new good channel fails with at most `chance` on each side."""
    ranges, tolerance = [], population.plan.fixture.board.tolerance
    for is_ac_coupled in (False, True):
        own = [
            each for each in channels if (readings.channels[each] in ac_coupled) == is_ac_coupled
        ]
        for predicted in predicted_ranges(readings, own, chance):
            found = for_other_reels(population, readings, predicted, tolerance)
            ranges.append(_rounded(readings, _for_any_generator(readings, found, is_ac_coupled)))
    return [
        ProposedLimit(
            readings.step,
            readings.name,
            readings.unit,
            tuple(readings.channels[each] for each in found.channels),
            Limit(low=found.ends.get("low"), high=found.ends.get("high")),
            readings.values[:, found.channels].ravel(),
            f"{found.seen}: {found.basis}",
            readings.quantity.is_specified,
        )
        for found in _shared(ranges)
    ]


def _for_any_generator(readings: Readings, found: Range, is_ac_coupled: bool) -> Range:
    source = readings.planned.sources.get(readings.channels[found.channels[0]])
    if source is None:
        return found
    if is_ac_coupled:
        source = replace(source, input=replace(source.input, ac_coupled=True))
    ends, basis, quantity = {}, found.basis, readings.quantity
    impurity = quantity.impurity(source)
    for side, end in found.ends.items():
        way = 1 if side == "high" else -1
        # The boards' generator may be off one way and the next the other, so errors count twice.
        # Noise only ever adds, so the next generator's counts once.
        impure = quantity.grown(end, 2 * impurity.distortion, impurity.noise)
        level = _level_allowance(readings, source, found.centre, way)
        ends[side] = impure + way * level
    moved = (abs(ends[side] - end) / abs(end - found.centre) for side, end in found.ends.items())
    if max(moved) > _ROUNDING_SHARE / 2:
        larger = "noise" if impurity.noise > impurity.distortion else "distortion"
        basis += ", plus the generator's " + (larger if len(ends) == 1 else "accuracy")
    return replace(found, ends=ends, basis=basis)


def _level_allowance(readings: Readings, source: Source, centre: float, way: int) -> float:
    """Return the room for the next generator's error, and for that of the boards' generator."""
    next_error = own_error = readings.quantity.level_allowance(source, centre)
    if readings.quantity.is_offset:
        own_error = float(np.clip(-way * centre, 0, next_error))
    return next_error + own_error


def _rounded(readings: Readings, found: Range) -> Range:
    ends: dict[Side, float] = {}
    for side, end in found.ends.items():
        decimals = -math.floor(math.log10(_ROUNDING_SHARE * abs(end - found.centre)))
        if readings.quantity.is_count:
            decimals = min(decimals, 0)
        scaled = round(end * 10.0**decimals, 6)
        outer = math.ceil(scaled) if side == "high" else math.floor(scaled)
        ends[side] = round(outer / 10.0**decimals, decimals) + 0.0
    if ends.get("low", math.inf) < (lowest := readings.quantity.lowest_limit):
        why = "good boards come close to the lowest possible value, so only that value fails"
        return replace(found, ends=ends | {"low": lowest}, basis=why)
    return replace(found, ends=ends)


def _shared(ranges: list[Range]) -> list[Range]:
    """Merge each range into a slightly wider one that holds it, to keep the limits file short."""
    kept: list[Range] = []
    for found in sorted(ranges, key=_width, reverse=True):
        for place, wider in enumerate(kept):
            if all(1 <= _room_ratio(wider, found, side) <= _SHARED_ROOM for side in found.ends):
                channels = sorted(wider.channels + found.channels)
                kept[place] = replace(wider, channels=channels)
                break
        else:
            kept.append(found)
    return sorted(kept, key=lambda each: each.channels)


def _width(found: Range) -> float:
    """Return a figure that is larger for a range that holds another, with one end or two."""
    return found.ends.get("high", 0.0) - found.ends.get("low", 0.0)


def _room_ratio(wider: Range, own: Range, side: Side) -> float:
    return (wider.ends[side] - own.centre) / (own.ends[side] - own.centre or math.inf)
