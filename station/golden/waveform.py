"""Figures of aligned frames that need no model of the board, quick enough for a population."""

from dataclasses import dataclass

import numpy as np

from station.analysis.records import Floats

_UPSAMPLING = 8
# The stretch of a plateau that has stopped ringing and is not yet drawn to the next edge.
_FLAT_FROM, _FLAT_TO = 0.45, 0.75


@dataclass(frozen=True, eq=False)
class Figures:
    """One value for each frame."""

    low: Floats
    high: Floats
    rise_periods: Floats
    """From 20 to 80 %, where ringing does not reach."""
    overshoot: Floats
    """As a fraction of the step."""


def upsample(frames: Floats) -> Floats:
    spectrum = np.fft.rfft(frames)
    if frames.shape[-1] % 2 == 0:
        spectrum[..., -1] /= 2
    return np.fft.irfft(spectrum, frames.shape[-1] * _UPSAMPLING) * _UPSAMPLING


def duty(frame: Floats) -> float:
    """Return the fraction of its period that a frame spends in its upper half."""
    fine = upsample(frame)
    return float(np.clip(np.mean(fine > (fine.min() + fine.max()) / 2), 0.05, 0.95))


def measure(frames: Floats, high_fraction: float) -> Figures:
    """Return the figures of frames, one a row, that are high for `high_fraction` of a period."""
    fine = upsample(frames)
    size = fine.shape[-1]

    def plateau(start: float, length: float) -> Floats:
        since, until = (round((start + part * length) * size) for part in (_FLAT_FROM, _FLAT_TO))
        return np.asarray(fine[:, since : until + 1].mean(axis=1))

    high, low = plateau(0, high_fraction), plateau(high_fraction, 1 - high_fraction)
    step = np.maximum(high - low, 1e-9 * np.ptp(fine))
    unit = (fine - low[:, None]) / step[:, None]
    # Counting the points that have not passed a level finds the pass without a search.
    before, after = (round(size * part / 2) for part in (1 - high_fraction, high_fraction))
    edge = np.maximum.accumulate(np.hstack([unit[:, -before:], unit[:, :after]]), axis=1)
    climbs = np.diff(edge, axis=1)
    inside = np.diff(edge.clip(0.2, 0.8), axis=1)
    rise = np.where(climbs > 0, inside / np.maximum(climbs, 1e-300), abs(edge[:, 1:] - 0.5) < 0.3)
    return Figures(low, high, np.maximum(rise.sum(axis=1), 1) / size, unit.max(axis=1) - 1)


def speed_sensitivity(frame: Floats) -> Floats:
    """Return the change of a frame per fraction that its filter is faster, or its period longer.

    Either one compresses each edge about its crossing. An edge's influence is taken to end
    where the next begins, which is exact for a pulse that settles.
    """
    size = len(frame)
    slope = np.fft.irfft(np.fft.rfft(frame) * 2j * np.pi * np.arange(size // 2 + 1), size)
    phase, fall = np.arange(size) / size, duty(frame)
    edge = np.select([phase < _FLAT_TO * fall, phase < fall + _FLAT_TO * (1 - fall)], [0, fall], 1)
    return np.asarray(slope * (phase - edge))
