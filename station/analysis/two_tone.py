"""Intermodulation and spurious-free range under two tones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import rfft

from station.analysis import spectrum
from station.analysis.records import (
    Floats,
    UnmeasurableError,
    check_sample_rate,
    decibels,
    single_record,
)
from station.analysis.tones import RESOLUTION_BINS, fit_tones

NO_SPUR = "no spur clears the noise, so SFDR is at least the figure given"

_TONES = [(1, 0), (0, 1)]
_IMD2 = [(-1, 1), (1, 1)]
_IMD3 = [(2, -1), (-1, 2), (2, 1), (1, 2)]
_HARMONICS = [(2, 0), (0, 2), (3, 0), (0, 3)]
PRODUCTS = _TONES + _IMD2 + _IMD3 + _HARMONICS
_MAX_IMBALANCE_DB = 20
_MIN_SAMPLES = 64


@dataclass(frozen=True)
class TwoTone:
    """The result of `measure_two_tone`. Ratios are relative to the weaker tone.

    Attributes
    ----------
    frequencies_hz : (float, float)
        The frequencies f1 and f2 of the tones, the lower first.
    amplitudes : (float, float)
        Their peak amplitudes, in the record's units.
    sfdr_dbc : float
        The spurious-free dynamic range.
    imd2_dbc : float or None
        The stronger of the products at f2 ± f1; None if both fall on a tone or on DC.
    imd3_dbc : float or None
        The strongest of the products at 2 f1 ± f2 and 2 f2 ± f1; None if all fall on a tone or
        on DC.
    spur_hz : float
        The frequency of the strongest spur.
    spur_found : bool
        False when no spur clears the noise, so that `sfdr_dbc` is only a lower bound.
    warnings : tuple of str
        Reasons to doubt the result, such as products that coincide.
    """

    frequencies_hz: tuple[float, float]
    amplitudes: tuple[float, float]
    sfdr_dbc: float
    imd2_dbc: float | None
    imd3_dbc: float | None
    spur_hz: float
    spur_found: bool
    warnings: tuple[str, ...]


def measure_two_tone(samples: ArrayLike, sample_rate_hz: float) -> TwoTone:
    """Measure two-tone intermodulation distortion and SFDR by a least-squares fit.

    The tones are the two strongest lines in the record. They are fitted together with their
    products to the third order, so sampling need not be coherent.

    Parameters
    ----------
    samples : array_like
        One record, of at least 64 samples.
    sample_rate_hz : float
        The sample rate.

    Returns
    -------
    TwoTone
        The tones, the second- and third-order intermodulation, and SFDR.

    Raises
    ------
    UnmeasurableError
        If the record is flat or not finite, is too short to separate the tones, or does not
        hold two tones above the noise and within 20 dB of each other.
    ValueError
        If `samples` is not 1-D, or the sample rate is not positive and finite.

    References
    ----------
    .. [1] IEEE Std 1241, "Terminology and Test Methods for Analog-to-Digital Converters".

    Examples
    --------
    Two tones of amplitude 1 through x + a x² + b x³ give second-order products of amplitude a,
    here -80 dBc, and third-order products of 3 b / 4, here -62.5 dBc:

    >>> import numpy as np
    >>> from station.analysis import measure_two_tone
    >>> t = np.arange(4096) / 48_000
    >>> x = np.sin(2 * np.pi * 4300 * t) + np.sin(2 * np.pi * 5100 * t)
    >>> result = measure_two_tone(x + 1e-4 * x**2 + 1e-3 * x**3, 48_000)
    >>> print(f"IMD2 {result.imd2_dbc:.1f} dBc, IMD3 {result.imd3_dbc:.1f} dBc")
    IMD2 -80.0 dBc, IMD3 -62.5 dBc
    """
    check_sample_rate(sample_rate_hz)
    record = single_record(samples)
    length = len(record)
    if length < _MIN_SAMPLES:
        raise UnmeasurableError(f"too short: {length} samples, and two tones need {_MIN_SAMPLES}")
    rows = (record - record.mean())[None]
    fit = fit_tones(rows, strongest_two_bins(rows), np.array(PRODUCTS))
    residual = rfft(rows - fit.waveform())

    tones = 2 * np.abs(fit.amplitudes[0, :2]) ** 2
    # The median is the noise between the spurs; an exponential's mean is 1 / ln 2 of it.
    noise_bin = 2 * np.median(spectrum.power_of(residual)) / np.log(2) / length**2
    threshold = noise_bin * spectrum.detection_ratio(length)
    if tones.max() < 2 * threshold:
        raise UnmeasurableError("no tone: nothing stands above the noise")
    if tones.min() < 2 * threshold or decibels(tones.max() / tones.min()) > _MAX_IMBALANCE_DB:
        raise UnmeasurableError(
            f"one tone: no second is within {_MAX_IMBALANCE_DB} dB of the first"
        )
    if abs(fit.bins[0, 0] - fit.bins[0, 1]) < 2 * RESOLUTION_BINS:
        raise UnmeasurableError("too short: the record cannot separate the two tones")

    visible = ~fit.hidden[0] & (np.arange(len(PRODUCTS)) >= len(_TONES))
    products = fit.power(fit.coincident & visible)[0] * visible
    (other,), (other_bin,) = spectrum.worst_spur(residual, length, 1, length // 2)
    spur, spur_bin = max((other, other_bin), *zip(products, fit.bins[0], strict=True))

    def worst_dbc(family: list[tuple[int, int]]) -> float | None:
        members = [PRODUCTS.index(product) for product in family]
        if not visible[members].any():
            return None
        return float(decibels(products[members].max() / tones.min()))

    warnings = []
    if spur < threshold:
        warnings.append(NO_SPUR)
    if np.tril(fit.coincident[0], -1).any() or fit.hidden.any():
        warnings.append("some products coincide with one another, DC or a tone. Move a tone")
    bin_hz = sample_rate_hz / length
    first, second = np.argsort(fit.bins[0, :2])
    return TwoTone(
        frequencies_hz=(float(fit.bins[0, first] * bin_hz), float(fit.bins[0, second] * bin_hz)),
        amplitudes=(float(np.sqrt(2 * tones[first])), float(np.sqrt(2 * tones[second]))),
        sfdr_dbc=-float(decibels(spur / tones.min())),
        imd2_dbc=worst_dbc(_IMD2),
        imd3_dbc=worst_dbc(_IMD3),
        spur_hz=float(spur_bin * bin_hz),
        spur_found=bool(spur >= threshold),
        warnings=tuple(warnings),
    )


def strongest_two_bins(rows: Floats) -> Floats:
    """Return the bins of the strongest line, and of the strongest once that is taken away."""
    last = rows.shape[1] // 2
    first = fit_tones(rows, spectrum.peak_bins(rfft(rows), 1, last)[:, None], np.array([[1]]))
    second_bin = spectrum.peak_bins(rfft(rows - first.waveform()), 1, last)
    return fit_tones(rows, np.array([[first.bins[0, 0], second_bin[0]]]), np.array(_TONES)).bins
