"""The test of poles: Hotelling's distance over the log frequency and log Q of each filter stage.

Those logarithms are nearly linear in the logarithms of the parts. So good boards form a normal
cloud, and a part that is one E12 step off lies many standard deviations outside it.

One wrong part moves one stage, and a few boards show the spread of two quantities far better than
that of six. So each stage is tested alone. A joint test catches what moves several a little.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from station.analysis.records import Floats
from station.golden.pole_model import PoleModel, Stage
from station.population.prediction import Spread, hotelling_limit, whitening_of

# These are empirical (tables `pooled` and `stages`).
# Of the test's false rejects, the share for all stages together.
_JOINT_SHARE = 0.3
# The logarithms depart from linear by about their variance. That matters for a quantity that parts
# hardly move, such as the Q of two equal RC sections. This many times the variance is allowed.
_BEND = 4.0
# A fit that leaves more than this share of the fundamental is not of this kind of filter.
_MAX_MISFIT = 0.01
# It may also leave this many times its noise, as long as all is within as many times that share.
_MISFIT_NOISES = 3


@dataclass(frozen=True, eq=False)
class PoleTest:
    model: PoleModel
    centre: Floats
    whitening: Floats
    """Turns a deviation from `centre` into independent parts of unit variance."""
    limits: Floats
    """On the distance of all stages together, and then on that of each."""

    @cached_property
    def covariance(self) -> Floats:
        root = np.linalg.inv(self.whitening)
        return np.asarray(root @ root.T)

    @cached_property
    def sigmas(self) -> dict[str, Floats]:
        """By stage, the relative standard deviation of its frequency, and of its Q."""
        first = self.model.first_tested
        relative = np.sqrt(np.diag(self.covariance)) / self.model.units[first:]
        named = self.model.stage_columns.items()
        return {name: relative[np.subtract(columns, first)] for name, columns in named}

    def ratio(self, features: Floats) -> Floats:
        """Return, for each row of the model's features, the largest distance over its limit."""
        deviation = features - self.centre
        squares = np.einsum("...i,tij,...j->...t", deviation, self._precisions, deviation)
        return np.asarray((np.sqrt(squares) / self.limits).max(axis=-1))

    def check(self, frame: Floats) -> tuple[float, tuple[Stage, ...]]:
        """Return a finite frame's ratio, and its stages if the model fits it."""
        fit = self.model.estimate(frame[None])
        ratio = float(self.ratio(fit.parameters[0, self.model.first_tested :]))
        if np.linalg.norm(fit.residuals) >= self.allowed_misfit(frame):
            return ratio, ()
        return ratio, self.model.stages(self.model.in_golden_order(fit.parameters[0]))

    def allowed_misfit(self, frame: Floats) -> float:
        """Return how much a fit may leave of a frame's harmonics, and still describe it."""
        size = float(np.linalg.norm(frame - frame.mean()))
        noise = _MISFIT_NOISES * float(np.linalg.norm(self.model.noise))
        return min(_MAX_MISFIT * size + noise, _MISFIT_NOISES * _MAX_MISFIT * size)

    @cached_property
    def _precisions(self) -> Floats:
        precisions = np.zeros((len(self.limits), *self.whitening.shape))
        for precision, columns in zip(precisions, _tested_sets(self.model), strict=True):
            block = np.ix_(columns, columns)
            precision[block] = np.linalg.inv(self.covariance[block])
        return precisions


def fit_poles(
    model: PoleModel, features: Floats, allowance: Floats, chance: float
) -> PoleTest | None:
    """Fit the test to features by board and channel, or return None if there are too few.

    `chance` is the probability that a good channel fails.
    """
    covariance = Spread.of(features).covariance() + allowance
    low_pass = slice(-model.order, None)
    bend = _BEND * np.diag(covariance)[low_pass].mean()
    covariance[low_pass, low_pass] += bend**2 * np.eye(model.order)
    whitening = whitening_of(covariance)
    dof = Spread.of(features @ whitening.T).mean_dof()
    if dof <= len(whitening):
        return None
    sets = _tested_sets(model)
    stages = len(sets) - 1
    # With one stage, the two tests are the same test.
    shares = [_JOINT_SHARE, *[(1 - _JOINT_SHARE) / stages] * stages] if stages > 1 else [1, 1]
    limits = [
        hotelling_limit(chance * share, len(columns), dof)
        for share, columns in zip(shares, sets, strict=True)
    ]
    return PoleTest(model, features.mean(axis=(0, 1)), whitening, np.array(limits))


def _tested_sets(model: PoleModel) -> list[list[int]]:
    """Return the features of all stages together, and then those of each."""
    first = model.first_tested
    each = [[column - first for column in columns] for columns in model.stage_columns.values()]
    return [list(range(len(model.typical) - first)), *each]
