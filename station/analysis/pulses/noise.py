"""The noise on a pulse, and how much of it averaging removes."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from station.analysis.records import Floats, robust_rms

NOISE_SAMPLES = 1 << 16
"""These give the noise to under 1 %."""

# Noise is taken to be new after this many samples. That covers a corner at 1/50 of the rate.
_BLOCK_SAMPLES = 16
# From this much noise up, in codes, the mean of the rounded values is within 0.02 of the input.
_DITHERED_CODES = 0.4
# A wave of fewer codes than this is an ideal one of two or three values, and not a coarse one.
_FEWEST_CODES = 32
# This difference leaves 0.2 % of a wave at a tenth of the sample rate, against the noise.
_DIFFERENCE_ORDER = 6


@dataclass(frozen=True)
class PointNoise:
    """The noise on the points of a waveform."""

    rms: float
    correlated_points: float = 1.0
    """How many points it takes for the noise to be new."""
    resolution: float = 0.0
    """The error that averaging does not remove, as from a converter too quiet to dither itself."""

    @classmethod
    def of(cls, residual: Floats, flicker: float) -> "PointNoise":
        """Return the noise of samples that hold nothing else. `flicker` is the `flicker_step`."""
        rms, count = float(residual.std()), len(residual) // _BLOCK_SAMPLES
        correlated = 1.0
        if rms and count >= 4:
            blocks = residual[: count * _BLOCK_SAMPLES].reshape(count, -1)
            correlated = max(_BLOCK_SAMPLES * float(blocks.mean(axis=1).var()) / rms**2, 1)
        return cls(rms, correlated).rounded_to(flicker)

    def rounded_to(self, flicker: float) -> "PointNoise":
        """Return this noise, with the resolution of a converter whose step is `flicker`."""
        is_dithered = self.rms > _DITHERED_CODES * flicker
        return replace(self, resolution=0.0 if is_dithered else flicker / 2)

    def of_mean(self, points: float) -> float:
        """Return the rms noise on the mean of so many points."""
        return float(self.rms * min(self.correlated_points / max(points, 1), 1) ** 0.5)


def flicker_step(record: Floats, code: float) -> float:
    """Return the step by which a quiet record flickers: a code, or two where one is missing."""
    changes = np.abs(np.diff(record[:NOISE_SAMPLES]))
    changes = changes[(changes > 0) & (changes < 2.5 * code)]
    is_double = len(changes) > _FEWEST_CODES and np.mean(changes > 1.5 * code) > 0.6
    return float(min(2 * code if is_double else code, np.ptp(record) / _FEWEST_CODES))


def roughness_rms(samples: Floats) -> float:
    """Return the noise of samples that are mostly on edges and ringing. NaNs are left out."""
    sizes = np.abs(np.diff(samples, _DIFFERENCE_ORDER))
    sizes = sizes[~np.isnan(sizes)]
    gain = comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER) ** 0.5
    return robust_rms(sizes) / gain if len(sizes) else 0.0
