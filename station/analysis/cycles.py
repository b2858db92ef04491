"""Stimulus checks for the histogram test: whole cycles, and the input voltages sampled."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from station.analysis import spectrum
from station.analysis.records import Floats, Ints
from station.analysis.tones import fit_tones

_SHORT_RECORD = 2**15


def whole_cycles_length(record: NDArray[Any], low: int, high: int) -> int | None:
    """Return how many leading samples make whole cycles, or None if no edge comes twice.

    A part cycle weights some codes more than the rest, and bends the INL of a 12-bit converter
    by several LSB even in a hundred cycles. `low` and `high` are the extremes of the record.
    """
    length = len(record)
    for start, end in ((low, high), (high, low)):
        # Only the edges near the two ends matter, so a long record is not read through.
        reach = length if length <= _SHORT_RECORD else 1024
        while len(head := _transitions(record[:reach], start, end)) < 2 and reach < length:
            reach *= 4
        tail_start = max(length - reach, 0)
        tail = tail_start + _transitions(record[tail_start:], start, end) if tail_start else head
        if len(head) < 2 or not len(tail):
            continue
        first, later, last = (
            _edge_time(record, left, arrived, start, end)
            for left, arrived in (head[0], head[-1], tail[-1])
        )
        period, span = (later - first) / (len(head) - 1), last - first
        slack = 1.5 + 2e-4 * period
        whole = span + period * np.floor((length - span + slack) / period)
        return length if whole > length - 1.5 else round(whole)
    return None


def _transitions(record: NDArray[Any], start: int, end: int) -> Ints:
    """Return the samples before and after each transition from `start` to `end`, one pair a row.

    A transition is a pass right through the middle half of the swing.
    """
    low, high = sorted((start, end))
    quarter = (high - low) // 4
    side = (record >= high - quarter).view(np.int8) - (record <= low + quarter).view(np.int8)
    changes = np.flatnonzero(side[1:] != side[:-1])
    departures, arrivals = changes[side[changes] != 0], changes[side[changes + 1] != 0] + 1
    arrivals = arrivals[int(side[0] == 0) :]
    departures = departures[: len(arrivals)]
    onward = side[arrivals] - side[departures] == (2 if end > start else -2)
    return np.stack([departures[onward], arrivals[onward]], axis=1)


def _edge_time(record: NDArray[Any], left: int, arrived: int, start: int, end: int) -> float:
    """Time an edge by the area under it, which averages its noise away."""
    progress = 2 * (record[left + 1 : arrived + 1] - float(start)) / (end - start) - 0.5
    return float(arrived - np.clip(progress, 0, 1).sum())


def sorted_sine_inputs(records: list[NDArray[Any]]) -> Floats:
    """Return the fitted sine's value at every sample, scaled to amplitude one and sorted.

    Gaps between these values show the codes that were never stimulated. A sine near a simple
    fraction of the sample rate visits the same few voltages again and again, and steps over the
    codes between them however long it runs.
    """
    inputs = []
    for record in records:
        rows = (record - record.mean())[None]
        start_bins = spectrum.peak_bins(rfft(rows), 1, len(record) // 2)
        fit = fit_tones(rows, start_bins[:, None], np.array([[1]]))
        time = np.arange(len(record)) - (len(record) - 1) / 2
        inputs.append(np.cos(fit.rad[0, 0] * time + np.angle(fit.amplitudes[0, 0])))
    return np.sort(np.concatenate(inputs))
