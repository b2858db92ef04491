"""Finding tones and spurs in the FFT of unwindowed records. Arrays are over records, then bins."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft, fftshift, next_fast_len, rfft

from station.analysis.records import CHUNK_SAMPLES, Complexes, Floats, Mask, decibels

HANN_NOISE_BINS = 1.5
"""A Hann window lets the noise of this many bins into each."""
MEDIAN_BIN_SHARE = np.log(2)
"""The median power of a bin of noise, over its mean."""

# These bins hold 95 % of a line that lies between the middle two, wherever it does.
_NEIGHBOURS = np.arange(-3, 5)
# Steps of a sixteenth of a bin miss a line's power by at most 0.014 dB.
_TRIAL_OFFSETS = np.linspace(-0.25, 1.25, 25)
# A pair of bins reads a line up to 0.9 dB low, so the strongest pair may not hold the worst spur.
_CANDIDATES = 3


@dataclass(frozen=True)
class FrequencyBand:
    """The bins from `first` to `last`, both included."""

    first: int
    last: int

    @classmethod
    def between(cls, band_hz: tuple[float, float] | None, bin_hz: float, length: int) -> Self:
        """Return the bins between two frequencies, or with none given, all but DC."""
        low_hz, high_hz = band_hz or (0, np.inf)
        first, last = max(np.ceil(low_hz / bin_hz), 1), min(high_hz / bin_hz, length // 2)
        if not last - first >= 4:
            raise ValueError(
                f"the band {low_hz:g} to {high_hz:g} Hz must run upwards, start below "
                f"{length // 2 * bin_hz:g} Hz and be at least {5 * bin_hz:g} Hz wide"
            )
        return cls(int(first), int(last))

    @property
    def bins(self) -> int:
        return self.last - self.first + 1

    def holds(self, bins: Floats, margin_bins: float = 0.5) -> Mask:
        return (bins > self.first - margin_bins) & (bins < self.last + margin_bins)

    def energy(self, spectra: Complexes) -> Floats:
        return np.asarray(power_of(spectra[:, self.first : self.last + 1]).sum(axis=1))


def fft_size(length: int) -> int:
    """Return how many points to transform: a long record is padded, by 2 % at most.

    A length with a large prime factor would take several times the memory and the time.
    """
    return length if length <= CHUNK_SAMPLES else int(next_fast_len(length))


def folded_bins(rad: Floats, length: int) -> Floats:
    """Return where frequencies, in radians a sample, appear in the spectrum of a record."""
    cycles = rad / (2 * np.pi)
    return np.asarray(np.abs(cycles - np.round(cycles)) * length)


def power_of(spectra: Complexes) -> Floats:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def hann(spectra: Complexes) -> Complexes:
    """Apply a Hann window in the frequency domain, scaled to keep a tone's amplitude."""
    padded = np.concatenate([spectra[:, 1:2].conj(), spectra, spectra[:, -2:-1].conj()], axis=1)
    return np.asarray(spectra - (padded[:, :-2] + padded[:, 2:]) / 2)


def peak_bins(spectra: Complexes, first: int, last: int) -> Floats:
    """Return where the strongest tone from bin `first` to `last` lies, to a fraction of a bin."""
    last = min(last, spectra.shape[1] - 2)
    first = min(max(first, 1), last)
    power = power_of(spectra[:, first : last + 2])
    rows = np.arange(len(spectra))
    # A tone between two bins splits its power between them, so pairs of bins are compared.
    pair = (power[:, :-1] + power[:, 1:]).argmax(axis=1)
    top = np.minimum(first + pair + (power[rows, pair + 1] > power[rows, pair]), last)
    before, at, after = (spectra[rows, top + step] for step in (-1, 0, 1))
    # Jacobsen's estimator.
    offset = ((before - after) / (2 * at - before - after + 1e-200)).real
    return np.asarray(top + np.clip(offset, -0.6, 0.6))


def strongest_bins(rows: Floats, first: int, last: int) -> Floats:
    """Return `peak_bins` of records, in their own bins."""
    size = fft_size(rows.shape[1])
    stretch = size / rows.shape[1]
    bins = peak_bins(rfft(rows, size), round(first * stretch), round(last * stretch))
    return np.asarray(bins / stretch)


def strongest_rad(record: NDArray[Any]) -> float:
    """Return the frequency of a record's strongest tone, in radians a sample."""
    bins = strongest_bins((record - record.mean())[None], 1, len(record) // 2)[0]
    return float(2 * np.pi * bins / len(record))


def worst_spur(inside: Complexes, power: Floats, length: int, first: int) -> tuple[Floats, Floats]:
    """Return the mean square and the bin of the strongest line in the bins `inside`, from `first`.

    The nearby bins are matched against the leakage of a tone at each trial frequency, so a
    spur between two bins reads as high as one on a bin.
    """
    # A spare column at each end saves a check on the neighbours of a candidate.
    pairs = np.empty((len(power), power.shape[1] + 1))
    np.add(power[:, :-1], power[:, 1:], out=pairs[:, 1:-1])
    rows = np.arange(len(inside))[:, None]
    candidates = np.empty((len(inside), _CANDIDATES), dtype=int)
    for column in candidates.T:
        column[:] = pairs[:, 1:-1].argmax(axis=1)
        pairs[rows, column[:, None] + [0, 1, 2]] = 0

    bins = candidates[:, :, None] + _NEIGHBOURS
    valid = (bins >= 0) & (bins < inside.shape[1])
    nearby = inside[rows[:, :, None], np.where(valid, bins, 0)] * valid
    leakage, captured = _leakage(length)
    matched = (power_of(nearby @ leakage) / captured).reshape(len(inside), -1)
    best = matched.argmax(axis=1)
    candidate, trial = np.divmod(best, len(_TRIAL_OFFSETS))
    spur_bins = first + candidates[rows[:, 0], candidate] + _TRIAL_OFFSETS[trial]
    # The Nyquist bin has no mirror image to share its power with.
    sides = np.where(np.abs(spur_bins - length / 2) < 0.25, 1, 2)
    spur_power = sides * matched[rows[:, 0], best] / captured[trial] / length**2
    return spur_power, np.minimum(spur_bins, length / 2)


@lru_cache(maxsize=8)
def _leakage(length: int) -> tuple[Complexes, Floats]:
    """Return the leakage of a tone at each trial offset into the nearby bins, and its power."""
    distance = _NEIGHBOURS[:, None] - _TRIAL_OFFSETS
    leakage = np.exp(1j * np.pi * distance * (length - 1) / length).astype(np.complex128)
    leakage *= np.sinc(distance)
    return leakage, power_of(leakage).sum(axis=0)


def detection_ratio(bins: int) -> float:
    """Return the detection threshold for a spectral line, as a multiple of the mean bin's noise.

    Noise alone reaches it about once in 10^5 records.
    """
    return float(np.log(bins) + 13)


def display_spectrum_db(record: Floats, reference_amplitude: float, points: int = 1024) -> Floats:
    """Return a spectrum to draw, from DC to Nyquist, in dB against a sine's amplitude.

    A long record is thinned by keeping the highest bin of each group, so no spur is lost. The
    spectrum of a complex record starts from minus Nyquist.
    """
    window = _display_window(len(record))
    centred = record - record @ window / window.sum()
    if np.iscomplexobj(record):
        amplitude = np.abs(fftshift(fft(centred * window, fft_size(len(record)))))
    else:
        amplitude = 2 * np.abs(rfft(centred * window, fft_size(len(record))))
    amplitude /= window.sum()
    if len(amplitude) > points:
        starts = np.linspace(0, len(amplitude), points, endpoint=False).astype(int)
        amplitude = np.maximum.reduceat(amplitude, starts)
    return decibels((amplitude / reference_amplitude) ** 2)


@lru_cache(maxsize=2)
def _display_window(length: int) -> Floats:
    return np.kaiser(length, 20)
