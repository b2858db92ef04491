"""The levels and edges of one period of a pulse train, in the terms of IEEE 181."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from station.analysis.alignment import rising_crossings
from station.analysis.folding import Series
from station.analysis.records import Floats

_SETTLED_FRACTION = 0.02
_QUIET_FRACTION = 5e-4
# The flat part of a plateau: after the ringing has died, and before the next edge begins.
_FLAT_FROM, _FLAT_TO = 0.5, 0.8


@dataclass(frozen=True)
class Edges:
    """Times are in samples. `rise_at` is the rising 50 % point within the first period."""

    low: float
    high: float
    rise_at: float
    rise: float
    fall: float
    settling: float
    overshoot_pct: float
    duty_pct: float


def fine_size(series: Series) -> int:
    """Return a number of points per period at which linear interpolation is accurate."""
    points = max(min(32 * series.period_samples, 1 << 16), 2 * series.period_samples)
    return 1 << int(points - 1).bit_length()


def measure_edges(wave: Floats, period_samples: float, noise_rms: float) -> Edges:
    """Measure the state levels, transition times, overshoot and duty cycle of one period.

    `wave` has `fine_size` points. `noise_rms` is the noise left on each sample after averaging.
    """
    size = len(wave)
    low, high = wave.min(), wave.max()
    # Iterate, because the levels and the 50 % points that bound the plateaus depend on each other.
    for _ in range(2):
        middle = (low + high) / 2
        rise_at, fall_at = rising_crossings(np.array([wave - middle, middle - wave]))
        width = (fall_at - rise_at) % size
        high = np.median(_plateau_part(wave, rise_at, width, _FLAT_FROM, _FLAT_TO))
        low = np.median(_plateau_part(wave, fall_at, size - width, _FLAT_FROM, _FLAT_TO))

    unit = (wave - low) / (high - low)
    step_samples = period_samples / size
    rise_10, rise_50, rise_90 = _reference_points(unit, rise_at)
    fall_90, fall_50, fall_10 = _reference_points(1 - unit, fall_at)
    # On a long plateau the highest noise would pass for overshoot. Averaging over up to a
    # quarter of the rise time removes it, and takes about 1 % off a true overshoot.
    wanted = (noise_rms / (high - low) / _QUIET_FRACTION) ** 2 / step_samples
    smooth = uniform_filter1d(unit, int(min(wanted, abs(rise_90 - rise_10) / 4)) | 1, mode="wrap")
    # On a narrow pulse the falling edge begins before _FLAT_TO, so the search stops sooner.
    until = np.clip(1 - 1.5 * abs(fall_10 - fall_90) / width, _FLAT_FROM, _FLAT_TO)
    top = _plateau_part(smooth, rise_at, width, 0, until)
    unsettled = np.flatnonzero(np.abs(top - 1) > _SETTLED_FRACTION)
    return Edges(
        low=float(low),
        high=float(high),
        rise_at=rise_50 % size * step_samples,
        rise=(rise_90 - rise_10) * step_samples,
        fall=(fall_10 - fall_90) * step_samples,
        settling=float(unsettled.max(initial=0) + 1) * step_samples,
        overshoot_pct=100 * max(float(top.max()) - 1, 0),
        duty_pct=100 * ((fall_50 - rise_50) % size) / size,
    )


def _plateau_part(wave: Floats, start: float, length: float, since: float, until: float) -> Floats:
    """Return the part of a plateau between two fractions of its length."""
    points = np.arange(round(start + since * length), round(start + until * length) + 1)
    return wave.take(points, mode="wrap")


def _reference_points(unit: Floats, near: float) -> list[float]:
    """Return the 10, 50 and 90 % crossings of a rising edge, each the one nearest `near`."""
    size = len(unit)
    following = np.roll(unit, -1)
    points = []
    for level in (0.1, 0.5, 0.9):
        below = np.flatnonzero((unit < level) & (following >= level))
        passes = below + (level - unit[below]) / (following[below] - unit[below])
        offsets = (passes - near + size / 2) % size - size / 2
        points.append(float(near + offsets[np.abs(offsets).argmin()]))
    return points
