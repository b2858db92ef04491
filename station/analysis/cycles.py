"""How evenly a periodic stimulus has covered its range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from station.analysis import spectrum
from station.analysis.records import Floats
from station.analysis.tones import fit_tones


def whole_cycles_length(record: NDArray[Any], low: float, high: float) -> int | None:
    """Return how many leading samples make whole cycles, or None if no edge comes twice.

    A part cycle weights some codes more than the rest, and bends the INL of a 12-bit converter
    by several LSB even in a hundred cycles. `low` and `high` are the extremes of the record.
    """
    length = len(record)
    for start, end in ((low, high), (high, low)):
        # Only the edges near the two ends matter, so a long record is not read through.
        reach = 1024
        while len(head := _edges(record[:reach], start, end)) < 2 and reach < length:
            reach *= 4
        tail_start = max(length - reach, 0)
        tail = _edges(record[tail_start:], start, end) if tail_start else head
        if len(head) < 2 or not len(tail):
            continue
        period = (head[-1] - head[0]) / (len(head) - 1)
        span = tail_start + tail[-1] - head[0]
        slack = 1.5 + 2e-4 * period
        whole = span + period * np.floor((length - span + slack) / period)
        return length if whole > length - 1.5 else round(whole)
    return None


def _edges(record: NDArray[Any], start: float, end: float) -> Floats:
    """Return the times at which the record passes through the middle half of start to end."""
    progress = np.clip(2 * (record - float(start)) / (end - start) - 0.5, 0, 1)
    outside = np.flatnonzero((progress == 0) | (progress == 1))
    passes = np.flatnonzero(np.diff(progress[outside]) == 1)
    left, arrived = outside[passes], outside[passes + 1]
    # The area under an edge times it, and averages its noise away.
    area = np.cumsum(progress)
    return np.asarray(arrived - (area[arrived] - area[left]))


def sorted_sine_inputs(records: list[NDArray[Any]]) -> Floats:
    """Return the input at every sample, as a sine of amplitude one, in rising order.

    A sine near a simple fraction of the sample rate visits the same few voltages again and
    again, and steps over the codes between them however long it runs.
    """
    inputs = []
    for record in records:
        rows = (record - record.mean())[None]
        start_bins = spectrum.peak_bins(rfft(rows), 1, len(record) // 2)
        fit = fit_tones(rows, start_bins[:, None], np.array([[1]]))
        time = np.arange(len(record)) - (len(record) - 1) / 2
        inputs.append(np.cos(fit.rad[0, 0] * time + np.angle(fit.amplitudes[0, 0])))
    return np.sort(np.concatenate(inputs))
