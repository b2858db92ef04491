"""The parts of a record's errors that come from ahead of the board, and how to tell them.

Records are rows, one for each channel, in one unit of the signal that they all receive.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import fdtri

from station.analysis.fit.probes import ORDERS
from station.analysis.fit.steady import fit_tones
from station.analysis.records import Complexes, Floats
from station.analysis.thresholds import SURE_SIGMAS

_FALSE_CHANCE = 1e-4
# A cubic follows the tail that a coupling capacitor leaves when a tone comes on.
_TAIL_DEGREE = 3
# Jitter shows at a tone's crossings and a noisy reference at its peaks, each with 4.5 times the
# power that it has at the others. Noise that is added to the tone is the same at both.
_UNEVEN_POWER = 2.0
# A quarter of the tone takes a smooth converter's harmonics to a quarter or less, and those of a
# step in its middle to four times. Each moves by three quarters of the smaller tone's, or more.
_STEADY_SHARE = 0.5


class NoiseParts(NamedTuple):
    """The rms noise that comes from ahead of the board, and the board's own."""

    outside: float
    own: float

    @classmethod
    def of(cls, total_power: float, own_power: float, samples: int) -> "NoiseParts":
        """Return the parts, with none outside unless these samples prove it."""
        # A converter's filter leaves about every other sample independent.
        is_proved = total_power > own_power * fdtri(samples / 2, samples / 2, 1 - _FALSE_CHANCE)
        return cls(float(np.sqrt(is_proved * abs(total_power - own_power))), float(own_power**0.5))


class ToneErrors(NamedTuple):
    """A fitted tone and what it leaves, with a row for each channel."""

    peaks: Floats
    harmonics: Complexes
    """From the second on, as shares of the tone, and with phases from its peak."""
    residuals: Floats
    phases: Floats
    """The tone's at each sample of the first channel, from 0 at a peak to 2π."""


def without_trend(rows: Floats, degree: int) -> Floats:
    basis = legvander(np.linspace(-1, 1, rows.shape[1]), degree)
    return np.asarray(rows - (basis @ np.linalg.lstsq(basis, rows.T)[0]).T)


def coherent_noise(rows: Floats) -> NoiseParts:
    """Split a typical channel's noise into what it shares with another, and the rest."""
    covariances = np.cov(rows)
    powers = np.diag(covariances) + np.finfo(float).tiny ** 0.5
    # Channels may differ in polarity and in their filters, so each is held against the likest.
    likeness = np.abs(covariances) / np.sqrt(np.outer(powers, powers)) - np.eye(len(rows))
    total, shared = float(np.median(powers)), float(np.median(likeness.max(axis=1).clip(0, 1)))
    return NoiseParts.of(total, total * (1 - shared), rows.shape[1])


def tone_errors(rows: Floats, tone_bins: Floats) -> ToneErrors:
    fit = fit_tones(rows, np.tile(tone_bins, (len(rows), 1)), ORDERS[1])
    tones, orders = fit.amplitudes[:, :1], ORDERS[1][1:, 0]
    harmonics = fit.amplitudes[:, 1:] / np.abs(tones) * np.exp(-1j * orders * np.angle(tones))
    times = np.arange(fit.length) - (fit.length - 1) / 2
    phases = (fit.rad[0, 0] * times + np.angle(tones[0, 0])) % (2 * np.pi)
    residuals = without_trend(rows - fit.waveform(), _TAIL_DEGREE)
    return ToneErrors(2 * np.abs(tones[:, 0]), harmonics, residuals, phases)


def noise_under_tone(tone: ToneErrors) -> NoiseParts:
    """Return the noise that was added to a tone before it reached two or more channels."""
    # Channels may share a converter's bends, which cancel between samples of nearly one phase.
    order = np.argsort(tone.phases)
    noise = np.diff(tone.residuals[:, order]) / np.sqrt(2)
    is_near_peak = np.cos(2 * tone.phases[order][1:]) > 0
    less, more = sorted(coherent_noise(noise[:, each]) for each in (is_near_peak, ~is_near_peak))
    is_even = more.outside**2 < _UNEVEN_POWER * less.outside**2
    return coherent_noise(noise) if is_even else less._replace(outside=0.0)


def steady_distortion(large: ToneErrors, small: ToneErrors) -> float:
    """Return the THD that every channel shows alike at two levels, as a share of the tone.

    A converter's harmonics change with the level of the tone, and those that came with it do not.
    """
    sizes, samples = np.abs(small.harmonics), small.residuals.shape[1]
    errors = small.residuals.std(axis=1) * np.sqrt(2 / samples) / small.peaks
    is_steady = np.abs(large.harmonics - small.harmonics) < _STEADY_SHARE * sizes
    is_counted = (is_steady & (sizes > SURE_SIGMAS * errors[:, None])).all(axis=0)
    least = np.minimum(sizes, np.abs(large.harmonics))
    return float(np.median(np.linalg.norm(least[:, is_counted], axis=1)))
