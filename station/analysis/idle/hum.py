"""Find mains hum and its harmonics, wherever sampling has folded them."""

from typing import NamedTuple

import numpy as np
from scipy.fft import rfft

from station.analysis.aliases import bins_around
from station.analysis.fit.probes import FUNDAMENTAL
from station.analysis.fit.steady import fit_tones
from station.analysis.records import Floats
from station.analysis.spectrum import MEDIAN_BIN_SHARE, fft_size, peak_bins, power_of

_MAINS_HZ = (50, 60)
# Hum that has none of the first harmonics has none of the rest.
_FIRST_HARMONICS, _HARMONICS = 3, 15
# The mains' error, and that of a converter's RC clock.
_TOLERANCE = 0.03
# A slower line cannot be told from drift and 1/f noise.
_FEWEST_CYCLES = 2
_FALSE_CHANCE = 1e-3
# The mains' frequency wanders, so a long record is fitted in blocks of about this size.
_BLOCK_S, _BLOCK_SAMPLES = 1.0, 256


class Line(NamedTuple):
    wave: Floats
    frequency_hz: float
    """As it appears in the record."""
    unknowns: int
    """How many numbers were fitted. Each takes one sample's share of the noise with it."""


def find_hum(record: Floats, sample_rate_hz: float) -> tuple[Floats, list[float], int]:
    """Return the sum of the lines that stand out, their frequencies, and their unknowns."""
    wave, unknowns, harmonics = np.zeros(len(record)), 0, _FIRST_HARMONICS
    frequencies_hz: list[float] = []
    # Most of the record must be left to show the noise.
    while unknowns < len(record) / 4 and len(frequencies_hz) < _HARMONICS:
        if not (line := _strongest_line(record - wave, sample_rate_hz, harmonics)):
            break
        wave += line.wave
        frequencies_hz.append(line.frequency_hz)
        unknowns, harmonics = unknowns + line.unknowns, _HARMONICS
    return wave, frequencies_hz, unknowns


def hidden_hum_rms(noise: Floats, sample_rate_hz: float) -> float | None:
    """Return the strongest line where hum would be, or None if the record is too brief for any."""
    power = power_of(rfft(noise, fft_size(len(noise))))
    tops = _peaks(power, fft_size(len(noise)), sample_rate_hz, _FIRST_HARMONICS)
    return float(np.sqrt(2 * power[tops[0]]) / len(noise)) if tops else None


def _peaks(power: Floats, size: int, sample_rate_hz: float, harmonics: int) -> list[int]:
    """Return the strongest bin about each harmonic of each mains, the strongest first."""
    tops = set()
    for hum_hz in np.outer(_MAINS_HZ, np.arange(1, harmonics + 1)).flat:
        cycles = hum_hz * size / sample_rate_hz
        band = bins_around(cycles, size, _TOLERANCE)
        if cycles >= _FEWEST_CYCLES and (first := max(band.first, _FEWEST_CYCLES)) <= band.last:
            tops.add(first + int(power[first : band.last + 1].argmax()))
    return sorted(tops, key=lambda top: -power[top])


def _strongest_line(record: Floats, sample_rate_hz: float, harmonics: int) -> Line | None:
    size = fft_size(len(record))
    spectrum = rfft(record, size)
    power, rarity = power_of(spectrum), size / _FALSE_CHANCE
    for top in _peaks(power, size, sample_rate_hz, harmonics):
        # An octave either way has the line's own noise as its median, even if that is 1/f.
        around = slice(max(top // 2, 1), 2 * top + 3)
        if power[top] <= np.log(rarity) * np.median(power[around]):
            continue
        start_bins = peak_bins(spectrum[None], top, top)[0] * len(record) / size
        line = _fit_line(record, start_bins, sample_rate_hz)
        # The line's leakage would pass for noise, so that is measured without it.
        left = power_of(rfft(record - line.wave, size))[around]
        # A median is worth half as many bins as a mean, which this F distribution is for.
        bins = len(left) / 2
        if power[top] > bins * (rarity ** (1 / bins) - 1) * np.median(left) / MEDIAN_BIN_SHARE:
            return line
    return None


def _fit_line(record: Floats, start_bins: float, sample_rate_hz: float) -> Line:
    """Fit a tone whose amplitude and phase may move evenly within each block."""
    length = len(record)
    found = fit_tones(record[None], np.array([[start_bins]]), FUNDAMENTAL).bins[0, 0]
    cycles = float(np.clip(found, start_bins - 0.5, start_bins + 0.5))
    blocks = max(round(length / max(_BLOCK_S * sample_rate_hz, _BLOCK_SAMPLES)), 1)
    times = np.arange(-(-length // blocks))
    places = np.linspace(0, length - len(times), blocks).round().astype(int)[:, None] + times
    phases = 2 * np.pi * cycles / length * times
    tone = np.array([np.cos(phases), np.sin(phases)])
    basis = np.vstack([tone, tone * times / len(times)]) if blocks > 1 else tone
    weights = np.linalg.lstsq((basis - basis.mean(axis=1, keepdims=True)).T, record[places].T)[0]
    wave = np.zeros(length)
    wave[places] = weights.T @ basis
    return Line(wave, cycles * sample_rate_hz / length, weights.size + 1)
