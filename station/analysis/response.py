"""The frequency response of a front end, from stepped sines and from a square wave."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import rfft

from station.analysis.aliases import bins_around, folded_hz
from station.analysis.fit.probes import FUNDAMENTAL
from station.analysis.fit.steady import fit_tones
from station.analysis.pulses.folding import fold
from station.analysis.pulses.period import estimate_period_samples
from station.analysis.records import Floats, UnmeasurableError, as_rows, decibels, single_record
from station.analysis.spectrum import HANN_NOISE_BINS, MEDIAN_BIN_SHARE, hann, peak_bins, power_of

# The median of this many bins on each side gives the noise to about a tenth.
_NOISE_BINS = 32
# A quantiser that moves by less than the first can hide a tone that stays within one code. The
# amplitude is then taken to be uncertain by the second.
_DITHERED_LSB, _STUCK_SIGMA_LSB = 0.3, 0.25


def tone_amplitudes(
    samples: ArrayLike, frequency_hz: float, sample_rate_hz: float, tolerance: float
) -> Floats:
    """Return the amplitude of one tone, in any Nyquist zone, in records that were taken together.

    Its frequency is found, within `tolerance` as a share of it, in the record where it is
    strongest. So in another, where it is buried, it reads as the noise of one bin.
    """
    raw, leading = as_rows(samples)
    rows, length = raw - raw.mean(axis=1, keepdims=True), raw.shape[1]
    spectra = rfft(rows)
    near = bins_around(frequency_hz / sample_rate_hz * length, length, tolerance)
    best = [int(near.energy(spectra).argmax())]
    start_bins = peak_bins(spectra[best], near.first, near.last)
    found = fit_tones(rows[best], start_bins[:, None], FUNDAMENTAL).bins
    # With only noise to follow, the fit can stray to DC, where no amplitude can be measured.
    bins = np.clip(found, max(near.first - 1, 0.5), min(near.last + 1, (length - 1) / 2))
    fit = fit_tones(rows, bins, FUNDAMENTAL, refine=False)
    return np.asarray(2 * np.abs(fit.amplitudes[:, 0])).reshape(leading)


def tone_noise(samples: ArrayLike, frequency_hz: float, sample_rate_hz: float) -> Floats:
    """Return the σ of each record's `tone_amplitudes`, from the bins about the tone."""
    rows = as_rows(samples)[0].astype(float)
    length, spectra = rows.shape[1], rfft(rows - rows.mean(axis=1, keepdims=True))
    tone = round(folded_hz(frequency_hz, sample_rate_hz) / sample_rate_hz * length)
    power = power_of(hann(spectra))[:, max(tone - _NOISE_BINS, 1) : tone + _NOISE_BINS + 1]
    sigmas = np.sqrt(2 * np.median(power, axis=1) / MEDIAN_BIN_SHARE / HANN_NOISE_BINS) / length
    return np.asarray(np.where(rows.std(axis=1) < _DITHERED_LSB, _STUCK_SIGMA_LSB, sigmas))


def corner_frequency_hz(frequencies_hz: Floats, gains_db: Floats) -> float:
    """Return where the gain first falls 3.01 dB below its value at the first frequency."""
    from scipy.interpolate import CubicSpline  # Slow to import, and not needed in production.

    curve = CubicSpline(np.log(frequencies_hz), gains_db - gains_db[0])
    crossings = curve.solve(float(decibels(1 / 2)), extrapolate=False)
    if not len(crossings):
        raise UnmeasurableError(
            f"no corner: the gain has not fallen 3 dB by {frequencies_hz[-1]:g} Hz"
        )
    return float(np.exp(crossings[0]))


def group_delay_change_s(
    square_wave: ArrayLike, sample_rate_hz: float, up_to_hz: float
) -> tuple[Floats, Floats]:
    """Return frequencies, and how much longer the group delay is at each than at the first.

    The odd harmonics of a square wave leave the generator in phase, so the phase between two
    neighbours gives the delay midway. A delay common to all frequencies looks like a later
    start of the capture, and cannot be measured without a trigger.
    """
    record = single_record(square_wave)
    series = fold(record, estimate_period_samples(record)).series
    fundamental_hz = sample_rate_hz / series.period_samples
    highest = min(int(up_to_hz / fundamental_hz) + 1, len(series.amplitudes) - 1)
    odd = series.amplitudes[1 : highest + 1 : 2]
    if len(odd) < 3:
        raise UnmeasurableError(f"too fast: under three odd harmonics lie below {up_to_hz:g} Hz")
    steps = odd[1:] / odd[:-1]
    delays_s = -np.unwrap(np.angle(steps / steps[0])) / (2 * np.pi * 2 * fundamental_hz)
    return 2 * fundamental_hz * np.arange(1, len(odd), dtype=float), delays_s
