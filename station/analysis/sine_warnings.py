"""Warnings for a sine measurement: clipping, drift, coinciding harmonics and source THD."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis import spectrum
from station.analysis.converter import Converter
from station.analysis.records import Complexes, Floats, Ints
from station.analysis.tones import RESOLUTION_BINS, ToneFit

_SKIRT_BINS = 8
# A source this far below a result moves it by 0.4 dB in power, and by more if the two add in phase.
_SOURCE_MARGIN_DB = 10


def sine_warnings(
    raw: NDArray[Any],
    fit: ToneFit,
    means: Floats,
    residual: Complexes,
    residual_power: Floats,
    thd_dbc: Floats,
    converter: Converter | None,
    source_thd_dbc: float | None,
) -> list[list[str]]:
    """Return the warnings for each record."""
    warnings: list[list[str]] = [[] for _ in raw]
    for row, count in _clipped_records(raw, fit, means, converter):
        warnings[row].append(f"clipping: {count} samples are at the limit. Lower the amplitude")
    for row in _drifting_records(fit, residual, residual_power):
        warnings[row].append(
            "the tone wanders in frequency or amplitude, and that counts as noise. "
            "Use a steadier source or a shorter record"
        )
    for row, overlaps in _coinciding_harmonics(fit):
        warnings[row].append(f"harmonics coincide and are counted once: {overlaps}")
    if source_thd_dbc is not None:
        for row in np.flatnonzero(thd_dbc < source_thd_dbc + _SOURCE_MARGIN_DB).tolist():
            warnings[row].append(
                f"THD is not {_SOURCE_MARGIN_DB} dB above the generator's own {source_thd_dbc:g} "
                "dBc, so the result may describe the generator"
            )
    return warnings


def _clipped_records(
    raw: NDArray[Any], fit: ToneFit, means: Floats, converter: Converter | None
) -> list[tuple[int, int]]:
    """Return the index of each clipped record, and how many of its samples are at the limit.

    A record is clipped if the fitted sine peaks beyond its extreme samples.
    """
    counts = np.zeros(len(raw), dtype=int)
    centre, amplitude = means + fit.offset, 2 * np.abs(fit.amplitudes[:, 0])
    for sign, extreme in ((-1, raw.min(axis=1)), (1, raw.max(axis=1))):
        # An unclipped quantiser stops up to half a step short of the peak.
        margin = np.where(extreme == np.round(extreme), 0.6, 1e-4 * amplitude)
        cut = amplitude > sign * (extreme - centre) + margin
        if converter:
            cut &= extreme == (converter.max_code if sign > 0 else converter.min_code)
        for row in np.flatnonzero(cut):
            at_limit = np.flatnonzero(raw[row] == extreme[row])
            if converter or _is_hard_limit(raw[row], at_limit, fit, int(row)):
                counts[row] += len(at_limit)
    return [(int(row), int(counts[row])) for row in np.flatnonzero(counts)]


def _is_hard_limit(record: NDArray[Any], at_limit: Ints, fit: ToneFit, row: int) -> bool:
    """Return whether the samples at a record's extreme come from clipping.

    Distortion also flattens a peak, but only clipping gives clearly different inputs the same
    output.
    """
    if len(at_limit) < 3:
        return False
    phases = fit.rad[row, 0] * (at_limit - (fit.length - 1) / 2)
    inputs = 2 * (fit.amplitudes[row, 0] * np.exp(1j * phases)).real
    return bool(np.ptp(inputs) > 3 * np.diff(np.unique(record).astype(float)).min(initial=np.inf))


def _drifting_records(fit: ToneFit, residual: Complexes, residual_power: Floats) -> list[int]:
    """Return the records whose tone drifts in frequency or amplitude.

    Drift shows as more residual power in the bins around the tone than white noise would put there.
    """
    around = np.round(fit.bins[:, :1]).astype(int) + np.arange(-_SKIRT_BINS, _SKIRT_BINS + 1)
    valid = (around > 0) & (around < residual.shape[1])
    skirt = spectrum.power_of(np.take_along_axis(residual, around * valid, axis=1)) * valid
    share = 2 * skirt.sum(axis=1) / fit.length**2 / (residual_power + np.finfo(float).tiny)
    by_chance = 3 * around.shape[1] / residual.shape[1]
    above_rounding = residual_power > 1e-18 * np.abs(fit.amplitudes[:, 0]) ** 2
    return list(np.flatnonzero((share > 0.1 + by_chance) & above_rounding))


def _coinciding_harmonics(fit: ToneFit) -> list[tuple[int, str]]:
    bins = fit.bins
    earlier = np.tril(fit.coincident, -1)
    on_dc, on_nyquist = bins < RESOLUTION_BINS, bins > (fit.length - RESOLUTION_BINS) / 2
    overlapping = earlier.any(axis=2) | on_dc | on_nyquist

    def target(row: int, tone: int) -> str:
        if on_dc[row, tone] or on_nyquist[row, tone]:
            return "DC" if on_dc[row, tone] else "Nyquist"
        first = earlier[row, tone].argmax()
        return f"H{first + 1}" if first else "the tone"

    return [
        (
            int(row),
            ", ".join(f"H{k + 1} on {target(int(row), k)}" for k in overlapping[row].nonzero()[0]),
        )
        for row in np.flatnonzero(overlapping.any(axis=1))
    ]
