"""Tell whether records under different names are of one board that was left in the fixture.

There is one distance: how far a reading has moved, over how far it moves when one board is tested
twice. For two records, it is compared with the spread that the steps declare for boards, or with
that of the latest boards if it is smaller. For a whole lot, it is compared with the lot's own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import quantiles
from typing import NamedTuple

import numpy as np

from station.analysis.records import Floats
from station.population.prediction import normal_limit

# The chance that two different boards match. It is a fifth of one false warning in 1,000 boards,
# which leaves room for boards that are more alike than declared.
_FALSE_MATCH_CHANCE = 2e-4
# A trait that moved farther than this is another board's. Noise alone never reaches it, and it
# leaves room for several times the declared drift.
_FARTHEST_SIGMAS = 8.0
# A trait is evidence only if boards differ by this many times its own scatter. Each one adds its
# noise to the distance, and below about this it adds more than it tells.
_USEFUL_RATIO = 4.0
# Boards are taken to differ by at most this many times what one board's channels show. One
# reading is that far under its σ a quarter of the time, and then merely counts for less.
_SHOWN_SPREADS = 3.0
# The lower quartile of the gap between two normal readings. Four boards give a rough one.
_QUARTILE_GAP_SIGMAS, _FEWEST_BOARDS = 0.451, 4
# The chance that two records of one board in a lot are not counted as a pair.
_MISSED_PAIR_CHANCE = 0.01
# Different boards can match by chance. The pairs that are up to this many times too far apart to
# match show how often, and that many matches are discounted.
_NEARBY = 4.0
# A lot that amounts to more different boards than this is never refused. It is half the usual 30.
_SURELY_VARIED_BOARDS = 15
# One trait, such as an offset that the board zeroes by itself, could be alike on all boards.
_FEWEST_TRAITS = 2


class Trait(NamedTuple):
    """A reading that is far steadier than boards differ, as its departure from the ideal.

    `noise`, `drift` and `spread` are standard deviations: of one reading, of the change between
    two tests of one board, and between boards.
    """

    value: float
    noise: float
    drift: float
    spread: float
    jump: float = 0.0
    """A further change that a retest may or may not show, and which proves nothing."""
    is_shared: bool = False
    """Whether a board has one for all its channels, as it has one clock."""
    is_corrected: bool = False
    """Whether the step then takes it out, so that later steps see only how that was rounded."""


Fingerprint = dict[tuple[str, str], dict[str, Trait]]
"""By step and the trait's name, then by channel. Traits of different names are independent."""


@dataclass(frozen=True)
class Repeats:
    records: int
    worth_boards: float
    """Simpson's reciprocal index: k for k boards that were each tested equally often, and little
    more than 1 if most of the records are of one board."""
    largest_group: list[int]
    """The most records that measure as one board."""

    @property
    def lacks_spread(self) -> bool:
        return self.worth_boards <= min(self.records / 2, _SURELY_VARIED_BOARDS)


def retest_sigma(
    noise: Floats | float, other_noise: Floats | float, drift: Floats | float
) -> Floats:
    """Return the standard deviation of a reading's change between two tests of one board."""
    # The quieter record sets the tolerance, so that a noisy board does not match every other.
    return np.asarray(np.hypot(math.sqrt(2) * np.minimum(noise, other_noise), drift))


def is_one_board(before: Fingerprint, now: Fingerprint, lot: Sequence[Fingerprint] = ()) -> bool:
    """Return whether nothing has moved, and two boards would hardly ever agree so closely.

    `lot` has other boards that were tested lately, which may be more alike than was declared.
    """
    sizes, noises, spreads = [], [], []
    for (key, channel), new in _clearest_traits(now, also_in=before, lot=lot).items():
        old = before[key][channel]
        sigma, change = float(retest_sigma(old.noise, new.noise, new.drift)), new.value - old.value
        if abs(change) > _FARTHEST_SIGMAS * max(sigma, min(old.jump, new.jump)):
            return False
        # An RC oscillator's jump must not hide what the channels show.
        has_jumped = new.is_shared and abs(change) > _FARTHEST_SIGMAS * sigma
        if (spread := math.sqrt(2) * new.spread / sigma) > _USEFUL_RATIO and not has_jumped:
            sizes.append(change / sigma)
            noises.append(math.sqrt(2) * min(old.noise, new.noise) / sigma)
            spreads.append(spread)
    # Closer agreement than noise allows comes from rounding, and earns nothing.
    radius = max(math.hypot(*sizes), math.hypot(*noises))
    return bool(spreads) and _log_chance_within(radius, spreads) < math.log(_FALSE_MATCH_CHANCE)


def find_repeats(values: Floats, noise: Floats, drift: Floats | float) -> Repeats:
    """Compare every pair of records. `values` has a record in each row, and NaN matches nothing."""
    records, noise = len(values), np.broadcast_to(noise, values.shape)
    sigmas = [
        np.max(np.abs(values - own) / retest_sigma(noise, own_noise, drift), axis=1)
        for own, own_noise in zip(values, noise, strict=True)
    ]
    distances = np.array(sigmas) / normal_limit(_MISSED_PAIR_CHANCE / values.shape[1])
    np.fill_diagonal(distances, 0)
    same = distances <= 1
    by_chance = np.count_nonzero(~same & (distances <= _NEARBY)) / (_NEARBY - 1)
    return Repeats(
        records=records,
        worth_boards=records**2 / max(float(same.sum() - by_chance), records),
        largest_group=np.flatnonzero(same[same.sum(axis=1).argmax()]).tolist(),
    )


def lack_spread(lot: Sequence[Fingerprint]) -> bool:
    """Return whether the fingerprints of a lot amount to too few different boards."""
    fullest = max(lot, key=lambda each: sum(map(len, each.values())))
    # A converter that is too coarse to show how boards differ says nothing of them.
    places = [
        (key, channel)
        for (key, channel), trait in _clearest_traits(fullest, also_in=fullest).items()
        if fullest[key][channel].spread > _USEFUL_RATIO * max(trait.noise, trait.jump)
    ]
    if len({name for (_, name), _ in places}) < _FEWEST_TRAITS:
        return False
    absent = Trait(value=math.nan, noise=math.nan, drift=0.0, spread=0.0)
    traits = [[each.get(key, {}).get(channel, absent) for key, channel in places] for each in lot]
    values = np.array([[each.value for each in row] for row in traits])
    noise = np.array([[max(each.noise, each.jump) for each in row] for row in traits])
    # Calibrated boards may differ by less than one drifts, and must not be refused for that.
    return find_repeats(values, noise, drift=0.0).lacks_spread


def _clearest_traits(
    fingerprint: Fingerprint, also_in: Fingerprint, lot: Sequence[Fingerprint] = ()
) -> dict[tuple[tuple[str, str], str], Trait]:
    """Return each trait of each channel once, from the step that best tells boards apart."""
    found: dict[tuple[str, str], list[tuple[float, tuple[str, str], str, Trait]]] = {}
    for key, channels in fingerprint.items():
        in_lot = _spread_between([each[key] for each in lot if key in each])
        widest = min(_widest_spread(list(channels.values())), in_lot)
        for channel in channels.keys() & also_in.get(key, {}).keys():
            trait = channels[channel]._replace(spread=min(channels[channel].spread, widest))
            clarity = trait.spread / float(retest_sigma(trait.noise, trait.noise, trait.drift))
            place = key[1], "" if trait.is_shared else channel
            found.setdefault(place, []).append((clarity, key, channel, trait))
    return {(key, channel): trait for _, key, channel, trait in map(max, found.values())}


def _widest_spread(channels: Sequence[Trait]) -> float:
    """Return the most that boards can differ in a trait, to judge by one board's channels.

    Trimmed boards and locked clocks barely differ: they are ideal, or alike on all channels.
    """
    values = [each.value for each in channels]
    variance = sum(value**2 for value in values) / len(values)
    if len(values) > 1 and not channels[0].is_shared:
        mean = sum(values) / len(values)
        variance = min(variance, sum((value - mean) ** 2 for value in values) / (len(values) - 1))
    return _SHOWN_SPREADS * math.sqrt(variance)


def _spread_between(boards: Sequence[dict[str, Trait]]) -> float:
    """Return the σ of a trait between boards, by a quartile that a few faulty ones hardly raise."""
    gaps = [
        abs(one[channel].value - other[channel].value)
        for one, other in combinations(boards, 2)
        for channel in one.keys() & other.keys()
    ]
    if len(boards) < _FEWEST_BOARDS or len(gaps) < _FEWEST_BOARDS:
        return math.inf
    return quantiles(gaps)[0] / _QUARTILE_GAP_SIGMAS


def _log_chance_within(radius: float, spreads: Sequence[float]) -> float:
    """Return a bound on the chance that another board lies within `radius`, as a logarithm.

    It is the volume of that ball, times the peak density of the normal cloud of boards.
    """
    half = len(spreads) / 2
    log_volume = half * math.log(math.pi * radius**2) - math.lgamma(half + 1)
    return log_volume - sum(math.log(math.sqrt(2 * math.pi) * each) for each in spreads)
