"""How far parts from other reels can move one channel, for quantities to declare their room by."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from station.analysis.records import Floats
from station.golden.filter_model import COUPLING
from station.golden.front_end import FrontEnd
from station.population.reels import Tolerance
from station.source import Source

# A square wave is drawn from this many points, which resolve any overshoot that a frame shows.
_SQUARE_POINTS = 256


class Filter(NamedTuple):
    """A channel's filter, as its golden pulse responses show it."""

    front_end: FrontEnd
    square_hz: float
    spread: float
    """The largest relative σ of a time constant between the boards."""


@dataclass(frozen=True)
class OtherReels:
    """The changes are the most that parts within tolerance can make, either way."""

    tolerance: Tolerance
    source: Source
    filter: Filter | None
    loss_db: float
    """What the typical board loses of the step's tone."""

    @property
    def gain(self) -> float:
        """As a share, at any frequency that the filter passes whole."""
        return math.expm1(self.tolerance.log_gain)

    @property
    def time_constant(self) -> float:
        """As a share. A corner frequency moves by as much."""
        return math.expm1(self.tolerance.log_time_constant)

    @property
    def offset_lsb(self) -> float:
        """What the gain does at mid-scale, where that is not 0 V."""
        own = self.source.input
        return 0.0 if own.ac_coupled else self.gain * abs(own.mid_scale_v) / own.lsb_v

    @property
    def tone(self) -> float:
        """As a share of the step's tone."""
        filter_db = self.filter_db(self.source.stimulus.frequency_hz, self.loss_db)
        return float((1 + self.gain) * 10 ** (filter_db / 20) - 1)

    @property
    def noise(self) -> float:
        """As a share. Noise goes with the gain, and with the root of the bandwidth."""
        return math.expm1(self.tolerance.log_gain + self.tolerance.log_time_constant / 2)

    @property
    def delay_s(self) -> float:
        if not self.filter:
            return 0.0
        delay_s = self.filter.front_end.delay_rad / (2 * math.pi * self.filter.square_hz)
        return self.time_constant * delay_s

    @property
    def overshoot_pct(self) -> float:
        if not self.filter:
            return 0.0
        front_end, odd = self.filter.front_end, np.arange(1.0, _SQUARE_POINTS // 2, 2)
        harmonics = odd * self.source.stimulus.frequency_hz / self.filter.square_hz
        phases = np.exp(2j * np.pi * np.outer(odd, np.arange(_SQUARE_POINTS)) / _SQUARE_POINTS)
        squares = (front_end.response(harmonics, self._extremes) * 2 / (np.pi * odd) @ phases).imag
        golden, *others = squares.max(axis=1)
        return 100 * float(np.abs(np.subtract(others, golden)).max())

    def filter_db(self, frequency_hz: float, loss_db: float) -> float:
        """Return the change of the filter's gain at a frequency where it loses `loss_db`."""
        if not frequency_hz:
            return 0.0
        if not self.filter:
            # The loss of RC sections goes at most with the square of their time constants.
            return max(loss_db, 0) * math.expm1(2 * self.tolerance.log_time_constant)
        harmonic = np.array([frequency_hz / self.filter.square_hz])
        changes = np.abs(self.filter.front_end.change(harmonic, self._extremes))
        return float(np.abs(20 * np.log10(changes)).max())

    @cached_property
    def _extremes(self) -> Floats:
        """The golden filter's moves, which are none, and then each corner of the tolerance."""
        assert self.filter
        corners = list(product((-1, 1), repeat=len(self.filter.front_end.poles)))
        moves = np.pad(corners, ((1, 0), (COUPLING, 0)))
        return np.asarray(moves * self.tolerance.log_time_constant)
