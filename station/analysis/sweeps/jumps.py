"""Glitches and slips in a long sweep, found in one quick pass.

Each sample of a sine, or of a ramp, follows from its two neighbours. Where it does not, the
sweep either comes back to its course, which is a glitch, or goes on from elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis.records import Floats, Ints

# Small enough to stay in the processor's cache.
_CHUNK_SAMPLES = 2**17
# A lone sample must be 10 σ and 10 codes out. It bends the sweep twice as much, and a bend has
# √6 σ of noise, nine tenths of which stays within 4 σ.
_DECILES, _FLOOR_STEPS = 5, 20
_NOISE_SAMPLES = 512
_LONGEST_BURST = 16
_MOST_EXAMINED = 200
_FLYBACK_SHARE = 0.8

Levels = Callable[[NDArray[Any]], tuple[Floats, Floats]]
"""Gives the middle and the width of each code, as the histogram measures them."""


@dataclass(frozen=True)
class Course:
    """What a sweep should do. A ramp is a sine of no frequency."""

    rad: float
    centre: float
    inside: tuple[int, int]
    """Beyond these codes it may clip or turn."""
    sharpest_lsb: float
    """The most that clipping or turning can bend it."""
    code_step: float


def find_jumps(record: NDArray[Any], course: Course, levels: Levels) -> tuple[list[int], list[int]]:
    """Return the places of the glitches, and of the slips, up to a few hundred."""
    places, limits = _sharp_bends(record, course)
    glitches: list[int] = []
    slips: list[int] = []
    if not len(places):
        return glitches, slips
    starts = np.flatnonzero(np.diff(places, prepend=-2 * _LONGEST_BURST) > _LONGEST_BURST)
    ends = np.append(starts[1:], len(places)) - 1
    if not course.rad:
        before, after = (
            record.take(p, mode="clip") for p in (places[starts] - 2, places[ends] + 2)
        )
        is_flyback = np.abs(after.astype(float) - before) > _FLYBACK_SHARE * np.ptp(course.inside)
        starts, ends = starts[~is_flyback], ends[~is_flyback]
    for start, end in zip(starts[:_MOST_EXAMINED], ends, strict=False):
        first, last = max(int(places[start]) - 3, 0), int(places[end]) + 3
        codes = record[first : last + 1]
        middles, widths = levels(codes)
        # A converter's own wide and missing codes bend the sweep too, at every pass.
        if np.abs(_bends(middles, course)).max() < limits[start] / 2 + 2 * widths.max():
            continue
        if _comes_back(codes.astype(float), course):
            glitches.append(first + int(np.abs(_bends(codes.astype(float), course)).argmax()) + 1)
        else:
            slips.append(int(places[start]))
    return glitches, slips


def _bends(values: NDArray[Any], course: Course) -> NDArray[Any]:
    factor = 2 * float(np.cos(course.rad))
    bends = values[1:-1] * -factor
    bends += values[:-2]
    bends += values[2:]
    bends -= (2 - factor) * course.centre
    return np.asarray(bends)


def _sharp_bends(record: NDArray[Any], course: Course) -> tuple[Ints, Floats]:
    """Return the samples that do not follow from their neighbours, and the limit for each."""
    low, high = course.inside
    precision = np.float32 if max(-low, high) < 2**22 else np.float64
    places, limits = [np.arange(0)], [np.zeros(0)]
    for start in range(0, len(record) - 2, _CHUNK_SAMPLES):
        # A short last chunk would be a poor measure of the noise, so it reaches back.
        first = max(min(start, len(record) - _CHUNK_SAMPLES - 2), 0)
        codes = record[first : start + _CHUNK_SAMPLES + 2]
        sizes = _bends(codes.astype(precision), course)
        np.abs(sizes, out=sizes)
        inside = (codes > low) & (codes < high)
        between = inside[:-2] & inside[2:]
        stride = len(sizes) // _NOISE_SAMPLES | 1
        usual = np.sort(sizes[::stride][between[::stride] & inside[1:-1:stride]])
        if not len(usual):
            continue
        limit = _DECILES * float(usual[len(usual) * 9 // 10]) + _FLOOR_STEPS * course.code_step
        found = np.flatnonzero((sizes > limit) & between)
        if len(found):
            # A fast sweep can be clipped, or turn, at one sample.
            around = codes[found].astype(float) + codes[found + 2] - 2 * course.centre
            due = course.centre + around / (2 * np.cos(course.rad))
            is_clipped = np.where(codes[found + 1] >= high, due >= high, due <= low)
            found = found[inside[found + 1] | ~is_clipped]
        if sizes.max() > limit + course.sharpest_lsb:
            found = np.union1d(found, np.flatnonzero(sizes > limit + course.sharpest_lsb))
        found = found[found >= start - first]
        places.append(first + found + 1)
        limits.append(np.full(len(found), limit))
    return np.concatenate(places), np.concatenate(limits)


def _comes_back(codes: Floats, course: Course) -> bool:
    """Return whether the last two samples carry on from the first two."""
    bends = _bends(codes, course)
    # Each bend starts a sine of its own, and those of a glitch cancel.
    ages = np.arange(len(bends), 0, -1) - np.arange(2)[:, None]
    left = (ages * np.sinc(course.rad * ages / np.pi) / np.sinc(course.rad / np.pi)) @ bends
    return bool(np.abs(left).max() < np.abs(bends).max() / 2)
