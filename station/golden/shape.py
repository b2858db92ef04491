"""The test of shape: Hotelling's distance over the log amplitudes and phases of the harmonics.

A wrong part can leave every sample inside the band, and yet move the samples in a combination
that tolerances never do. Logarithms make the stages of a filter add, so that the population is
close to normal. All is taken against the fundamental, so that gain and alignment drop out.

The population is a thin, slightly bent sheet. Left in, the bend would make its thin directions
heavy-tailed, and good boards would fail ten times too often. So it is fitted and taken out.
"""

from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Floats, Ints
from station.golden.population import Noise
from station.golden.spread import Spread, hotelling_limit, normal_limit

_MAX_HARMONICS = 5
# Below this amplitude against its noise, a harmonic's logarithm is no longer normal.
_MIN_SIGNAL_TO_NOISE = 50.0
# Each harmonic costs two degrees of freedom. Stop before that widens the limit by this factor.
_MAX_WIDENING = 2.2
_AXES = 3
# A bend that is fitted to fewer degrees of freedom goes astray on the boards that matter.
_MIN_BEND_DOF = 60
_BEND_RIDGE = 4.0
# How much of the disagreement between the estimates of drift is allowed, in any direction.
_DRIFT_DOUBT = 0.6
# A harmonic that scatters by σ bends by the order of σ². This much of that is allowed for:
# the first without a fit, and the second, over the root of the degrees of freedom, with one.
_BEND_UNFITTED, _BEND_FITTED = 0.75, 3.6


@dataclass(frozen=True, eq=False)
class ShapeTest:
    harmonics: tuple[int, ...]
    """The fundamental comes first."""
    axes: Floats
    """The population's widest directions, one a row. There may be none."""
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
        return features - _terms(features, self.axes) @ self.centre


def fit_shape(frames: Floats, drifts: Floats, noise: Noise, chance: float) -> ShapeTest | None:
    """Return the richest test that the population supports, or None if it supports none.

    `frames` is indexed by board, channel and sample. `drifts` holds two estimates of a change
    that good boards may show though the golden ones do not. A good channel fails with `chance`.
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
        doubt = np.hypot(*(drifted - otherwise).reshape(2, -1)) * _DRIFT_DOUBT
        missing = noise.missing_rms / amplitudes[harmonics[1:]]
        allowance = np.diag(np.tile(missing**2 + doubt**2, 2)) + np.outer(drifted, drifted)
        test = _fit(harmonics, features, allowance, chance)
        if test and test.limit <= _MAX_WIDENING * normal_limit(chance, features.shape[-1]):
            return test
    return None


def _fit(harmonics: Ints, features: Floats, allowance: Floats, chance: float) -> ShapeTest | None:
    size = features.shape[-1]
    spread = Spread.of(features)
    variances, directions = np.linalg.eigh(spread.covariance() + allowance)
    principal = (directions / np.sqrt(variances)).T[::-1]
    dof = float(1 / np.mean(1 / Spread.of(features @ principal.T).dof()))
    axes = min(_AXES, size - 1) if dof >= _MIN_BEND_DOF else 0
    left_dof = dof - bends(axes)
    if left_dof <= size:
        return None

    rows = features.reshape(-1, size)
    thin = directions[:, : size - axes]
    terms = _terms(rows, principal[:axes])
    # The ridge keeps straight an axis that the allowance spans and the golden boards do not.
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
    whitening = np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
    return replace(test, whitening=whitening, limit=hotelling_limit(chance, size, left_dof))


def bends(axes: int) -> int:
    """Return how many products of two axes there are."""
    return axes * (axes + 1) // 2


def _terms(features: Floats, axes: Floats) -> Floats:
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
