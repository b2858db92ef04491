"""The noise from one sample to the next, which edges, glitches and clipping do not raise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis.flaws.code_size import code_sizes
from station.analysis.flaws.glitches import GLITCH_CODES, nulling_taps
from station.analysis.records import Floats, row_medians
from station.analysis.thresholds import MOST_ROUNDS

NOISE_WINDOWS = 2048
"""The noise is measured at this many places, and so to about 2 %."""
# Five median sizes are 3.4 σ, so leaving larger bends out understates Gaussian noise by 0.5 %.
_WILD_MEDIANS = 5


def sample_noise_rms(record: Floats) -> float:
    """Return the noise of a record whose signal is slow, or flat between its edges."""
    windows = windows_of(record[None], 3)
    return float(noise_rms(windows, windows, nulling_taps(), code_sizes(record[None]))[0])


def windows_of(rows: NDArray[Any], size: int) -> Floats:
    """Return runs of `size` samples from all along each row, over place in the run, row and run."""
    if rows.shape[1] < size:
        rows = np.pad(rows, ((0, 0), (0, size)), mode="edge")
    runs = rows.shape[1] - size + 1
    stride = max(rows.shape[1] // NOISE_WINDOWS, 1)
    return np.array([rows[:, first : runs + first : stride] for first in range(size)], dtype=float)


def noise_rms(windows: Floats, residuals: Floats, taps: Floats, code_size: Floats) -> Floats:
    """Return each row's noise, from `windows_of` the rows and of their residuals."""
    lows, highs = windows.min(axis=0), windows.max(axis=0)
    lowest, highest = lows.min(axis=1, keepdims=True), highs.max(axis=1, keepdims=True)
    is_clipped = (highs == lowest) | (lows == highest)
    # A quiet record with no signal is at one of its extremes most of the time.
    has_signal = (is_clipped.mean(axis=1, keepdims=True) < 0.9) & (highest - lowest > GLITCH_CODES)
    counted = ~(is_clipped & has_signal)
    bends = np.abs(np.tensordot(taps, residuals, 1))
    largest = _WILD_MEDIANS * row_medians(bends, counted) + np.abs(taps).max() * code_size
    counted &= bends <= largest[:, None]
    mean_squares = (bends**2 * counted).sum(axis=1) / counted.sum(axis=1)
    return np.asarray(np.sqrt(mean_squares / (taps @ taps)))


def local_rad(windows: Floats) -> list[float]:
    """Return the frequencies whose filter leaves the least noise in most of one row's windows."""
    steps = np.diff(windows, axis=0)
    # The filter is symmetrical, and its outer taps are 1.
    outer, *others = (steps + steps[::-1])[: len(steps) // 2 + 1]
    inner, is_kept = np.transpose(others), np.ones(len(outer), dtype=bool)
    # Each round drops about half of the windows that hold a slip.
    for _ in range(MOST_ROUNDS):
        taps = np.linalg.lstsq(inner[is_kept], -outer[is_kept])[0]
        errors = np.abs(outer + inner @ taps)
        is_kept = errors <= 3 * np.median(errors)
    roots = np.roots([1, *taps[:-1], 2 * taps[-1], *taps[-2::-1], 1])
    return [float(each) for each in np.sort(np.abs(np.angle(roots)))[::2]]
