"""How a sine's error divides into noise, harmonics and spurs. Arrays are over records."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from station.analysis import spectrum
from station.analysis.fit.residual import Residual
from station.analysis.fit.steady import CLEAR_BINS, ToneFit, fit_tones
from station.analysis.records import Floats, Mask
from station.analysis.sines.fitted_records import ToneRecords
from station.analysis.sines.weighting import a_weights_of_bins

# From this length, the parameters that crowded harmonics waste are under 2 % of the samples.
_SHORT_RECORD = 1024
# This many on each side of five harmonics give their noise to about a tenth.
_FLOOR_BINS = 8
# With five harmonics, noise alone reaches this many times its mean in under 1 % of records.
_CLEAR_OF_NOISE = 3


class SinePowers(NamedTuple):
    """Mean squares, in the band."""

    signal: Floats
    error: Floats
    noise: Floats
    noise_a: Floats
    distortion: Floats
    """NaN if no harmonic can be seen."""
    harmonics: Floats
    has_harmonics: Mask
    spur: Floats
    spur_bins: Floats


def sine_powers(records: ToneRecords, highest_harmonic: int) -> SinePowers:
    fit, residual = records.fit, records.residual
    orders, band = np.arange(1, fit.rad.shape[1] + 1), residual.band
    seen = (orders > 1) & ~fit.hidden & band.holds(fit.bins)
    lines = fit.coincident & seen[:, None]
    counted = (lines & (orders <= highest_harmonic)).any(axis=2) & seen
    powers = fit.power(np.concatenate([seen[:, None], counted[:, None], lines], axis=1))
    every_harmonic, distortion, harmonics = powers[:, 0], powers[:, 1], powers[:, 2:] * seen
    shares = 1 / np.maximum(lines.sum(axis=2), 1)

    # Fitting the counted harmonics also removed the noise in their bins, so scale it back up.
    taken_bins = (counted * shares).sum(axis=1)
    refill = band.bins / np.maximum(band.bins - taken_bins, 1)
    noise = (residual.power + np.maximum(every_harmonic - distortion, 0)) * refill
    size = spectrum.fft_size(fit.length)
    weights = a_weights_of_bins(size, records.setup.sample_rate_hz)
    line_weights = weights[(fit.bins * (size / fit.length)).astype(int)] * shares * ~counted
    noise_a = (residual.weighted_power(weights) + (harmonics * line_weights).sum(axis=1)) * refill

    spur, spur_bins = residual.worst_spur
    worst_harmonic = fit.bins[np.arange(len(spur)), harmonics.argmax(axis=1)]
    spur_bins = np.where(harmonics.max(axis=1) > spur, worst_harmonic, spur_bins)

    signal, error = records.tone_powers[:, 0].copy(), residual.power + every_harmonic
    if residual.windowed.any():
        # Under a window, a fitted harmonic and the noise around it no longer add as powers.
        tone = replace(fit, amplitudes=fit.amplitudes * (orders == 1)).waveform()
        windowed = Residual(records.rows - tone, band, residual.windowed)
        error = np.where(residual.windowed, windowed.power, error)
    is_short = not records.setup.band and fit.length < _SHORT_RECORD
    if is_short and (crowded := _harmonics_alias_near_tone(fit)).any():
        rows = records.rows[crowded]
        plain = fit_tones(rows, fit.bins[crowded, :1], orders[:1, None])
        signal[crowded] = plain.tone_powers[:, 0]
        error[crowded] = np.mean((rows - plain.waveform()) ** 2, axis=1)

    each_harmonic = np.full((len(spur), highest_harmonic - 1), np.nan)
    each_harmonic[:, : len(orders) - 1] = np.where(seen, harmonics, np.nan)[:, 1:highest_harmonic]
    floors = residual.around(fit.bins, _FLOOR_BINS).mean(axis=2)
    if (is_dense := fit.bins[:, :1] < CLEAR_BINS).any():
        # The harmonics of so few cycles have taken the noise out of every bin near them.
        floors = np.maximum(floors, is_dense * residual.median_bin[:, None])
    floor = (floors * counted * shares).sum(axis=1)
    return SinePowers(
        signal=signal,
        error=error,
        noise=noise,
        noise_a=noise_a,
        distortion=np.where(counted.any(axis=1), distortion, np.nan),
        harmonics=each_harmonic,
        has_harmonics=distortion > _CLEAR_OF_NOISE * floor,
        spur=np.maximum(spur, harmonics.max(axis=1)),
        spur_bins=spur_bins,
    )


def _harmonics_alias_near_tone(fit: ToneFit) -> Mask:
    """Flag the records in which several harmonics alias to within a few bins of the tone.

    Together they can mimic a change in the tone. In a short record that adds several dB of noise,
    and the plain four-parameter fit gives the better SINAD.
    """
    beside = np.abs(fit.bins[:, 1:] - fit.bins[:, :1]) < CLEAR_BINS
    return np.asarray((beside & ~fit.hidden[:, 1:] & (fit.rad[:, 1:] > np.pi)).sum(axis=1) > 1)
