"""Fitting and evaluating all the harmonics of a period that is not a whole number of samples."""

import numpy as np
from scipy.fft import fft, ifft, next_fast_len
from scipy.linalg import matmul_toeplitz, solve_toeplitz

from station.analysis.records import Complexes, Floats

# The time of a direct solution grows as the square of the harmonics. More are iterated.
_DIRECT_SOLVE_HARMONICS = 256


def terms_below_nyquist(length: int, period_samples: float) -> int:
    """Return how many harmonics, counting DC, a record of `length` samples can fit."""
    # Within half a bin of its own alias, a harmonic's phase cannot be found.
    return int(period_samples / 2 * (1 - 0.5 / length)) + 1


class Harmonics:
    """The harmonics of one period that lie below Nyquist, over one record.

    Sums over them are chirp z-transforms. SciPy's is not used because it takes a second to import,
    and cannot share one chirp between `fit` and `evaluate`.
    """

    def __init__(self, length: int, period_samples: float) -> None:
        self._count = terms_below_nyquist(length, period_samples)
        self._length = length
        turns = np.arange(max(length, self._count)) ** 2 % (2 * period_samples) / period_samples
        self._chirp = np.exp(-1j * np.pi * turns)
        kernel = np.zeros(next_fast_len(length + self._count), dtype=complex)
        kernel[: self._count] = self._chirp[: self._count].conj()
        kernel[1 - length :] = self._chirp[length - 1 : 0 : -1].conj()
        self._kernel = fft(kernel)
        half_rad = np.pi / period_samples * np.arange(1, 2 * self._count - 1)
        overlap = np.sin(length * half_rad) / np.sin(half_rad)
        self._gram_column = np.append(length, overlap / np.exp(1j * (length - 1) * half_rad))

    def evaluate(self, amplitudes: Complexes) -> Floats:
        """Return the sum of the harmonics at each sample."""
        spectrum = fft(amplitudes * self._chirp[: self._count].conj(), len(self._kernel))
        summed = ifft(spectrum * self._kernel.conj())[: self._length]
        return np.asarray((summed * self._chirp[: self._length].conj()).real)

    def fit(self, record: Floats) -> Complexes:
        """Return the least-squares amplitudes. The normal equations are Toeplitz."""
        spectrum = fft(record * self._chirp[: self._length], len(self._kernel))
        positive = ifft(spectrum * self._kernel)[: self._count] * self._chirp[: self._count]
        both = np.concatenate([positive[:0:-1].conj(), positive])
        amplitudes = np.array(self._solve(both)[self._count - 1 :], dtype=complex)
        amplitudes[1:] *= 2
        return amplitudes

    def _solve(self, sums: Complexes) -> Complexes:
        if self._count <= _DIRECT_SOLVE_HARMONICS:
            return np.asarray(solve_toeplitz(self._gram_column, sums, check_finite=False))
        from scipy.sparse.linalg import LinearOperator, cg  # Slow to import, and seldom needed.

        gram = LinearOperator(
            shape=(len(sums), len(sums)),
            matvec=lambda vector: matmul_toeplitz(self._gram_column, vector),
            dtype=np.complex128,
        )
        return np.asarray(cg(gram, sums, rtol=1e-9, maxiter=50)[0])
