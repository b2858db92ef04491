"""The traits that tell one board from another: how far each drifts, and how far boards differ.

Steps that measure the same trait give it the same name, so that it counts as evidence only once.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from station.config.board import Board, InputRange
from station.config.limits import Limit
from station.population.same_board import Trait
from station.quantities import Values
from station.runs import Trace

# Each pair is two standard deviations: the drift between two tests of one board, which is about
# what 1 K does, and the least spread of good boards. An offset has a pair in LSB, and another as a
# share of full scale for fine converters, whose amplifiers decide it. The larger applies.
_GAIN_DRIFT, _GAIN_SPREAD = 15e-6, 1e-3
_CRYSTAL_DRIFT, _CRYSTAL_SPREAD = 0.2e-6, 10e-6
_TIME_CONSTANT_DRIFT, _TIME_CONSTANT_SPREAD = 100e-6, 0.01
_OFFSET_DRIFT_LSB, _OFFSET_SPREAD_LSB = 0.02, 1.0
_OFFSET_DRIFT_SHARE, _OFFSET_SPREAD_SHARE = 0.5e-6, 30e-6
# No crystal is this far off. An RC oscillator drifts more, and jumps with its supply.
_RC_ERROR, _RC_DRIFT, _RC_JUMP = 300e-6, 5e-6, 60e-6
# A limit on the clock is taken to be at most this many of its standard deviations wide. A learned
# one is about 10, and too large a figure only makes the clock count for less.
_SPREADS_IN_A_LIMIT = 40
# An AC-coupled channel shows less than this of a DC step: only a tail, which is no steady trait.
_LEAST_DC_GAIN = 0.5
# With no more noise than rounding has, a converter sticks on one code and averaging gains nothing.
_DITHERING_NOISE_LSB, _ROUNDING_LSB = 0.3, 12**-0.5

Traits = dict[str, Trait]


@dataclass(frozen=True)
class StoredChannel:
    """What a run keeps of one step on one channel, and the conditions that it was made under."""

    values: Values
    trace: Trace | None
    board: Board
    input: InputRange
    limits: Mapping[str, Limit]


def offset_drift_lsb(own: InputRange) -> float:
    return max(_OFFSET_DRIFT_LSB, _OFFSET_DRIFT_SHARE * own.converter.codes)


def offset_spread_lsb(own: InputRange) -> float:
    return max(_OFFSET_SPREAD_LSB, _OFFSET_SPREAD_SHARE * own.converter.codes)


def noise_of_mean_lsb(noise_lsb: float, samples: int) -> float:
    return noise_lsb / samples**0.5 if noise_lsb > _DITHERING_NOISE_LSB else _ROUNDING_LSB


def offset(own: InputRange, offset_lsb: float, noise_lsb: float, jump_lsb: float = 0.0) -> Traits:
    spread_lsb = offset_spread_lsb(own)
    return {"offset": Trait(offset_lsb, noise_lsb, offset_drift_lsb(own), spread_lsb, jump_lsb)}


def gain(ratio: float, noise: float, jump: float = 0.0) -> Traits:
    """Return the trait of a gain that is ideally 1. `noise` and `jump` are shares of it."""
    size = abs(ratio)
    drift, spread = size * _GAIN_DRIFT, size * _GAIN_SPREAD
    return {"gain": Trait(ratio - 1, size * noise, drift, spread, size * jump)}


def dc_gain(ratio: float, noise_lsb: float, span_lsb: float) -> Traits:
    """Return the trait of a gain from two DC levels, each of which has `noise_lsb`."""
    return gain(ratio, math.sqrt(2) * noise_lsb / span_lsb) if abs(ratio) > _LEAST_DC_GAIN else {}


def filter_shape(departure: float, noise: float) -> Traits:
    """Return the trait of a figure that changes in proportion to the filter's time constants."""
    drift, spread = departure * _TIME_CONSTANT_DRIFT, departure * _TIME_CONSTANT_SPREAD
    return {"filter": Trait(departure, noise, drift, spread)}


def clock(error: float, noise: float, limit_ppm: Limit | None) -> Traits:
    """Return the trait of a clock that is off by the share `error`: a crystal's, or an RC's."""
    drift, spread, jump = _CRYSTAL_DRIFT, _CRYSTAL_SPREAD, 0.0
    if abs(error) >= _RC_ERROR:
        jump = _RC_JUMP
        # It may be a crystal with a wrong nominal rate, unless the limits expect boards to differ.
        if limit_ppm and limit_ppm.low is not None and limit_ppm.high is not None:
            expected = min(limit_ppm.high, -limit_ppm.low) * 2e-6 / _SPREADS_IN_A_LIMIT
            if expected > _RC_ERROR:
                drift, spread = _RC_DRIFT, expected
    return {"clock": Trait(error, noise, drift, spread, jump, is_shared=True)}
