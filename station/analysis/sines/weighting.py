"""The A-weighting curve of IEC 61672-1."""

from functools import lru_cache

import numpy as np
from scipy.fft import rfftfreq

from station.analysis.records import Floats

# From the standard.
_POLES_HZ = (20.599, 107.653, 737.862, 12194.217)


def a_weight(frequency_hz: Floats) -> Floats:
    """Return the curve as a ratio of powers, which is 1 at 1 kHz."""

    def curve(squared: Floats | float) -> Floats:
        lowest, low, high, highest = (squared + pole_hz**2 for pole_hz in _POLES_HZ)
        return np.asarray(np.square(squared * squared / (lowest * highest)) / (low * high))

    return np.asarray(curve(frequency_hz**2) / curve(1e6))


@lru_cache(maxsize=2)
def a_weights_of_bins(fft_size: int, sample_rate_hz: float) -> Floats:
    return a_weight(np.asarray(rfftfreq(fft_size, 1 / sample_rate_hz), dtype=float))
