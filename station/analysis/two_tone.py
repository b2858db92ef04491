"""Intermodulation and spurious-free range under two tones."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from station.analysis import spectrum
from station.analysis.fit.probes import FUNDAMENTAL, IMD2, IMD3, ORDERS, PAIR, PAIR_HARMONICS
from station.analysis.fit.steady import RESOLUTION_BINS, fit_tones
from station.analysis.records import (
    Floats,
    UnmeasurableError,
    check_sample_rate,
    decibels,
    extremes_of,
    single_record,
)
from station.analysis.sines.fitted_records import ToneRecords, ToneSetup
from station.analysis.sines.unexplained import unexplained_doubts
from station.analysis.spectrum import FrequencyBand
from station.analysis.thresholds import SHORTEST_FIT
from station.doubts import Doubt, Flag, flags_of

PRODUCTS = PAIR + IMD2 + IMD3 + PAIR_HARMONICS
PRODUCT_NAMES = (
    *("f2-f1", "f1+f2", "2f1-f2", "2f2-f1", "2f1+f2", "2f2+f1"),
    *("2f1", "2f2", "3f1", "3f2"),
)
# A judgement: a weaker second line is more likely the first one's spur than a tone of the test.
_MAX_IMBALANCE_DB = 20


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
        The stronger of the products at f2 ± f1; None if neither can be seen.
    imd3_dbc : float or None
        The strongest of the products at 2 f1 ± f2 and 2 f2 ± f1; None if none can be seen. In
        both, one that falls on a product of another order counts only if no other can be seen.
    spur_hz : float
        The frequency of the strongest spur.
    spur_found : bool
        False when no spur clears the noise, so that `sfdr_dbc` is only a lower bound.
    warnings : tuple of str
        Reasons to doubt the result, such as products that coincide.
    flags : tuple of str
        The words for what is wrong with the record, such as ``"clipped"``.
    products_dbc : mapping of str to float or None
        Each product by its name, such as ``"2f1-f2"``; None if it falls on a tone, on DC or
        outside the band. Products that coincide each read as their sum.
    frequency_drift_ppm, amplitude_drift_pct, baseline_drift : float
        The span of the slow movement that the other figures leave out, or 0 if there is none.
    slips : tuple of int
        The places where samples are lost, repeated or stale.
    """

    frequencies_hz: tuple[float, float]
    amplitudes: tuple[float, float]
    sfdr_dbc: float
    imd2_dbc: float | None
    imd3_dbc: float | None
    spur_hz: float
    spur_found: bool
    warnings: tuple[str, ...]
    flags: tuple[Flag, ...] = ()
    products_dbc: Mapping[str, float | None] = field(default_factory=dict, hash=False)
    frequency_drift_ppm: float = 0.0
    amplitude_drift_pct: float = 0.0
    baseline_drift: float = 0.0
    slips: tuple[int, ...] = ()


def measure_two_tone(
    samples: ArrayLike, sample_rate_hz: float, *, band_hz: tuple[float, float] | None = None
) -> TwoTone:
    """Measure two-tone intermodulation distortion and SFDR by a least-squares fit.

    The tones are the two strongest lines in the record. They are fitted together with their
    products to the third order, so sampling need not be coherent. Slips and slow movement are
    flagged, measured and left out, as in `measure_sine`.

    Parameters
    ----------
    samples : array_like
        One record, of at least 64 samples.
    sample_rate_hz : float
        The sample rate.
    band_hz : (float, float), optional
        Look for the tones, and count products and spurs, only between these frequencies.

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
        If `samples` is not 1-D, or the sample rate or the band is out of range.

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
    if length < SHORTEST_FIT:
        raise UnmeasurableError(f"too short: {length} samples, and two tones need {SHORTEST_FIT}")
    bin_hz = sample_rate_hz / length
    band = FrequencyBand.between(band_hz, bin_hz, length)
    setup = ToneSetup(
        ORDERS[2],
        0,
        lambda rows: np.sort(strongest_two_bins(rows, band)),
        sample_rate_hz,
        band if band_hz else None,
    )
    records = ToneRecords(record[None], np.array([True]), extremes_of(record[None]), setup)
    fit, (tones,), (flaws,) = records.fit, records.tone_powers, records.flaws
    _check_tones(records)

    seen = ~fit.hidden[0] & band.holds(fit.bins[0]) & (np.arange(len(PRODUCTS)) >= len(PAIR))
    products = fit.power(fit.coincident & seen)[0] * seen
    (other,), (other_bin,) = records.residual.worst_spur
    spur, spur_bin = max((other, other_bin), *zip(products, fit.bins[0], strict=True))
    spur_found = spur >= records.residual.median_bin[0] * spectrum.detection_ratio(length)
    levels_dbc = decibels(products / tones.min())

    def worst_dbc(family: list[tuple[int, int]]) -> float | None:
        is_member = np.array([product in family for product in PRODUCTS])
        is_alone = ~(fit.coincident[0] & seen & ~is_member).any(axis=1)
        for chosen in (is_member & seen & is_alone, is_member & seen):
            if chosen.any():
                return float(levels_dbc[chosen].max())
        return None

    error = records.residual.power[0] + fit.power(seen[None])[0, 0]
    doubts = flaws.doubts + unexplained_doubts(records, 0, tones.sum(), error)
    if flaws.is_broken:
        doubts.append(Doubt("not every slip can be placed, so some count as spurs", "slipped"))
    if not spur_found:
        doubts.append(
            Doubt("no spur clears the noise, so SFDR is at least the figure given", "no-spur")
        )
    if np.tril(fit.coincident[0], -1).any() or fit.hidden.any():
        doubts.append(Doubt("some products coincide with one another, DC or a tone. Move a tone"))
    named = zip(PRODUCT_NAMES, levels_dbc[2:].tolist(), seen[2:], strict=True)
    (first_hz, second_hz), (first, second) = fit.bins[0, :2] * bin_hz, np.sqrt(2 * tones)
    return TwoTone(
        frequencies_hz=(float(first_hz), float(second_hz)),
        amplitudes=(float(first), float(second)),
        sfdr_dbc=-float(decibels(spur / tones.min())),
        imd2_dbc=worst_dbc(IMD2),
        imd3_dbc=worst_dbc(IMD3),
        spur_hz=float(spur_bin * bin_hz),
        spur_found=bool(spur_found),
        warnings=tuple(doubts),
        flags=flags_of(doubts),
        products_dbc={name: level if is_seen else None for name, level, is_seen in named},
        frequency_drift_ppm=float(1e6 * np.max(flaws.movement.frequency_rad / fit.rad[0, :2])),
        amplitude_drift_pct=float(flaws.movement.amplitude_pct),
        baseline_drift=float(flaws.movement.baseline),
        slips=flaws.slips,
    )


def _check_tones(records: ToneRecords) -> None:
    (tones,), (bins,) = records.tone_powers, records.fit.bins
    least = 2 * records.residual.median_bin[0] * spectrum.detection_ratio(records.fit.length)
    if tones.max() < least:
        raise UnmeasurableError("no tone: nothing stands above the noise")
    if tones.min() < least or decibels(tones.max() / tones.min()) > _MAX_IMBALANCE_DB:
        raise UnmeasurableError(
            f"one tone: no second is within {_MAX_IMBALANCE_DB} dB of the first"
        )
    if abs(bins[0] - bins[1]) < 2 * RESOLUTION_BINS:
        raise UnmeasurableError("too short: the record cannot separate the two tones")


def strongest_two_bins(rows: Floats, band: FrequencyBand | None = None) -> Floats:
    """Return the bins of the strongest line, and of the strongest once that is taken away."""
    low, high = (band.first, band.last) if band else (1, rows.shape[1] // 2)
    first = fit_tones(rows, spectrum.strongest_bins(rows, low, high)[:, None], FUNDAMENTAL)
    second_bins = spectrum.strongest_bins(rows - first.waveform(), low, high)
    return fit_tones(rows, np.column_stack([first.bins, second_bins]), np.array(PAIR)).bins
