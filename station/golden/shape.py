"""The test of shape: Hotelling's distance over the log amplitudes and phases of the harmonics.

A wrong part can leave every sample inside the band, and yet move the samples in a combination
that tolerances never do. Logarithms make the stages of a filter add, so that the population is
close to normal. Phases are taken against the fundamental's, so that alignment drops out.
"""

from dataclasses import dataclass

import numpy as np

from station.analysis.records import Complexes, Floats, Ints
from station.golden.spread import Spread, hotelling_limit, normal_limit

_MAX_HARMONICS = 5
# Below this amplitude against its noise, a harmonic's logarithm is no longer normal.
_MIN_SIGNAL_TO_NOISE = 50.0
# Each harmonic costs two degrees of freedom. Stop when that widens the limit by this factor.
_MAX_WIDENING = 1.6
_CURVATURE = 1.0


@dataclass(frozen=True, eq=False)
class ShapeTest:
    harmonics: tuple[int, ...]
    """The fundamental comes first."""
    centre: Floats
    whitening: Floats
    """Turns a deviation from `centre` into independent parts of unit variance."""
    limit: float

    def ratio(self, frames: Floats, reference: Floats) -> Floats:
        """Return each frame's distance over the limit."""
        deviation = _features(frames, reference, np.array(self.harmonics)) - self.centre
        return np.asarray(np.linalg.norm(deviation @ self.whitening.T, axis=-1) / self.limit)


def fit_shape(frames: Floats, drift: Floats, floor_rms: float, chance: float) -> ShapeTest | None:
    """Return the richest test that the population supports, or None if it supports none.

    `frames` is indexed by board, channel and sample. `drift` is a change of frame that good
    boards may show though the golden ones do not. A good channel fails with `chance`.
    """
    reference = frames.mean(axis=(0, 1))
    amplitudes = np.abs(np.fft.rfft(reference))[: len(reference) // 2]
    amplitudes[0] = 0
    bin_noise = floor_rms * np.sqrt(len(reference) / 2)
    strongest = np.argsort(-amplitudes, kind="stable")[:_MAX_HARMONICS]
    strongest = strongest[amplitudes[strongest] > _MIN_SIGNAL_TO_NOISE * bin_noise]
    if len(strongest) < 2 or strongest[0] != 1:
        return None
    for count in range(len(strongest), 1, -1):
        harmonics = np.sort(strongest[:count])
        features = _features(frames, reference, harmonics)
        spread = Spread.of(features)
        size = features.shape[-1]
        most_dof = spread.between_dof + spread.within_dof
        if most_dof <= size:
            continue
        drifted = _features(reference + drift, reference, harmonics)
        covariance = spread.covariance()
        noise = bin_noise / amplitudes[harmonics]
        own = np.diag(covariance)
        total = np.tile(own[: count - 1] + own[count - 1 :], 2)
        covariance += np.diag(np.tile(noise[1:] ** 2, 2) + (_CURVATURE * total) ** 2)
        covariance += np.outer(drifted, drifted)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        dof = float(Spread.of(features @ whitening.T).dof().mean())
        if dof <= size:
            continue
        limit = hotelling_limit(chance, size, dof)
        if limit <= _MAX_WIDENING * normal_limit(chance, size):
            return ShapeTest(
                tuple(harmonics.tolist()), features.mean(axis=(0, 1)), whitening, limit
            )
    return None


def _features(frames: Floats, reference: Floats, harmonics: Ints) -> Floats:
    """Return the log amplitudes, then the phases, of the overtones against the fundamental.

    Both are relative to the reference's, which keeps the phases away from ±π.
    """
    ratios: Complexes = np.fft.rfft(frames)[..., harmonics] / np.fft.rfft(reference)[harmonics]
    # A dead channel has no logarithm, and must come out far away, not as NaN.
    logs = np.log(np.maximum(np.abs(ratios), 1e-12))
    angles = np.angle(ratios)
    phases = (angles[..., 1:] - harmonics[1:] * angles[..., :1] + np.pi) % (2 * np.pi) - np.pi
    return np.concatenate([logs[..., 1:] - logs[..., :1], phases], axis=-1)
