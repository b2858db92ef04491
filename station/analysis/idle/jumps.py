"""Find popcorn jumps: places where a steady level steps, and stays.

Each span compares the mean after every place with the mean before it. That difference is judged
by its own scatter elsewhere in the record, so filtered or 1/f noise needs no model.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import stdtrit

from station.analysis.records import Floats, Ints, robust_rms

# A longer span gains nothing against 1/f noise.
_SPANS = (2, 4, 8, 16, 32, 64)
_FEWEST_SPANS = 8
# The chance of a false jump in one record, for each span. `benchmarks/noise.py` measures the sum.
_FALSE_CHANCE = 1e-4
# What lies this far out may be a jump, and is no measure of the noise.
_SUSPECT_SIGMAS = 5


def find_jumps(record: Floats, code_size: float) -> Ints:
    """Return the first sample after each jump."""
    sums = np.cumsum(np.r_[0, record - record.mean()])
    is_jump = np.zeros(len(record) + 1, dtype=bool)
    for span in _SPANS:
        if _FEWEST_SPANS * span > len(record):
            break
        means = (sums[span:] - sums[:-span]) / span
        steps = means[span:] - means[:-span]
        is_known = maximum_filter1d(is_jump, 2 * span + 1)[span:-span]
        if np.count_nonzero(~is_known) < 2 * span:
            break
        # A quantiser that sticks turns the least movement into a step of one code.
        least = _least_step(steps[~is_known], span, code_size) + code_size
        # A warm-up or a slow wave steps about as far one span earlier or later.
        beside = np.pad(steps, span, mode="edge")
        before, after = beside[: -2 * span], beside[2 * span :]
        excess = np.abs(steps - steps.clip(np.minimum(before, after), np.maximum(before, after)))
        sizes = np.abs(steps - np.median(steps)) * ~is_known
        is_peak = (sizes > least) & (excess > sizes / 2)
        is_peak &= sizes == maximum_filter1d(sizes, 2 * span - 1)
        for place in (np.flatnonzero(is_peak) + span).tolist():
            if _holds(record, place, span, sizes[place - span]):
                is_jump[place] = not is_jump[place - span : place].any()
    return np.flatnonzero(is_jump)


def _least_step(steps: Floats, span: int, code_size: float) -> float:
    """Return the size that noise alone does not give to any of these steps."""
    sizes = np.abs(steps - np.median(steps))
    is_suspect = sizes > _SUSPECT_SIGMAS * robust_rms(sizes) + code_size
    usual = sizes[~maximum_filter1d(is_suspect, span + 1)]
    if len(usual) <= span:
        return np.inf
    # Steps that overlap are not independent, so their scatter is known only as well as this.
    sigmas = -stdtrit(len(usual) / span, _FALSE_CHANCE / (2 * len(steps)))
    return float(sigmas * np.sqrt(np.mean(usual**2)))


def _holds(record: Floats, place: int, span: int, size: float) -> bool:
    """Return whether the medians step too. One wild sample moves only a mean."""
    before, after = record[max(place - span - 1, 0) : place], record[place : place + span + 1]
    return bool(abs(np.median(after) - np.median(before)) > size / 2)
