"""An offset's slow movements. They depend on the board's age alone, so captures join up."""

import numpy as np

from station.sim.design.schema import Wander
from station.sim.model.arrays import Floats

# 1/f noise has the same power in each decade. It is made of tones, from Nyquist down.
_DECADES = 4
_TONES_A_DECADE = 24
# The row of popcorn jumps repeats after this many.
_JUMPS = 1024


class WanderingOffset:
    def __init__(self, design: Wander, rate_hz: float, seed: int) -> None:
        random, tones = np.random.default_rng(seed), _DECADES * _TONES_A_DECADE
        self.warm_up_v = design.warm_up_v
        self.popcorn_v, self.jumps_per_s = 0.0, 1.0
        self._warm_up_s = design.warm_up_s
        decades_down = (np.arange(tones) + random.random(tones)) / _TONES_A_DECADE
        self._tones_hz = rate_hz / 2 / 10**decades_down
        self._turns = random.random(tones)
        self._peak_v = design.flicker_v_per_decade * np.sqrt(2 / _TONES_A_DECADE)
        self._jumps = np.cumsum(random.exponential(size=_JUMPS))

    def at(self, ages_s: Floats) -> Floats:
        """Return the volts, this long after the power came."""
        turns = np.outer(ages_s, self._tones_hz) + self._turns
        flicker_v = self._peak_v * np.cos(2 * np.pi * turns).sum(axis=1)
        is_up = np.searchsorted(self._jumps, ages_s * self.jumps_per_s % self._jumps[-1]) % 2
        cold_v = self.warm_up_v * np.exp(-ages_s / self._warm_up_s)
        return np.asarray(flicker_v + self.popcorn_v * is_up - cold_v)
