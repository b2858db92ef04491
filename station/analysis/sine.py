"""SINAD, SNR, THD, SFDR and ENOB, by the definitions of IEEE 1241."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from station.analysis import spectrum
from station.analysis.aliases import expected_bins
from station.analysis.converter import Converter
from station.analysis.records import (
    Floats,
    Texts,
    as_rows,
    check_sample_rate,
    decibels,
    extremes_of,
    screen,
)
from station.analysis.sines.doubts import fit_problems, harmonic_doubts
from station.analysis.sines.fitted_records import ToneRecords, ToneSetup
from station.analysis.sines.full_scale import lsb_size
from station.analysis.sines.powers import SinePowers, sine_powers
from station.analysis.sines.result import Sine
from station.analysis.sines.unexplained import unexplained_doubts
from station.analysis.spectrum import FrequencyBand
from station.doubts import flags_of

__all__ = ["HIGHEST_HARMONIC", "Sine", "measure_sine"]

HIGHEST_HARMONIC = 6
"""Data sheets most often count five harmonics in THD."""
# IEEE 1241 counts this many. Fitted even when THD leaves them out, they bias no figure.
_FITTED_HARMONICS = 10
# The 1.76 and 6.02 dB of an ideal quantiser.
_QUANTISER_DB, _DB_PER_BIT = decibels([1.5, 4])


class SineFit(NamedTuple):
    """The figures, and what further measurements build on. The last three are over records."""

    sine: Sine
    records: ToneRecords
    powers: SinePowers
    lsbs: Floats
    """One LSB in the record's units, or NaN if that is not known."""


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
    coherent. The residual is not windowed, so every sample has the same weight. Slips, and slow
    movement of the tone or the baseline, are flagged, measured and left out of the other figures.

    Parameters
    ----------
    samples : array_like
        One record or many, with time along the last axis.
    sample_rate_hz : float
        The sample rate.
    converter : Converter, optional
        Gives the full scale, which ENOB and the dBFS figures need. Left-justified codes, and
        volts that show the converter's step, are scaled to it.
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
    return fit_sine(
        samples,
        sample_rate_hz,
        converter=converter,
        expected_hz=expected_hz,
        band_hz=band_hz,
        source_thd_dbc=source_thd_dbc,
        highest_harmonic=highest_harmonic,
    ).sine


def fit_sine(
    samples: ArrayLike,
    sample_rate_hz: float,
    *,
    converter: Converter | None = None,
    expected_hz: float | None = None,
    band_hz: tuple[float, float] | None = None,
    source_thd_dbc: float | None = None,
    highest_harmonic: int = HIGHEST_HARMONIC,
) -> SineFit:
    """Do as `measure_sine`, and keep the fit."""
    check_sample_rate(sample_rate_hz)
    if not 2 <= highest_harmonic <= 50:
        raise ValueError(f"the highest harmonic must be from 2 to 50, not {highest_harmonic}")
    if expected_hz is not None and not 0 < expected_hz < np.inf:
        raise ValueError(f"the expected frequency must be positive and finite, not {expected_hz}")
    raw, leading = as_rows(samples)
    length = raw.shape[1]
    bin_hz = sample_rate_hz / length
    band = FrequencyBand.between(band_hz, bin_hz, length)
    find_bins = partial(spectrum.strongest_bins, first=band.first, last=band.last)
    if expected_hz is not None:
        find_bins = partial(expected_bins, cycles=expected_hz / bin_hz)

    # Each harmonic costs two parameters, and a short record has few to spare.
    orders = np.arange(1, min(max(highest_harmonic, _FITTED_HARMONICS), length // 6) + 1)
    setup = ToneSetup(
        orders[:, None],
        max(len(orders) - highest_harmonic, 0),
        lambda rows: find_bins(rows)[:, None],
        sample_rate_hz,
        band if band_hz else None,
        converter,
    )
    extremes = extremes_of(raw)
    problems = screen(raw, extremes)
    records = ToneRecords(raw, problems == "", extremes, setup)
    powers = sine_powers(records, highest_harmonic)
    problems = np.where(problems == "", fit_problems(records, powers, expected_hz), problems)
    measured = problems == ""

    parts = [powers.error, powers.noise, powers.noise_a, powers.distortion, powers.spur]
    levels = np.vstack([*parts, powers.harmonics.T]) / (powers.signal + np.finfo(float).tiny)
    error_dbc, noise_dbc, noise_a_dbc, thd_dbc, spur_dbc, *harmonics_dbc = decibels(levels)

    doubts = [flaws.doubts for flaws in records.flaws]
    remarks = harmonic_doubts(records.fit, powers, thd_dbc, source_thd_dbc)
    lsbs = np.full(len(raw), np.nan)
    for row in np.flatnonzero(measured).tolist():
        if converter:
            lsbs[row], scaling = lsb_size(records.codes[row], extremes[:, row], converter)
            doubts[row] = doubts[row] + scaling
        signal, error = powers.signal[row], powers.error[row]
        doubts[row] += unexplained_doubts(records, row, signal, error, is_chosen=bool(expected_hz))
        doubts[row] += remarks[row]
    full_scales = lsbs * (converter.codes if converter else np.nan)
    amplitude_dbfs = decibels(8 * powers.signal / full_scales**2)

    frequency_hz = records.fit.bins[:, 0] * bin_hz
    # In a higher Nyquist zone, the drift is a share of the true frequency and not of its alias.
    true_hz = expected_hz if expected_hz and expected_hz > sample_rate_hz / 2 else frequency_hz
    movements = [flaws.movement for flaws in records.flaws]
    drift_rad = np.array([each.frequency_rad[0] for each in movements])
    figures = {
        "frequency_hz": frequency_hz,
        "amplitude": np.sqrt(2 * powers.signal),
        "amplitude_dbfs": amplitude_dbfs,
        "offset": records.means + records.fit.offset,
        "sinad_db": -error_dbc,
        "snr_db": -noise_dbc,
        "thd_dbc": thd_dbc,
        "thd_n_dbc": error_dbc,
        "sfdr_dbc": -spur_dbc,
        "sfdr_dbfs": -spur_dbc - amplitude_dbfs,
        "spur_hz": powers.spur_bins * bin_hz,
        # log2(full scale / (√12 · rms of noise and distortion)), written with SINAD and dBFS.
        "enob_bits": (-error_dbc - amplitude_dbfs - _QUANTISER_DB) / _DB_PER_BIT,
        "noise_rms": np.sqrt(powers.noise),
        "noise_a_rms": np.sqrt(powers.noise_a),
        "noise_density_per_rthz": np.sqrt(powers.noise / (band.bins * bin_hz)),
        "dynamic_range_db": -noise_dbc - amplitude_dbfs,
        "dynamic_range_a_db": -noise_a_dbc - amplitude_dbfs,
        "frequency_drift_ppm": 1e6 * drift_rad * sample_rate_hz / (2 * np.pi * true_hz + 1e-30),
        "amplitude_drift_pct": [each.amplitude_pct for each in movements],
        "baseline_drift": [each.baseline for each in movements],
    }
    table = np.where(measured, np.array([*figures.values(), *harmonics_dbc]), np.nan)
    table = table.reshape(len(table), *leading)

    def objects(values: Iterable[object]) -> Texts:
        return np.fromiter(values, dtype=object, count=len(raw)).reshape(leading)[()]

    sine = Sine(
        **dict(zip(figures, table, strict=False)),
        harmonics_dbc=np.moveaxis(table[len(figures) :], 0, -1),
        harmonics_found=(powers.has_harmonics & measured).reshape(leading)[()],
        slips=objects(flaws.slips for flaws in records.flaws),
        flags=objects(map(flags_of, doubts)),
        warnings=objects(map(tuple, doubts)),
        problem=objects(problems),
    )
    return SineFit(sine, records, powers, lsbs)
