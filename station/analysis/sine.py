"""SINAD, SNR, THD, SFDR and ENOB, by the definitions of IEEE 1241."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import rfft

from station.analysis import spectrum
from station.analysis.aliases import expected_peak_bins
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
_SHORT_RECORD = 1024


@dataclass(frozen=True)
class Sine:
    """The result of `measure_sine`.

    Every attribute has the leading axes of the input, and so is a scalar for a single record. A
    record with a `problem` is NaN throughout. Amplitudes are in the record's units. `enob_bits`
    and the dBFS figures are NaN without a converter to give the full scale.

    Attributes
    ----------
    frequency_hz, amplitude, offset : ndarray
        The fitted tone's frequency, peak amplitude and DC offset.
    amplitude_dbfs : ndarray
        The amplitude relative to a sine that spans all codes.
    sinad_db : ndarray
        The signal to noise and distortion ratio.
    snr_db : ndarray
        The signal to noise ratio, without the harmonics that THD counts.
    thd_dbc : ndarray
        The total harmonic distortion; NaN if none of its harmonics can be measured.
    sfdr_dbc, sfdr_dbfs : ndarray
        The spurious-free dynamic range, from the tone and from full scale.
    spur_hz : ndarray
        The frequency of the strongest spur, whether or not it is a harmonic.
    enob_bits : ndarray
        The effective number of bits, referred to full scale.
    noise_rms : ndarray
        The noise that `snr_db` counts.
    noise_density_per_rthz : ndarray
        `noise_rms` over the square root of the bandwidth.
    warnings : ndarray of tuple of str
        For each record, reasons to doubt the result, such as clipping.
    problem : ndarray of str
        Why the record could not be measured, or an empty string.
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
    """Measure SINAD, SNR, THD, SFDR and ENOB by a least-squares sine fit.

    The tone and its harmonics are fitted with the frequency free, so sampling need not be
    coherent. The residual is not windowed, so every sample has the same weight.

    Parameters
    ----------
    samples : array_like
        One record or many, with time along the last axis.
    sample_rate_hz : float
        The sample rate.
    converter : Converter, optional
        Gives the full scale, which ENOB and the dBFS figures need.
    expected_hz : float, optional
        The tone's frequency, in any Nyquist zone. The tone is a line within 2 % of its alias, or
        else the strongest within 7.5 % of the frequency. By default, the tone is the strongest
        line in the band.
    band_hz : (float, float), optional
        Count only the noise and distortion between these frequencies. If strong noise outside
        them would leak in, a Hann window is used for that record.
    source_thd_dbc : float, optional
        The generator's own THD. A result that is not 10 dB above it gets a warning.
    highest_harmonic : int, optional
        The last harmonic that THD counts, from 2 to 50. SNR counts the rest as noise.

    Returns
    -------
    Sine
        The figures of each record. A record that is flat, is not finite or has no measurable
        tone gets a `problem`, and the others are still measured.

    Raises
    ------
    UnmeasurableError
        If the records are not real numbers, or have fewer than 16 samples.
    ValueError
        If `sample_rate_hz`, `expected_hz`, `band_hz` or `highest_harmonic` is out of range.

    References
    ----------
    .. [1] IEEE Std 1241, "Terminology and Test Methods for Analog-to-Digital Converters".

    Examples
    --------
    An ideal N-bit converter has a SINAD of 6.02 N + 1.76 dB, which is 74 dB for 12 bits:

    >>> import numpy as np
    >>> from station.analysis import Converter, measure_sine
    >>> phase = 2 * np.pi * 997 * np.arange(8192) / 48_000
    >>> result = measure_sine(np.round(2047 * np.sin(phase)), 48_000, converter=Converter(12))
    >>> print(f"SINAD {result.sinad_db:.0f} dB, ENOB {result.enob_bits:.1f} bits")
    SINAD 74 dB, ENOB 12.0 bits

    A third harmonic of 0.1 % is 60 dB below the tone:

    >>> result = measure_sine(np.sin(phase) + 0.001 * np.sin(3 * phase), 48_000)
    >>> print(f"THD {result.thd_dbc:.1f} dBc, spur at {result.spur_hz:.0f} Hz")
    THD -60.0 dBc, spur at 2991 Hz
    """
    check_sample_rate(sample_rate_hz)
    if not 2 <= highest_harmonic <= 50:
        raise ValueError(f"the highest harmonic must be from 2 to 50, not {highest_harmonic}")
    raw, leading = as_rows(samples)
    length = raw.shape[1]
    bin_hz = sample_rate_hz / length
    low_hz, high_hz = band_hz or (0, np.inf)
    band = FrequencyBand.between(low_hz, high_hz, bin_hz, length)
    if expected_hz is not None and not 0 < expected_hz < np.inf:
        raise ValueError(f"the expected frequency must be positive and finite, not {expected_hz}")

    problems = screen(raw)
    warnings = np.empty(len(raw), dtype=object)
    warnings.fill(())
    rows = raw.astype(float)
    # Replace unmeasurable records with a dummy sine, so that they cannot upset the batch's fit.
    rows[problems != ""] = np.sin(np.arange(length)) if any(problems) else 0
    means = rows.mean(axis=1)
    rows -= means[:, None]

    # Each harmonic costs two parameters, and a short record has few to spare.
    orders = np.arange(1, min(max(highest_harmonic, _FITTED_HARMONICS), length // 6) + 1)
    if expected_hz is None:
        start_bins = spectrum.peak_bins(rfft(rows), band.first, band.last)
    else:
        start_bins = expected_peak_bins(rfft(rows), expected_hz / bin_hz, length)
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
    # Fitting the counted harmonics also removed the noise in their bins, so scale it back up.
    taken_bins = (counted / np.maximum(lines.sum(axis=2), 1)).sum(axis=1)
    noise = left + np.maximum(distortion - counted_distortion, 0)
    noise *= band.bins / np.maximum(band.bins - taken_bins, 1)

    spur, spur_bins = spectrum.worst_spur(residual, length, band.first, band.last)
    worst_harmonic = np.take_along_axis(fit.bins, harmonics.argmax(axis=1)[:, None], axis=1)[:, 0]
    spur_bins = np.where(harmonics.max(axis=1) > spur, worst_harmonic, spur_bins)
    spur = np.maximum(spur, harmonics.max(axis=1))

    error = left + distortion
    if (
        not band_hz
        and length < _SHORT_RECORD
        and (crowded := _harmonics_alias_near_tone(fit)).any()
    ):
        plain = fit_tones(rows[crowded], fit.bins[crowded, :1], orders[:1, None])
        error[crowded] = np.mean((rows[crowded] - plain.waveform()) ** 2, axis=1)

    unfit = _fit_problems(fit, signal, error, residual, expected_hz)
    problems = np.where(problems == "", unfit, problems)
    measured = problems == ""
    tiny = np.finfo(float).tiny
    thd_dbc = decibels(counted_distortion / (signal + tiny))
    sinad_db = -decibels(error / (signal + tiny))
    sfdr_dbc = -decibels(spur / (signal + tiny))
    amplitude_dbfs = decibels(signal / (converter.codes**2 / 8)) if converter else signal * np.nan
    # log2(full scale / (√12 · rms of noise and distortion)), written with SINAD and dBFS.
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


def _harmonics_alias_near_tone(fit: ToneFit) -> Mask:
    """Flag the records in which several harmonics alias to within a few bins of the tone.

    Together they can mimic a change in the tone. In a short record that adds several dB of noise,
    and the plain four-parameter fit gives the better SINAD.
    """
    beside = np.abs(fit.bins[:, 1:] - fit.bins[:, :1]) < CLEAR_BINS
    return np.asarray((beside & ~fit.hidden[:, 1:] & (fit.rad[:, 1:] > np.pi)).sum(axis=1) > 1)


def _fit_problems(
    fit: ToneFit, signal: Floats, error: Floats, residual: Complexes, expected_hz: float | None
) -> Texts:
    length, bins = fit.length, fit.bins[:, 0]
    # Use the noise floor around the tone, since hum elsewhere in the spectrum does not hide it.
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
