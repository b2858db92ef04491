"""Stimulus checks for the histogram test: whole cycles, and the input voltages sampled."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from station.analysis import spectrum
from station.analysis.fit.probes import FUNDAMENTAL, fit_probes
from station.analysis.fit.steady import fit_tones
from station.analysis.flaws.glitches import LONGEST_BURST
from station.analysis.records import Floats, Ints

Stimulus = Literal["sine", "ramp"]

# For speed alone: a longer record is searched for edges only at its ends, this far in at first.
_SHORT_RECORD, _FIRST_REACH = 2**15, 1024
# Multiples of the golden ratio spread evenly over a record, and keep step with no stimulus.
_PROBES = np.sort(np.arange(256) * (5**0.5 - 1) / 2 % 1)
# This many at each extreme, which is 1.6 % of the probes, may be glitches.
_IGNORED_PROBES = 4
# Edges do not time a longer pattern well enough to count its beats.
_MOST_PATTERN_CYCLES = 8
# A beat is cut to whole patterns, so with this many it is cut to within 1 %.
_MANY_PATTERNS = 64
# Half an LSB is the usual limit on a good converter's INL.
_NOTABLE_BEND_LSB = 0.5


@dataclass(frozen=True)
class Swing:
    """The levels that a stimulus moves between, which a few wild samples do not change."""

    low: int
    high: int
    burst_samples: int
    """The longest run of wild samples that can be told from a stimulus this fast."""

    @classmethod
    def of(cls, rows: NDArray[Any]) -> Self:
        samples = rows.reshape(-1)
        places = (_PROBES * (len(samples) - 1)).astype(np.intp)
        probes = samples[places].astype(np.int64)
        step = np.sort(np.abs(samples[places + 1].astype(np.int64) - probes))[len(probes) // 2]
        low, high = map(int, np.sort(probes)[[_IGNORED_PROBES, -1 - _IGNORED_PROBES]])
        return cls(low, high, min((high - low) // (6 * max(int(step), 1)), LONGEST_BURST))


@dataclass(frozen=True)
class Cycles:
    """The whole cycles at the start of a record."""

    period_samples: float
    length: int
    cuts: list[int]
    """Places a whole number of cycles apart. What lies outside them adds up to whole cycles too."""
    pattern_samples: int = 0
    """If the samples nearly repeat, after how many. The length is then whole beats of that."""


def find_cycles(record: NDArray[Any], swing: Swing, parts: int = 1) -> Cycles | None:
    """Return the whole cycles, cut into at most `parts`, or None if no edge comes twice.

    A part cycle weights some codes more than the rest, and bends the INL of a 12-bit converter
    by several LSB even in a hundred cycles.
    """
    length = len(record)
    for rising in (True, False):
        # Only the edges near the two ends matter, so a long record is not read through.
        reach = length if length <= _SHORT_RECORD else _FIRST_REACH
        while len(head := _edge_times(record[:reach], swing, rising)) < 2 and reach < length:
            reach *= 4
        if len(head) < 2:
            continue
        tail_start = max(length - reach, 0)
        tail = tail_start + _edge_times(record[tail_start:], swing, rising) if tail_start else head
        if not len(tail):
            continue
        period, span = (head[-1] - head[0]) / (len(head) - 1), tail[-1] - head[0]
        slack = 1.5 + 2e-4 * period
        whole = span + period * np.floor((length - span + slack) / period)
        whole_length = length if whole > length - 1.5 else round(whole)

        rough_period = span / max(round(span / period), 1)
        if _whole_beats(rough_period, length, swing) and (
            beats := _whole_beats(_fitted_period(record, rough_period), length, swing)
        ):
            return Cycles(float(period), beats[1], [], beats[0])

        count, cuts = round(whole / period), {round(head[0])}
        for cycle in {part * count // parts for part in range(parts)}:
            if cycle < len(head):
                cuts.add(round(head[cycle]))
                continue
            # The period is not known well enough to count on, so an edge nearby is looked up.
            start = int(head[0] + period * (cycle - 0.5))
            if len(near := _edge_times(record[start : start + int(2.5 * period)], swing, rising)):
                cuts.add(round(start + near[0]))
        return Cycles(float(period), whole_length, sorted(c for c in cuts if c < whole_length))
    return None


def _whole_beats(period_samples: float, length: int, swing: Swing) -> tuple[int, int] | None:
    """Return the samples of a pattern that nearly repeats, and of its whole beats, if that matters.

    Near a simple fraction of the sample rate, such as 1 kHz at 48 kS/s, the samples creep from one
    set of phases to the next. Those that a part beat has crept over get more hits than the rest.
    """
    for cycles in range(1, _MOST_PATTERN_CYCLES + 1):
        samples = round(cycles * period_samples)
        beats = length * abs(samples / period_samples - cycles)
        if beats < 1 or length < _MANY_PATTERNS * samples:
            return None
        part = beats % 1
        bend_lsb = np.pi * (swing.high - swing.low) * part * (1 - part) / (2 * samples * beats)
        if bend_lsb > _NOTABLE_BEND_LSB and length / beats > _MANY_PATTERNS * samples:
            return samples, round(length * (beats - part) / beats / samples) * samples
    return None


def _fitted_period(record: NDArray[Any], period_samples: float) -> float:
    """Return the period from a fit, since edges time it too roughly to count beats."""
    tones = fit_probes(record[None], np.array([2 * np.pi / period_samples]), FUNDAMENTAL)
    return float(2 * np.pi / tones.rad[0, 0])


def _edge_times(record: NDArray[Any], swing: Swing, rising: bool) -> Floats:
    """Return when the record passes right through the middle half of the swing, in samples."""
    if gap := swing.burst_samples:
        # The median of three samples keeps a slope as it is, and drops what is wild.
        before, at, after = record[: -2 * gap], record[gap:-gap], record[2 * gap :]
        record = np.maximum(np.minimum(before, at), np.minimum(np.maximum(before, at), after))
    if swing.low == swing.high or not len(record):
        return np.empty(0)
    departures, arrivals = _transitions(record, swing, rising)
    if not len(arrivals):
        return np.empty(0)
    # An edge is timed by the area under it, which averages its noise away.
    lengths = arrivals - departures
    ends = lengths.cumsum()
    places = np.arange(ends[-1]) + (arrivals + 1 - ends).repeat(lengths)
    start, end = (swing.low, swing.high) if rising else (swing.high, swing.low)
    progress = (record[places] - float(start)) * (2 / (end - start)) - 0.5
    progress = np.minimum(np.maximum(progress, 0), 1)
    return np.asarray(gap + arrivals - np.add.reduceat(progress, ends - lengths))


def _transitions(record: NDArray[Any], swing: Swing, rising: bool) -> tuple[Ints, Ints]:
    """Return the last sample before each transition, and the first one after it."""
    quarter = (swing.high - swing.low) // 4
    above, below = record >= swing.high - quarter, record <= swing.low + quarter
    side = above.view(np.int8) - below.view(np.int8)
    (changes,) = (side[1:] != side[:-1]).nonzero()
    departures, arrivals = changes[side[changes] != 0], changes[side[changes + 1] != 0] + 1
    arrivals = arrivals[int(side[0] == 0) :]
    departures = departures[: len(arrivals)]
    onward = side[arrivals] - side[departures] == (2 if rising else -2)
    return departures[onward], arrivals[onward]


def sorted_sine_inputs(records: list[NDArray[Any]]) -> Floats:
    """Return the fitted sine's value at every sample, scaled to amplitude one and sorted.

    Gaps between these values show the codes that were never stimulated. A sine near a simple
    fraction of the sample rate visits the same few voltages again and again, and steps over the
    codes between them however long it runs.
    """
    inputs = []
    for record in records:
        rows = (record - record.mean())[None]
        start_bins = spectrum.strongest_bins(rows, 1, len(record) // 2)
        fit = fit_tones(rows, start_bins[:, None], FUNDAMENTAL)
        time = np.arange(len(record)) - (len(record) - 1) / 2
        inputs.append(np.cos(fit.rad[0, 0] * time + np.angle(fit.amplitudes[0, 0])))
    return np.sort(np.concatenate(inputs))
