"""Prediction limits for one measurement whose distribution may be skewed, uniform or a count.

Values are on the measurement's linear scale, and are indexed by board and channel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from station.analysis.records import Floats
from station.population.prediction import Spread, normal_limit, student_limit

# The chance that a uniform sample is wrongly found not to be uniform.
_NOT_BOUNDED_CHANCE = 0.005
# Wilson and Hilferty's approximation holds up to about this skewness. Under the least, it is the
# normal distribution to within rounding, and would divide by nearly zero.
_LEAST_SKEW, _MOST_SKEW = 1e-3, 3.0


@dataclass(frozen=True)
class Scatter:
    """The predictive distribution of a new channel. Each has its own mean, and all share a σ."""

    means: Floats
    sigma: float
    dof: float
    skew: float
    skew_error: float

    @classmethod
    def of(cls, values: Floats) -> "Scatter":
        boards, channels = values.shape
        means = values.mean(axis=0)
        deviations = values - means
        if not np.ptp(values, axis=0).any():
            return cls(values[0], 0.0, boards - 1, 0.0, 0.0)
        scale = float(np.sqrt((deviations**2).mean()))
        spread = Spread.of(deviations[:, :, None] / scale)
        # `Spread` assumes one mean for all, and here each channel's mean costs a degree of freedom.
        within = (spread.within**2).sum() * (boards + 1) / (boards - 1)
        sigma = scale * float(np.sqrt((spread.between**2).sum() + within))
        dof = min(float(spread.dof()[0]), (boards - 1) * channels)
        skew = float(((deviations / scale) ** 3).mean())
        return cls(means, sigma, dof, skew, float(np.sqrt(6 / (dof + 4))))

    def edge(self, direction: int) -> float:
        """Return the mean of the channel that lies farthest that way."""
        return float(self.means.max() if direction > 0 else self.means.min())

    def sigmas(self, chance: float, direction: int, least_skew: float) -> float:
        """Return how many deviations out a new value lies with `chance`, on one side.

        It is Student's limit, stretched by as much as a gamma distribution of this skewness has a
        longer tail than a normal one (Wilson and Hilferty).
        """
        student = float(student_limit(2 * chance, self.dof))
        skew = min(max(least_skew, direction * self.skew - self.skew_error), _MOST_SKEW)
        if skew < _LEAST_SKEW:
            return student
        normal = normal_limit(2 * chance)
        gamma = 2 / skew * ((1 + skew * normal / 6 - skew**2 / 36) ** 3 - 1)
        return student * max(gamma / normal, 1.0)


def log_normal_skew(values: Floats) -> float:
    """Return the skewness of a log-normal distribution with this mean and deviation."""
    variation = float(values.std(ddof=1) / abs(values.mean()))
    return 3 * variation + variation**3


def could_be_uniform(values: Floats) -> bool:
    """Return whether a sample's range over its deviation is as small as a uniform sample's."""
    # Over its range, a uniform sample's deviation is 1 / √12, within 1 / √(5 n) of itself.
    least = 12**-0.5 * (1 - normal_limit(2 * _NOT_BOUNDED_CHANCE) / np.sqrt(5 * len(values)))
    return bool(values.std(ddof=1) >= least * np.ptp(values))


def uniform_reach(values: Floats, chance: float) -> float:
    """Return how far past a uniform sample's extreme a new value lies with `chance`."""
    count = len(values)
    return float(np.ptp(values) * max(((count + 1) * chance) ** (-1 / (count - 1)) - 1, 0))


def count_limit(counts: Floats, chance: float) -> float:
    """Return the Poisson count that a new one exceeds with `chance`, at an estimated rate."""
    limit = 0
    while special.betainc(limit + 1, counts.sum() + 1, 1 / (counts.size + 1)) > chance:
        limit += 1
    return limit


def resolution_of(values: Floats) -> float:
    """Return the step between readings that repeat, or zero if none repeat."""
    distinct = np.unique(values)
    if len(distinct) > values.size / 2:
        return 0.0
    if len(distinct) > 1:
        return float(np.diff(distinct).min())
    # If all readings are equal, take the step to be one unit of their last digit.
    decimals = np.format_float_positional(distinct[0], 9, fractional=False).partition(".")[2]
    return float(10.0 ** -len(decimals.rstrip("0")))
