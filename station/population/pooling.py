"""Group the channels that are alike enough to share one limit or one window."""

import numpy as np
from scipy import special

from station.analysis.records import Floats
from station.population.prediction import hotelling_limit, student_limit
from station.population.screening import negligible

# Many boards can prove a difference that is too small to matter. These two are a judgement: below
# them, the degrees of freedom that pooling gains are worth more than the width that it adds.
_HARMLESS_SIGMAS = 1.5
_HARMLESS_SPREAD_RATIO = 1.5


def alike_groups(
    values: Floats, chance: float, least_sigma: float, harmless_difference: float = 0.0
) -> list[list[int]]:
    """Return every channel's index once, in groups whose means and variances agree.

    `values` is indexed by board, channel and quantity. A channel is split from a group only if it
    differs both significantly and by enough to matter. Each of three tests does that by mistake
    with `chance`. Scatter under `least_sigma` does not matter, and nor do means that are within
    `harmless_difference`.
    """
    means = values.mean(axis=0)
    deviations = values - means
    least_variance = max(least_sigma, negligible(values)) ** 2

    def belongs(channel: int, group: list[int]) -> bool:
        if _variances_differ(deviations[:, channel], deviations[:, group], least_variance, chance):
            return False
        apart = means[group] - means[channel]
        return np.abs(apart).max() <= harmless_difference or not _means_differ(
            apart, deviations[:, [channel, *group]], least_variance, chance / len(group)
        )

    groups: list[list[int]] = []
    for channel in np.argsort(means[:, 0], kind="stable").tolist():
        if group := next((each for each in groups if belongs(channel, each)), None):
            group.append(channel)
        else:
            groups.append([channel])
    return sorted(map(sorted, groups))


def _variances_differ(own: Floats, group: Floats, least_variance: float, chance: float) -> bool:
    """Compare a channel's variance with a group's, by an F test of each quantity."""
    boards, channels, size = group.shape
    variances = own.var(axis=0, ddof=1), group.var(axis=0, ddof=1).mean(axis=0)
    ratios = np.divide(*np.maximum(variances, least_variance))
    below = special.fdtr(boards - 1, (boards - 1) * channels, ratios)
    is_significant = np.minimum(below, 1 - below) < chance / (2 * size)
    matters = np.maximum(ratios, 1 / ratios) > _HARMLESS_SPREAD_RATIO**2
    return bool((is_significant & matters).any())


def _means_differ(apart: Floats, deviations: Floats, least_variance: float, chance: float) -> bool:
    """Test each row of differences in means, by Student's and Hotelling's two-sample tests."""
    boards, channels, size = deviations.shape
    dof = (boards - 1) * channels
    rows = deviations.reshape(-1, size)
    covariance = rows.T @ rows / dof + least_variance * np.eye(size)
    worst = np.max(np.abs(apart) / np.sqrt(np.diag(covariance)))
    tests = [(worst, float(student_limit(chance / size, dof)))]
    if dof > size:
        squares = (apart.T * np.linalg.solve(covariance, apart.T)).sum(axis=0)
        tests.append((np.sqrt(squares.max()), hotelling_limit(chance, size, dof)))
    error = np.sqrt(2 / boards)
    return any(sigmas > max(limit * error, _HARMLESS_SIGMAS) for sigmas, limit in tests)
