"""The parts that are likeliest to have caused a failing frame, from a fault dictionary."""

from collections.abc import Iterator

import numpy as np

from station.analysis.records import Floats
from station.causes import Ranking, SuspectPart
from station.golden.boards import white_noise_rms
from station.golden.faults import FaultDictionary
from station.golden.shape import harmonic_features
from station.population.prediction import whitening_of

# The values that are tried for each part, 1.5 % apart.
_FACTORS = np.geomspace(0.1, 10, 301)

# These are empirical (table `spice`).
# The most harmonics that are compared, and how many times its noise each must be.
_HARMONICS = 7
_MIN_SIGNAL_TO_NOISE = 10.0
# The other parts' tolerances change what a fault does, by about this share of it.
_FAULT_UNCERTAINTY = 0.04
# A part is a suspect if its fault leaves no more than this of the frame's distance from golden,
# and misses by no more than this many times as much as the best suspect.
_EXPLAINED = 0.5
_RIVAL = 4.0
# Two faults that lie within this many standard deviations of each other cannot be told apart.
_ALIKE_SIGMAS = 1.0
# The ranks that are shown.
_RANKS = 3


class Ranker:
    """Ranks parts by how near a frame's harmonics are to those that a fault of each would give."""

    def __init__(self, faults: FaultDictionary, population: Floats) -> None:
        self._nominal = faults.nominal
        self._reference = reference = population.mean(axis=0)
        self._noise = white_noise_rms(population) * np.sqrt(len(reference) / 2)
        amplitudes = np.abs(np.fft.rfft(reference))[2 : len(reference) // 2]
        strongest = np.argsort(-amplitudes, kind="stable")[: _HARMONICS - 1]
        usable = strongest[amplitudes[strongest] > _MIN_SIGNAL_TO_NOISE * self._noise]
        self._harmonics = np.array([1, *np.sort(usable) + 2])
        golden = self._features(population, reference)
        self._covariance = golden.T @ golden / len(golden)
        candidates = list(_candidates(faults))
        self._suspects = [suspect for suspect, _ in candidates]
        self._frames = np.reshape([frame for _, frame in candidates], (-1, len(reference)))

    def rank(self, frame: Floats) -> Ranking:
        """Return the suspects, or none if no single part explains the frame."""
        seen = self._features(frame, self._reference)
        whitening = self._whitening(frame, seen)
        misses = self._features(self._expected(frame), self._nominal) - seen
        phases = misses[..., len(self._harmonics) + 1 :]
        phases[:] = (phases + np.pi) % (2 * np.pi) - np.pi
        misses = misses @ whitening.T
        distances = np.linalg.norm(misses, axis=-1)
        reach = min(
            _EXPLAINED * float(np.linalg.norm(whitening @ seen)),
            _RIVAL * max(distances.min(initial=np.inf), np.sqrt(len(seen))),
        )
        near = np.flatnonzero(distances < reach)
        best: dict[str, tuple[SuspectPart, Floats]] = {}
        for index in near[np.argsort(distances.flat[near], kind="stable")]:
            suspect = self._suspects[index % len(self._suspects)]
            best.setdefault(suspect.part, (suspect, misses.reshape(-1, len(seen))[index]))
        ranks: list[tuple[list[SuspectPart], Floats]] = []
        for suspect, miss in best.values():
            alike = (rank for rank, first in ranks if np.linalg.norm(miss - first) < _ALIKE_SIGMAS)
            if rank := next(alike, None):
                rank.append(suspect)
            else:
                ranks.append(([suspect], miss))
        return tuple(tuple(rank) for rank, _ in ranks[:_RANKS])

    def _expected(self, frame: Floats) -> Floats:
        """Return the candidates' frames, and again as clipped if the frame may have met a rail."""
        if frame.min() >= self._reference.min() and frame.max() <= self._reference.max():
            return self._frames[None]
        return np.array([self._frames, self._frames.clip(frame.min(), frame.max())])

    def _features(self, frames: Floats, reference: Floats) -> Floats:
        """Return the offset and the log gain, then the features of the test of shape."""
        ours, golden = np.fft.rfft(frames)[..., :2], np.fft.rfft(reference)[:2]
        offset = (ours[..., :1] - golden[0]).real / abs(golden[1])
        gain = np.log(np.maximum(np.abs(ours[..., 1:] / golden[1]), 1e-6))
        shape = harmonic_features(frames, reference, self._harmonics)
        return np.concatenate([offset, gain, shape], axis=-1)

    def _whitening(self, frame: Floats, seen: Floats) -> Floats:
        """Weigh the features by the golden spread, this frame's noise and the fault's size."""
        amplitudes = np.abs(np.fft.rfft(frame))[self._harmonics[1:]]
        noise = self._noise / np.maximum(amplitudes, self._noise / np.pi + 1e-300)
        sizes = np.hypot(*seen[2:].reshape(2, -1))
        overtones = noise**2 + (_FAULT_UNCERTAINTY * sizes) ** 2
        added = np.concatenate([(_FAULT_UNCERTAINTY * seen[:2]) ** 2, overtones, overtones]) + 1e-8
        return whitening_of(self._covariance + np.diag(added))


def _candidates(faults: FaultDictionary) -> Iterator[tuple[SuspectPart, Floats]]:
    """Yield each fault of each part with its frame, and those at every value between."""
    labels = [f"x{float(f'{factor:.2g}'):g}" for factor in _FACTORS]
    for part, simulated in faults.parts.items():
        for fault, frame in simulated.items():
            if not isinstance(frame, str):
                yield SuspectPart(part, fault), frame
        if (between := faults.at_factors(part, _FACTORS)) is not None:
            yield from zip((SuspectPart(part, label) for label in labels), between, strict=True)
