"""Jitter, as the noise that a sine has where it is steep and lacks at its peaks."""

import numpy as np
from scipy.ndimage import median_filter

from station.analysis.records import Floats

BOUND_SIGMAS = 3
"""Noise carries an estimate this far to one side in about one record of a thousand."""

# This many samples give a variance to a quarter, and the line through all groups averages that.
_GROUP_SAMPLES = 32
# The line has two parameters, and its scatter needs several more points.
_LEAST_GROUPS = 8
# A group's variance is held to the median of this many of like steepness. Noise alone almost never
# takes it this many of its σ above that.
_NEIGHBOURS, _SPOILT_SIGMAS = 31, 8
# A tone at a simple fraction of the sample rate may be sampled at less than this range of slopes.
_LEAST_RANGE = 0.25


def slope_noise(rest: Floats, phases_rad: Floats) -> tuple[float, float]:
    """Return the variance that jitter adds where the tone is steepest, and the most it may be.

    `rest` is what a fit leaves. Amplitude noise is strongest at the peaks, so it never reads as
    jitter, but it hides as much. If it shows, the bound is all the noise on the slopes.
    """
    count = max(len(rest) // _GROUP_SAMPLES, _LEAST_GROUPS)
    # Samples of like phase have like codes, so a group's mean takes out the converter's own curve.
    groups = np.argsort(phases_rad)[: len(rest) // count * count].reshape(count, -1)
    steepness = (np.sin(phases_rad[groups]) ** 2).mean(axis=1)
    order = np.argsort(steepness)
    variances, steepness = rest[groups[order]].var(axis=1, ddof=1), steepness[order]
    scatter = (2 / (groups.shape[1] - 1)) ** 0.5

    # A glitch, or a step in the curve at mid-scale, spoils a few groups and not their neighbours.
    usual = np.maximum(median_filter(variances, _NEIGHBOURS, mode="mirror"), np.median(variances))
    is_sound = variances <= usual * (1 + _SPOILT_SIGMAS * scatter)
    variances, steepness = variances[is_sound], steepness[is_sound]
    if np.ptp(steepness) < _LEAST_RANGE or not variances.any():
        return 0.0, variances.max() / steepness.mean()

    # A variance scatters in proportion to its size, so the first line gives the second's weights.
    design = np.column_stack([np.ones_like(steepness), steepness])
    expected = np.ones_like(steepness)
    for _ in range(2):
        solver = np.linalg.pinv(design / expected[:, None]) / expected
        line = solver @ variances
        expected = np.maximum(design @ line, variances.mean() / 2)
    # Noise that is not Gaussian scatters more than theory says.
    scatter = max(scatter, np.std((variances - design @ line) / expected))
    at_peaks, added = line
    doubt = BOUND_SIGMAS * scatter * np.linalg.norm(solver[1] * expected)
    if added < -doubt:
        return 0.0, max(at_peaks + added, 0.0) + doubt
    return max(added, 0.0), max(added, 0.0) + doubt
