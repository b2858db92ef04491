"""Choose between two readings of the same samples, by how well each can be predicted.

A wrong sign, byte order or arrangement puts jumps into a signal. Linear prediction sees those at
any frequency, where the size of the steps would favour the wrong reading of a fast sine.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from station.analysis.records import Floats

# Two terms predict a tone exactly, and a record may hold two tones.
_ORDER = 4
# Only a bound on the time taken.
_MOST_WINDOWS = 4096
SHORTEST_PREDICTED = 32
"""With fewer samples than this, a predictor fits anything."""


def prediction_errors(values: Floats, order: int = _ORDER, stride: int = 1) -> Floats:
    """Return the error of a least-squares predictor, for the values from index `order` on.

    `values` may have several stretches of one signal as its rows.
    """
    windows = sliding_window_view(values, order + 1, axis=-1).reshape(-1, order + 1)[::stride]
    windows = windows - windows.mean(axis=0)
    past, present = windows[:, :-1], windows[:, -1]
    return np.asarray(present - past @ np.linalg.lstsq(past, present)[0])


def unpredicted_rms(values: Floats) -> float:
    """Return what prediction leaves of finite `values`, from places all along them."""
    if len(values) < SHORTEST_PREDICTED:
        return float(np.abs(np.diff(values)).sum())
    return float(prediction_errors(values, stride=len(values) // _MOST_WINDOWS | 1).std())


def is_smoother(values: Floats, other: Floats) -> bool:
    """Return whether `values` make a likelier signal than `other`, a second reading of them."""
    if np.ptp(values - other) == 0:
        return False
    if is_far_smoother(other, values):
        return False
    steps, other_steps = np.abs(np.diff(values)).sum(), np.abs(np.diff(other)).sum()
    return bool(steps < other_steps) or is_far_smoother(values, other)


def is_far_smoother(values: Floats, other: Floats) -> bool:
    """Return whether prediction leaves under half as much of `values` as of `other`."""
    # A tenth of a code keeps rounding from deciding between two perfect predictions.
    return 2 * unpredicted_rms(values) + 0.1 < unpredicted_rms(other)
