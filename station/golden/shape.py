"""The shape test: Hotelling's distance over the log amplitudes and phases of the harmonics.

A wrong part can leave every sample inside the band, and yet move the samples in a combination that
tolerances never do. In logarithms the stages of a filter add, so the population is close to normal.
The features are relative to the fundamental, so gain and alignment drop out.

The population lies near a slightly curved surface of few dimensions. That curvature, called the
bend here, would give the directions of low variance heavy tails, and good boards would fail ten
times too often. So it is fitted as a quadratic in the principal components and subtracted.
"""

from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Floats, Ints
from station.golden.boards import Noise
from station.population.prediction import Spread, hotelling_limit, normal_limit, whitening_of

# These are empirical (tables `pooled` and `builds`).
# The most harmonics that are tested, the fundamental among them.
_MAX_HARMONICS = 5
# Below this amplitude against its noise, a harmonic's logarithm is no longer normal.
_MIN_SIGNAL_TO_NOISE = 50.0
# Each harmonic costs two degrees of freedom. Stop before that widens the limit by this factor.
_MAX_WIDENING = 2.2
# The bend is a quadratic in this many principal components.
_AXES = 3
# With fewer degrees of freedom, the fitted bend is unreliable on the boards that matter.
_MIN_BEND_DOF = 60
# It prevents a bend along an axis whose variance comes from the allowance, and not from the boards.
_BEND_RIDGE = 4.0
# The uncertainty of the drift, in any direction, as a fraction of its two estimates' difference.
_DRIFT_UNCERTAINTY = 0.6
# A harmonic with a standard deviation σ has a bend of the order of σ². The allowance for it is
# _BEND_UNFITTED · σ² if the bend is not fitted, and _BEND_FITTED · σ² / √dof if it is.
_BEND_UNFITTED, _BEND_FITTED = 0.75, 3.6


@dataclass(frozen=True, eq=False)
class ShapeTest:
    harmonics: tuple[int, ...]
    """The fundamental comes first."""
    axes: Floats
    """The population's leading principal axes, one a row. There may be none."""
    centre: Floats
    """The expected features: a constant row, and a row for each product of two axes."""
    whitening: Floats
    """Turns a deviation from what is expected into independent parts of unit variance."""
    limit: float

    def ratio(self, frames: Floats, reference: Floats) -> Floats:
        """Return each frame's distance over the limit."""
        deviation = self.deviation(harmonic_features(frames, reference, np.array(self.harmonics)))
        return np.asarray(np.linalg.norm(deviation @ self.whitening.T, axis=-1) / self.limit)

    def deviation(self, features: Floats) -> Floats:
        return features - _quadratic_terms(features, self.axes) @ self.centre


def fit_shape(frames: Floats, drifts: Floats, noise: Noise, chance: float) -> ShapeTest | None:
    """Fit a shape test with as many harmonics as the population supports, or return None.

    `frames` is indexed by board, channel and sample. `drifts` holds two estimates of a change that
    good boards may show though the golden ones do not. `chance` is the probability that a good
    channel fails.
    """
    reference = frames.mean(axis=(0, 1))
    # The amplitude of each harmonic, in units that make white noise of 1 rms move it by 1.
    amplitudes = np.abs(np.fft.rfft(reference))[: len(reference) // 2] / np.sqrt(len(reference) / 2)
    amplitudes[0] = 0
    strongest = np.argsort(-amplitudes, kind="stable")[:_MAX_HARMONICS]
    strongest = strongest[amplitudes[strongest] > _MIN_SIGNAL_TO_NOISE * noise.floor_rms]
    if 1 not in strongest[:1]:
        return None
    for count in range(len(strongest), 1, -1):
        harmonics = np.sort(strongest[:count])
        features = harmonic_features(frames, reference, harmonics)
        drifted, otherwise = harmonic_features(reference + drifts, reference, harmonics)
        drift_error = np.hypot(*(drifted - otherwise).reshape(2, -1)) * _DRIFT_UNCERTAINTY
        missing = noise.missing_rms / amplitudes[harmonics[1:]]
        allowance = np.diag(np.tile(missing**2 + drift_error**2, 2)) + np.outer(drifted, drifted)
        test = _fit_harmonics(harmonics, features, allowance, chance)
        if test and test.limit <= _MAX_WIDENING * normal_limit(chance, features.shape[-1]):
            return test
    return None


def _fit_harmonics(
    harmonics: Ints, features: Floats, allowance: Floats, chance: float
) -> ShapeTest | None:
    """Fit the bend and the covariance of these features, or return None if they are too many."""
    size = features.shape[-1]
    spread = Spread.of(features)
    variances, directions = np.linalg.eigh(spread.covariance() + allowance)
    principal = (directions / np.sqrt(variances)).T[::-1]
    dof = Spread.of(features @ principal.T).mean_dof()
    axes = min(_AXES, size - 1) if dof >= _MIN_BEND_DOF else 0
    left_dof = dof - bends(axes)
    if left_dof <= size:
        return None

    rows = features.reshape(-1, size)
    thin = directions[:, : size - axes]
    terms = _quadratic_terms(rows, principal[:axes])
    normal = terms.T @ terms + np.diag([0] + [_BEND_RIDGE] * bends(axes))
    centre = np.linalg.solve(normal, terms.T @ rows @ thin @ thin.T)
    centre[0] += (rows - terms @ centre).mean(axis=0)
    test = ShapeTest(tuple(harmonics.tolist()), principal[:axes], centre, principal, limit=1.0)

    # The bend fits the golden boards better than it will fit new ones, and adds its own error.
    optimism = (dof + bends(axes)) / left_dof
    covariance = optimism * Spread.of(test.deviation(features)).covariance() + allowance
    bend = _BEND_FITTED / np.sqrt(dof) if axes else _BEND_UNFITTED
    harmonic_variances = spread.variance().reshape(2, -1).sum(axis=0)
    covariance += np.diag(np.tile(bend * harmonic_variances, 2) ** 2)
    whitening = whitening_of(covariance)
    return replace(test, whitening=whitening, limit=hotelling_limit(chance, size, left_dof))


def bends(axes: int) -> int:
    """Return the number of quadratic terms in `axes` principal components."""
    return axes * (axes + 1) // 2


def _quadratic_terms(features: Floats, axes: Floats) -> Floats:
    scores = features @ axes.T
    products = [scores[..., i : i + 1] * scores[..., i:] for i in range(len(axes))]
    return np.concatenate([np.ones((*features.shape[:-1], 1)), *products], axis=-1)


def harmonic_features(frames: Floats, reference: Floats, harmonics: Ints) -> Floats:
    """Return the log amplitudes, then the phases, of the overtones against the fundamental.

    Both are relative to the reference's, which keeps the phases away from ±π.
    """
    ratios = np.fft.rfft(frames)[..., harmonics] / np.fft.rfft(reference)[harmonics]
    sizes, angles = np.abs(ratios), np.angle(ratios)
    # A flat frame has no logarithm, and must come out far away, not as NaN.
    logs = np.log(np.maximum(sizes[..., 1:] / np.maximum(sizes[..., :1], 1e-12), 1e-6))
    phases = (angles[..., 1:] - harmonics[1:] * angles[..., :1] + np.pi) % (2 * np.pi) - np.pi
    return np.concatenate([logs, phases], axis=-1)
