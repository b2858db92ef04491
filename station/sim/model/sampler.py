"""Errors of the sampling itself: the clock's jitter, and cores that take turns but differ."""

import numpy as np

from station.sim.design.schema import Sampler
from station.sim.model.arrays import Floats
from station.sim.model.draws import Draws


class Cores:
    """Those of one channel. The others are measured from the first."""

    def __init__(self, design: Sampler, lsb_v: float, draws: Draws) -> None:
        def errors(name: str, tolerance: float) -> Floats:
            return np.append(0.0, tolerance * draws.spreads(name, design.cores - 1))

        self.jitter_s = design.jitter_s
        self.skews_s = errors("core skew", design.core_skew_tolerance_s)
        self.gains = 1 + errors("core gain", design.core_gain_tolerance)
        self.offsets_v = errors("core offset", design.core_offset_tolerance_lsb * lsb_v)

    def sample(
        self, input_v: Floats, slopes_v_per_s: Floats, first: int, random: np.random.Generator
    ) -> Floats:
        """Return what they take of the samples from number `first` on."""
        core = np.arange(first, first + len(input_v)) % len(self.gains)
        late_s = self.skews_s[core] + self.jitter_s * random.standard_normal(len(input_v))
        return (input_v + slopes_v_per_s * late_s) * self.gains[core] + self.offsets_v[core]
