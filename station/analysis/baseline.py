"""Whether the baseline of a record with no signal is still moving."""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from station.analysis.records import Floats, as_rows
from station.analysis.thresholds import SURE_SIGMAS

# Movement that adds under 2 % to the rms is not worth waiting for.
_LEAST_POWER_SHARE = 0.04


def baseline_movement(samples: ArrayLike) -> Floats:
    """Return the rms of each record's slope and bend, signed as its slope, or 0 if it is steady.

    The bend counts so that hum is not taken for steady when it is caught at its crest.
    """
    rows = as_rows(samples)[0].astype(float)
    length = rows.shape[1]
    basis = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, length), 2))[0][:, 1:]
    rows -= rows.mean(axis=1, keepdims=True)
    slope, bend = (rows @ basis).T
    moving = (slope**2 + bend**2) / length
    noise = np.maximum(rows.var(axis=1) - moving, 0)
    threshold = noise * max(SURE_SIGMAS**2 / length, _LEAST_POWER_SHARE)
    rising = slope * basis[-1, 0] > 0
    return np.where(moving > threshold, np.where(rising, 1, -1) * np.sqrt(moving), 0.0)
