"""Prediction limits for a new channel, from a small sample of golden boards.

Channels of one board may share a reference or a reel, so 8 channels of 30 boards are worth
between 30 and 240 independent ones. The scatter is therefore split into a part between boards
and a part within them, as in a one-way analysis of variance with random effects.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from station.analysis.records import Floats

FEWEST_BOARDS = 5
"""From fewer, Student's t puts a limit a hundred deviations out."""

# A few boards that happen to agree would understate the variance between boards, and so overstate
# the degrees of freedom. So those use an upper confidence bound on that variance, at this risk.
# From 10 boards of 8 channels, a limit for 1 % then fails 0.6 to 1.2 %, however alike they are.
_BETWEEN_BOARDS_RISK = 0.1


@dataclass(frozen=True, eq=False)
class Spread:
    """The prediction covariance of a new channel, split between boards and within them.

    `between` and `within` hold scaled deviations, one a row. Their outer products sum to the
    covariance about the golden mean.
    """

    between: Floats
    within: Floats
    between_dof: int
    within_dof: int

    @classmethod
    def of(cls, values: Floats) -> "Spread":
        """Split `values`, which are indexed by board, channel and quantity."""
        boards, channels, size = values.shape
        board_means = values.mean(axis=1)
        # The golden mean is itself uncertain, by 1 / boards of the variance of a board's mean.
        between_scale = np.sqrt((1 + 1 / boards) / (boards - 1))
        return cls(
            between=(board_means - board_means.mean(axis=0)) * between_scale,
            within=(values - board_means[:, None]).reshape(-1, size) / np.sqrt(boards * channels),
            between_dof=boards - 1,
            within_dof=boards * (channels - 1),
        )

    def variance(self) -> Floats:
        return np.asarray((self.between**2).sum(axis=0) + (self.within**2).sum(axis=0))

    def covariance(self) -> Floats:
        return self.between.T @ self.between + self.within.T @ self.within

    def dof(self) -> Floats:
        """Return Satterthwaite's degrees of freedom for the variance of each quantity."""
        between = (self.between**2).sum(axis=0)
        if not self.within_dof:
            return np.full(len(between), float(self.between_dof))
        between = between / special.fdtri(self.between_dof, self.within_dof, _BETWEEN_BOARDS_RISK)
        total = between + (self.within**2).sum(axis=0)
        share = np.divide(between, total, out=np.ones_like(total), where=total > 0)
        return np.asarray(1 / (share**2 / self.between_dof + (1 - share) ** 2 / self.within_dof))

    def mean_dof(self) -> float:
        """Return the harmonic mean of the quantities' degrees of freedom."""
        return float(1 / np.mean(1 / self.dof()))


def whitening_of(covariance: Floats) -> Floats:
    """Return the lower triangular matrix that makes deviations independent, with unit variance."""
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))


def student_limit(chance: float, dof: Floats | float) -> Floats:
    """Return the |t| that is exceeded with `chance`."""
    return np.asarray(-special.stdtrit(dof, chance / 2))


def hotelling_limit(chance: float, size: int, dof: float) -> float:
    """Return the Mahalanobis distance in `size` dimensions that is exceeded with `chance`.

    The covariance is an estimate with `dof` degrees of freedom, so dof / (dof + distance²)
    has a beta distribution.
    """
    return float(np.sqrt(dof / special.betaincinv((dof - size + 1) / 2, size / 2, chance) - dof))


def normal_limit(chance: float, size: int = 1) -> float:
    """Return the value that Student's and Hotelling's limits tend to for a large sample."""
    return float(np.sqrt(special.chdtri(size, chance)))
