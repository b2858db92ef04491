"""The average period of a record whose period is not a whole number of samples.

A frame cut from such a record is not periodic, and an FFT of it rings. So the frames are
averaged as the one Fourier series that fits them all best. The series can then be read on an
exact grid of any size, with no interpolation error and no loss at the record's ends.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import matmul_toeplitz, solve_toeplitz
from scipy.ndimage import median_filter
from scipy.signal import CZT
from scipy.sparse.linalg import LinearOperator, cg

from station.analysis.records import Complexes, Flags, Floats

_MAX_ROUNDS = 12
_SPIKE_SIGMAS = 7.0
_MAD_TO_SIGMA = 1.4826
_DIRECT_SOLVE_HARMONICS = 256


@dataclass(frozen=True)
class Series:
    """A periodic waveform: the real part of Σ amplitudes[k] · exp(2πj k n / period_samples)."""

    amplitudes: Complexes
    period_samples: float

    @classmethod
    def of_frame(cls, frame: Floats) -> "Series":
        amplitudes = np.fft.rfft(frame) / len(frame)
        amplitudes[1 : (len(frame) + 1) // 2] *= 2
        return cls(amplitudes, float(len(frame)))

    def frame(self, size: int, start_samples: float = 0.0) -> Floats:
        """Return the waveform at `size` even steps through one period."""
        harmonics = np.arange(len(self.amplitudes))
        turn = np.exp(2j * np.pi * harmonics * start_samples / self.period_samples)
        bins = np.zeros(size, dtype=complex)
        np.add.at(bins, harmonics % size, self.amplitudes * turn)
        return np.asarray(np.fft.ifft(bins).real * size)


@dataclass(frozen=True)
class Fold:
    series: Series
    scatter_rms: float
    """How far the frames stand from their average, without the spikes."""
    noise_rms: float
    """The part of that scatter which is as large on the flat of the wave as on its edges."""
    spikes: int


def fold(record: Floats, period_samples: float) -> Fold:
    """Average the periods of a record, refining the period and leaving spikes out."""
    cleaned = record.copy()
    spikes = np.zeros(len(record), dtype=bool)
    time = np.arange(len(record)) - (len(record) - 1) / 2
    for _ in range(_MAX_ROUNDS):
        basis = _Basis(len(record), period_samples)
        series = Series(basis.fit(cleaned), period_samples)
        model = basis.evaluate(series.amplitudes)

        # Gauss-Newton on the fundamental: the part of its effect that no series can mimic.
        effect = time * basis.evaluate(1j * np.arange(len(series.amplitudes)) * series.amplitudes)
        effect -= basis.evaluate(basis.fit(effect))
        step_rad = effect @ (cleaned - model) / (effect @ effect + np.finfo(float).tiny)
        model += step_rad * effect
        period_samples = 2 * np.pi / (2 * np.pi / period_samples + step_rad)

        residual = record - model
        spikes = _find_spikes(residual, period_samples, record)
        repaired = np.where(spikes, model, record)
        change = max(np.abs(step_rad * effect).max(), np.abs(repaired - cleaned).max())
        cleaned = repaired
        if change < 0.3 * np.median(np.abs(residual)) + 1e-9 * np.ptp(record):
            break

    freedom = max(len(record) - 2 * len(series.amplitudes), 1) / len(record)
    kept = residual[~spikes] / np.sqrt(freedom)
    return Fold(
        series=Series(_Basis(len(record), period_samples).fit(cleaned), period_samples),
        scatter_rms=float(np.sqrt(np.mean(kept**2))),
        noise_rms=float(_MAD_TO_SIGMA * np.median(np.abs(kept))),
        spikes=int(np.count_nonzero(spikes & ~np.roll(spikes, 1))),
    )


def _find_spikes(residual: Floats, period_samples: float, record: Floats) -> Flags:
    """Flag the samples that disagree with those at the same phase of the other periods.

    The yardstick is local, because aliasing and jitter scatter every sample of an edge.
    """
    periods = int(len(residual) / period_samples)
    if periods < 3:
        return np.zeros(len(residual), dtype=bool)
    by_phase = np.argsort(np.arange(len(residual)) % period_samples, kind="stable")
    neighbours = min(periods - 1 | 1, 15)
    ordered = residual[by_phase]
    deviation = np.abs(ordered - median_filter(ordered, neighbours, mode="wrap"))
    steps = np.abs(ordered - np.roll(ordered, 1))
    local = median_filter(np.abs(ordered), 2 * neighbours + 1, mode="wrap")
    # On a quiet converter most samples agree exactly, and one code of flicker is no spike.
    resolution = np.diff(np.unique(record)).min()
    floor = max(np.median(steps), resolution / 2, 1e-4 * np.ptp(record))
    spikes = np.empty(len(residual), dtype=bool)
    spikes[by_phase] = deviation > _SPIKE_SIGMAS * np.maximum(_MAD_TO_SIGMA * local, floor)
    return spikes


class _Basis:
    """The harmonics of one period that lie below Nyquist, over one record."""

    def __init__(self, length: int, period_samples: float) -> None:
        # Within half a bin of its own alias, a harmonic's phase cannot be found.
        self._highest = int(period_samples / 2 * (1 - 0.5 / length))
        turn = np.exp(-2j * np.pi / period_samples)
        self._analyse = CZT(length, self._highest + 1, turn)
        self._synthesise = CZT(self._highest + 1, length, turn.conjugate())
        half_rad = np.pi / period_samples * np.arange(1, 2 * self._highest + 1)
        overlap = (
            np.sin(length * half_rad) / np.sin(half_rad) / np.exp(1j * (length - 1) * half_rad)
        )
        self._gram_column = np.append(length, overlap)

    def evaluate(self, amplitudes: Complexes) -> Floats:
        return np.asarray(self._synthesise(amplitudes).real)

    def fit(self, record: Floats) -> Complexes:
        """Return the least-squares amplitudes. The normal equations are Toeplitz."""
        positive = self._analyse(record)
        both = np.concatenate([positive[:0:-1].conj(), positive])
        if self._highest <= _DIRECT_SOLVE_HARMONICS:
            solution = solve_toeplitz(self._gram_column, both)
        else:
            gram = LinearOperator(
                shape=(len(both), len(both)),
                matvec=lambda vector: matmul_toeplitz(self._gram_column, vector),
                dtype=np.complex128,
            )
            solution, _ = cg(gram, both, rtol=1e-9, maxiter=50)
        amplitudes = np.array(solution[self._highest :], dtype=complex)
        amplitudes[1:] *= 2
        return amplitudes
