"""Where a measurement of a new good board will lie, on each group of channels that are alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Floats, Ints
from station.learning.limits.readings import Readings
from station.population import tails
from station.population.pooling import alike_groups
from station.quantities import Quantity, Side

# A crystal's data sheet allows about this over temperature and life.
_CRYSTAL_PPM = 100.0
# A clock is measured against a generator. This one and the next may each be this far off.
_GENERATOR_PPM = 25.0
# A clock that scatters more than this is an RC oscillator. Those are trimmed, so their errors
# have hard edges, and are sold as good to about 2 %.
_RC_SIGMA_PPM, _RC_PPM = 1000.0, 20_000.0
# The textbook rule: below this mean, a Poisson count is too lopsided for a limit in deviations.
_SMALL_COUNT = 30
# A step takes more samples, or gives no verdict, while a value is within 1.25 times its
# uncertainty of a limit. So limits keep this many times the uncertainty clear of the worst board.
_CLEARANCE = 1.5
# The chance that one test splits a channel from others like it, which costs only a wider limit.
_WRONG_SPLIT = 5e-4
# Limits from ten boards or more are hardly ever farther out than this many deviations. So a σ that
# many times smaller than the least room moves none.
_WIDEST_SIGMAS = 10
# A least margin in samples is the most that timing an edge may need. Boards that scatter far less
# were timed better, and get this many σ of their noisiest channel. 30 boards give about 5 anyway.
_TIMING_SIGMAS = 6
# They always get this share of it, since timing has rare errors of up to 3e-4 samples at any σ.
_FINEST_TIMING_SHARE = 0.05
# Pooling channels may widen a limit by this share of the least room, for a shorter file.
_HARMLESS_ROOM_SHARE = 1 / 3
# A constant reading needs a limit of some width, and any will do.
_ANY_WIDTH = 1e-6
_ONE_STEP = "its scatter and one step of the reading"


@dataclass(frozen=True)
class Range:
    """Where good boards lie on some channels, in the measurement's own unit."""

    channels: list[int]
    centre: float
    ends: dict[Side, float]
    seen: str
    """The readings' mean and σ, in words."""
    basis: str
    """The rules that set the ends, in words."""
    half_spread: float
    """Half the distance from the lowest good reading to the highest, on the linear scale."""


def predicted_ranges(
    readings: Readings, channels: Sequence[int], chance: float, boards: Ints | None = None
) -> list[Range]:
    """Return the ranges that a new good channel leaves with `chance` on each side.

    They hold for the generator that the boards were tested with.
    """
    rows = slice(None) if boards is None else boards
    values, stated = readings.values[rows], readings.uncertainties[rows]
    linear = readings.quantity.to_linear(values)
    # The generator's errors weigh differently on another range, so its limits differ anyway.
    by_allowance: dict[tuple[float, float], list[int]] = {}
    for channel in channels:
        by_allowance.setdefault(_allowances(readings, channel), []).append(channel)
    ranges, timing_s = [], _timing_margin_s(readings, values[:, channels])
    for (_, own_margin), own in by_allowance.items():
        margin = max(readings.quantity.least_margin, own_margin, timing_s)
        quantity = replace(readings.quantity, least_margin=margin)
        least = _least_room(readings, quantity, float(np.abs(linear[:, own].mean(axis=0)).min()))
        for places in _alike(linear[:, own], least):
            group = [own[place] for place in places]
            found = _range_of(readings, quantity, values[:, group], stated[:, group], chance)
            ranges.append(replace(found, channels=group))
    return sorted(ranges, key=lambda each: each.channels)


def _timing_margin_s(readings: Readings, values: Floats) -> float:
    """Return the least margin of a time between samples, which all the channels share."""
    most_s = readings.quantity.least_margin_samples / readings.planned.board.sample_rate_hz
    sigma_s = float(values.std(axis=0, ddof=1).max(initial=0))
    return min(max(_TIMING_SIGMAS * sigma_s, _FINEST_TIMING_SHARE * most_s), most_s)


def _alike(values: Floats, least_room: float) -> list[list[int]]:
    """Group the channels, ignoring what is small beside the room that a limit will have anyway."""
    least_sigma, harmless = least_room / _WIDEST_SIGMAS, _HARMLESS_ROOM_SHARE * least_room
    return alike_groups(values[..., None], _WRONG_SPLIT, least_sigma, harmless)


def _range_of(
    readings: Readings, quantity: Quantity, values: Floats, stated: Floats, chance: float
) -> Range:
    """Return the range of one group. Each end is the farthest that any rule asks for."""
    linear = quantity.to_linear(values)
    scatter = tails.Scatter.of(linear)
    mean = float(linear.mean())
    least = _least_room(readings, quantity, abs(mean))
    ends, how = {}, []
    for side in quantity.sides:
        way = quantity.direction(side)
        sigmas = scatter.sigmas(chance, way, _least_skew(quantity, linear, way))
        in_amplitude = " in amplitude" if quantity.per_decade else ""
        candidates = {
            f"{sigmas:.1f} σ{in_amplitude}": scatter.edge(way) + way * sigmas * scatter.sigma
        }
        if quantity.is_clock:
            candidates = _clock_end(readings, linear, way, chance) or candidates
        elif quantity.per_decade:
            candidates |= _coarse_level_end(quantity, values, side, *candidates.values())
        else:
            candidates |= _coarse_ends(readings, linear, way, chance, *candidates.values())
        candidates["the least margin"] = scatter.edge(way) + way * least
        farthest = quantity.to_linear(values + (1 if side == "high" else -1) * _CLEARANCE * stated)
        candidates["the worst board and its uncertainty"] = way * float((way * farthest).max())
        if times := quantity.least_limit_uncertainties:
            least_limit = times * _CLEARANCE * stated.max()
            candidates["the least that the step can judge"] = way * least_limit
        reason = max(candidates, key=lambda key: way * candidates[key])
        ends[side] = quantity.from_linear(float(candidates[reason]))
        how.append(reason)
    if len(set(how)) > 1:
        how = [f"{how[0]} below", f"{how[1]} above"]
    centre, basis = quantity.from_linear(mean), ", ".join(dict.fromkeys(how))
    half_spread = float(np.ptp(linear, axis=0).min()) / 2
    return Range([], centre, ends, _seen(centre, values), basis, half_spread)


def _least_skew(quantity: Quantity, values: Floats, way: int) -> float:
    """Return the skewness to allow for. A reading that cannot cross zero is taken as log-normal."""
    is_bounded = (way * values >= 0).all() and values.any()
    if (
        not (quantity.skew and is_bounded)
        or quantity.per_decade
        or quantity.is_count
        or quantity.is_skew_known
    ):
        return quantity.skew
    return max(quantity.skew, tails.log_normal_skew(values))


def _least_room(readings: Readings, quantity: Quantity, size: float) -> float:
    """Return the least margin of a limit on the linear scale, for a mean of this `size` there."""
    if quantity.is_clock:
        return (_CRYSTAL_PPM + 2 * _GENERATOR_PPM) * _per_ppm(readings, size)
    margin = quantity.least_margin
    if quantity.per_decade:
        margin = size * (10 ** (margin / quantity.per_decade) - 1)
    return max(margin, quantity.least_margin_pct / 100 * size)


def _per_ppm(readings: Readings, mean: float) -> float:
    """Return what 1 ppm of the clock is in the reading's unit."""
    return 1.0 if readings.unit == "ppm" else 1e-6 * mean


def _clock_end(readings: Readings, values: Floats, way: int, chance: float) -> dict[str, float]:
    """Return the limit for a trimmed RC oscillator, for which Student's is twice too wide."""
    boards = values.mean(axis=1)
    per_ppm = _per_ppm(readings, float(boards.mean()))
    if boards.std() < _RC_SIGMA_PPM * per_ppm or not tails.could_be_uniform(boards):
        return {}
    middle = (boards.min() + boards.max()) / 2
    bounded = np.ptp(values) / 2 + tails.uniform_reach(boards, chance)
    scatter = tails.Scatter.of(values)
    usual = min(_RC_PPM * per_ppm, scatter.sigmas(chance, way, 0) * scatter.sigma)
    return {"the edges of a trimmed oscillator": float(middle + way * max(bounded, usual))}


def _coarse_ends(
    readings: Readings, values: Floats, way: int, chance: float, end: float
) -> dict[str, float]:
    """Return the ends for readings that come in steps, whose scatter may not show at all."""
    ends = {_ONE_STEP: end + way * _step_of(readings.quantity, values)}
    is_count = not readings.unit and (values % 1 == 0).all() and values.min() >= 0
    if is_count and way > 0 and values.mean() < _SMALL_COUNT:
        ends["a Poisson count"] = tails.count_limit(values, chance)
    return ends


def _coarse_level_end(
    quantity: Quantity, levels: Floats, side: Side, end: float
) -> dict[str, float]:
    """Return the end, as an amplitude, for levels that come in steps, such as whole decibels."""
    if not (step := _step_of(quantity, levels)):
        return {}
    level = quantity.from_linear(end) + (step if side == "high" else -step)
    return {_ONE_STEP: float(quantity.to_linear(level))}


def _step_of(quantity: Quantity, values: Floats) -> float:
    """Return the step between readings, which is zero for continuous ones that scatter."""
    if quantity.resolution is None:
        return tails.resolution_of(values)
    return quantity.resolution or (0.0 if np.ptp(values) else _ANY_WIDTH)


def _allowances(readings: Readings, channel: int) -> tuple[float, float]:
    """Return how the generator's errors weigh on a channel, and the least margin of its range."""
    source = readings.planned.sources.get(readings.channels[channel])
    if source is None:
        return 0.0, 0.0
    quantity = readings.quantity
    margin = quantity.least_margin_on(source.input) if quantity.least_margin_on else 0.0
    return quantity.level_allowance(source, 1.0) + quantity.impurity(source).size, margin


def _seen(centre: float, values: Floats) -> str:
    if not np.ptp(values):
        return f"all read {centre:.6g}"
    sigma = float(values.std(ddof=1))
    shown = round(centre, 1 - math.floor(math.log10(sigma))) + 0.0
    return f"mean {shown:.7g}, σ {float(f'{sigma:.2g}'):g}"
