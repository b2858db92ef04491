"""SINAD and its relatives, by the definitions of IEEE 1241."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import rfft

from station.analysis import spectrum
from station.analysis.band import FrequencyBand, residual_in_band
from station.analysis.converter import Converter
from station.analysis.records import (
    Complexes,
    Floats,
    Mask,
    Texts,
    as_rows,
    check_sample_rate,
    decibels,
    scatter,
    screen,
)
from station.analysis.sine_warnings import sine_warnings
from station.analysis.tones import CLEAR_BINS, RESOLUTION_BINS, ToneFit, fit_tones

HIGHEST_HARMONIC = 6
# Fitted even when THD leaves them out, so that they bias neither the tone nor SFDR.
_FITTED_HARMONICS = 10
_SEARCH_FRACTION = 0.02
_SHORT_RECORD = 1024


@dataclass(frozen=True)
class Sine:
    """Arrays over the records' leading axes. A record with a `problem` is NaN throughout.

    Amplitudes are in the record's units. `enob_bits` and the `dbfs` figures are NaN without a
    converter to give the full scale.
    """

    frequency_hz: Floats
    amplitude: Floats
    amplitude_dbfs: Floats
    offset: Floats
    sinad_db: Floats
    snr_db: Floats
    thd_dbc: Floats
    sfdr_dbc: Floats
    sfdr_dbfs: Floats
    spur_hz: Floats
    enob_bits: Floats
    noise_rms: Floats
    noise_density_per_rthz: Floats
    warnings: Texts
    """A tuple of sentences for each record."""
    problem: Texts


def measure_sine(
    samples: ArrayLike,
    sample_rate_hz: float,
    *,
    converter: Converter | None = None,
    expected_hz: float | None = None,
    band_hz: tuple[float, float] | None = None,
    source_thd_dbc: float | None = None,
    highest_harmonic: int = HIGHEST_HARMONIC,
) -> Sine:
    """Measure the tone in each record, along the last axis. The clocks need not be locked.

    The tone and its harmonics are fitted, and what is left is not windowed, so every sample
    counts alike. The tone is the strongest line, or the strongest within 2 % of `expected_hz`.
    Only noise and distortion inside `band_hz` count. `source_thd_dbc` is the generator's own
    distortion, and a result near it gets a warning. THD counts harmonics up to
    `highest_harmonic`, and SNR counts the rest as noise.
    """
    check_sample_rate(sample_rate_hz)
    if not 2 <= highest_harmonic <= 50:
        raise ValueError(f"the highest harmonic must be from 2 to 50, not {highest_harmonic}")
    raw, leading = as_rows(samples)
    length = raw.shape[1]
    bin_hz = sample_rate_hz / length
    low_hz, high_hz = band_hz or (0, np.inf)
    band = FrequencyBand.between(low_hz, high_hz, bin_hz, length)
    search = band if expected_hz is None else _bins_around(expected_hz, bin_hz, length)

    problems = screen(raw)
    warnings = np.empty(len(raw), dtype=object)
    warnings.fill(())
    rows = raw.astype(float)
    # A stand-in keeps a record that cannot be measured from upsetting the batch.
    rows[problems != ""] = np.sin(np.arange(length)) if any(problems) else 0
    means = rows.mean(axis=1)
    rows -= means[:, None]

    # Each harmonic costs two parameters, and a short record has few to spare.
    orders = np.arange(1, min(max(highest_harmonic, _FITTED_HARMONICS), length // 6) + 1)
    start_bins = spectrum.peak_bins(rfft(rows), search.first, search.last)
    spare = max(len(orders) - highest_harmonic, 0)
    fit = fit_tones(rows, start_bins[:, None], orders[:, None], spare=spare)
    if band_hz:
        fit, residual, left = residual_in_band(rows, fit, orders[:, None], spare, band)
    else:
        rest = fit.waveform()
        np.subtract(rows, rest, out=rest)
        residual, left = rfft(rest), np.einsum("ij,ij->i", rest, rest) / length

    signal = 2 * np.abs(fit.amplitudes[:, 0]) ** 2
    seen = (orders > 1) & ~fit.hidden & band.holds(fit.bins)
    lines = fit.coincident & seen[:, None]
    counted = (lines & (orders <= highest_harmonic)).any(axis=2) & seen
    powers = fit.power(np.concatenate([seen[:, None], counted[:, None], lines], axis=1))
    distortion, counted_distortion, harmonics = powers[:, 0], powers[:, 1], powers[:, 2:] * seen
    # The counted harmonics took the noise of their bins with them.
    taken_bins = (counted / np.maximum(lines.sum(axis=2), 1)).sum(axis=1)
    noise = left + np.maximum(distortion - counted_distortion, 0)
    noise *= band.bins / np.maximum(band.bins - taken_bins, 1)

    spur, spur_bins = spectrum.worst_spur(residual, length, band.first, band.last)
    worst_harmonic = np.take_along_axis(fit.bins, harmonics.argmax(axis=1)[:, None], axis=1)[:, 0]
    spur_bins = np.where(harmonics.max(axis=1) > spur, worst_harmonic, spur_bins)
    spur = np.maximum(spur, harmonics.max(axis=1))

    error = left + distortion
    if not band_hz and length < _SHORT_RECORD and (hemmed := _hemmed_in(fit)).any():
        plain = fit_tones(rows[hemmed], fit.bins[hemmed, :1], orders[:1, None])
        error[hemmed] = np.mean((rows[hemmed] - plain.waveform()) ** 2, axis=1)

    unfit = _fit_problems(fit, signal, error, residual, expected_hz)
    problems = np.where(problems == "", unfit, problems)
    measured = problems == ""
    tiny = np.finfo(float).tiny
    thd_dbc = decibels(counted_distortion / (signal + tiny))
    sinad_db = -decibels(error / (signal + tiny))
    sfdr_dbc = -decibels(spur / (signal + tiny))
    amplitude_dbfs = decibels(signal / (converter.codes**2 / 8)) if converter else signal * np.nan
    # log2(full scale / (√12 · rms of noise and distortion)), in the terms at hand.
    enob_bits = (sinad_db - amplitude_dbfs - decibels(1.5)) / decibels(4)
    found = sine_warnings(raw, fit, means, residual, left, thd_dbc, converter, source_thd_dbc)
    for row in np.flatnonzero(measured):
        warnings[row] = tuple(found[row])

    def field(values: Floats) -> Floats:
        return scatter(values[measured], measured, leading)

    return Sine(
        frequency_hz=field(fit.bins[:, 0] * bin_hz),
        amplitude=field(np.sqrt(2 * signal)),
        amplitude_dbfs=field(amplitude_dbfs),
        offset=field(means + fit.offset),
        sinad_db=field(sinad_db),
        snr_db=field(-decibels(noise / (signal + tiny))),
        thd_dbc=field(np.where(counted.any(axis=1), thd_dbc, np.nan)),
        sfdr_dbc=field(sfdr_dbc),
        sfdr_dbfs=field(sfdr_dbc - amplitude_dbfs),
        spur_hz=field(spur_bins * bin_hz),
        enob_bits=field(enob_bits),
        noise_rms=field(np.sqrt(noise)),
        noise_density_per_rthz=field(np.sqrt(noise / (band.bins * bin_hz))),
        warnings=warnings.reshape(leading)[()],
        problem=problems.reshape(leading)[()],
    )


def folded_hz(frequency_hz: float, sample_rate_hz: float) -> float:
    """Return the frequency at which a tone appears once it is sampled."""
    return abs(frequency_hz - sample_rate_hz * round(frequency_hz / sample_rate_hz))


def _hemmed_in(fit: ToneFit) -> Mask:
    """Flag the records where several harmonics fold to just beside the tone.

    Together they can pass for a change in the tone. In a short record that adds dBs of noise, and
    the plain four-parameter fit gives the better SINAD.
    """
    beside = np.abs(fit.bins[:, 1:] - fit.bins[:, :1]) < CLEAR_BINS
    return np.asarray((beside & ~fit.hidden[:, 1:] & (fit.rad[:, 1:] > np.pi)).sum(axis=1) > 1)


def _bins_around(expected_hz: float, bin_hz: float, length: int) -> FrequencyBand:
    if not 0 < expected_hz < np.inf:
        raise ValueError(f"the expected frequency must be positive and finite, not {expected_hz}")
    centre = folded_hz(expected_hz, bin_hz * length) / bin_hz
    reach = max(_SEARCH_FRACTION * centre, 1.5)
    return FrequencyBand(int(np.ceil(centre - reach)), int(centre + reach))


def _fit_problems(
    fit: ToneFit, signal: Floats, error: Floats, residual: Complexes, expected_hz: float | None
) -> Texts:
    length, bins = fit.length, fit.bins[:, 0]
    # Judged against the bins around the tone, as hum elsewhere does not hide it.
    around = np.clip(bins.astype(int)[:, None] + np.arange(-32, 33), 1, residual.shape[1] - 1)
    nearby = spectrum.power_of(np.take_along_axis(residual, around, axis=1))
    noise_bin = 2 * np.sort(nearby, axis=1)[:, nearby.shape[1] // 2] / np.log(2) / length**2
    where = f" near {expected_hz:g} Hz" if expected_hz else ""
    problems = np.full(len(bins), "", dtype=object)
    problems[bins > (length - RESOLUTION_BINS) / 2] = (
        "at Nyquist: a tone at half the sample rate has no measurable amplitude"
    )
    # A lone ramp or step fits one cycle of a sine, though poorly.
    one_poor_cycle = (bins < 2) & (signal < 10 * error)
    problems[(bins < 0.95) | one_poor_cycle] = (
        "too short: the record holds no whole cycle of a tone"
    )
    problems[~(signal > 2 * spectrum.detection_ratio(length) * noise_bin)] = (
        f"no tone: nothing{where} stands above the noise"
    )
    return problems
