"""Measure the levels and edges of a step, a pulse or one period, in the terms of IEEE 181."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter1d

from station.analysis.alignment import rising_crossings
from station.analysis.pulses.folding import Series
from station.analysis.pulses.noise import PointNoise
from station.analysis.pulses.plateaus import SETTLED_SHARE, Plateau, Span, fit_plateau
from station.analysis.records import Floats

SHORTEST_EDGE_SAMPLES = 2.5
"""With one look at an edge, a shorter one than this is timed no better than to 10 %."""

# Smoothing aims to leave this share of the step as noise: 0.05 points of overshoot.
_QUIET_SHARE = 5e-4
# An edge of fewer points than this is interpolated before it is timed. Found by trial.
_FINE_POINTS = 24
# The manual gives a transition duration if it is sure to this share, and so are its levels.
_DURATION_TOLERANCE = 0.05
# A top that is this far from settled has not passed the 90 % point, and so is no plateau.
_SHAPELESS_SHARE = 0.1


@dataclass(frozen=True)
class Edge:
    """One transition, timed in samples. A figure is None if the wave never reaches its level."""

    at: float
    """The 50 % point."""
    step: float
    """The height, with its sign, and without the droop on either side."""
    apparent_duration: float
    """From 10 to 90 % of the step, whether or not the wave has settled."""
    duration: float | None
    overshoot_pct: float | None
    settling: float | None
    settles: bool
    """Whether the levels on both sides are known."""
    ends_in_band: bool


@dataclass(frozen=True)
class Edges:
    """The two state levels of a wave, and its transitions between them."""

    low: float
    high: float
    leading: Edge
    """The first edge of a step or pulse, and the rising one of a train."""
    trailing: Edge | None
    tilt_pct: float | None
    has_plateau: bool
    """False for a ramp or a sine, which is nowhere at rest."""

    @property
    def each(self) -> list[Edge]:
        return [self.leading, self.trailing] if self.trailing else [self.leading]

    @property
    def height(self) -> float:
        return abs(self.leading.step)

    @property
    def fastest_samples(self) -> float:
        return min(edge.apparent_duration for edge in self.each)


@dataclass(frozen=True)
class _Outline:
    """An edge as it looks before its plateaus are fitted. Times are in points."""

    at: float
    step: float
    duration: float
    lead: float


def fine_size(series: Series) -> int:
    """Return a number of points per period at which linear interpolation is accurate."""
    points = max(min(32 * series.period_samples, 1 << 16), 2 * series.period_samples)
    return 1 << int(points - 1).bit_length()


def measure_period(wave: Floats, period_samples: float, noise: PointNoise, band: float) -> Edges:
    """Measure one period of a train. `wave` has `fine_size` points, and so has its noise."""
    size, middle = len(wave), (wave.min() + wave.max()) / 2
    rise_at, fall_at = rising_crossings(np.array([wave - middle, middle - wave]))
    # Two periods and more, from the middle of a low plateau, hold each plateau in one piece.
    width = (fall_at - rise_at) % size
    start = round(rise_at - (size - width) / 2)
    unrolled = wave.take(np.arange(start, start + 2 * size), mode="wrap")
    places = rise_at - start + np.array([0, width, size, size + width])
    rise, fall = _outlines(unrolled, places.tolist(), 2)
    rest = float(wave.mean())
    top = _plateau(unrolled, rise, fall.at, fall.lead, rest, noise, band)
    base = _plateau(unrolled, fall, rise.at + size, rise.lead, rest, noise, band)
    scale = period_samples / size
    leading = _edge(base, top, rise, noise, start, scale)
    trailing = _edge(top, base, fall, noise, start, scale)
    # The top of a wave that is nearly always high lies too near the mean to show its tilt.
    tilted = top if top.state_level - rest > rise.step / 4 else base
    tilt_pct = 100 * tilted.tilt if leading.settles else None
    return Edges(base.state_level, top.state_level, leading, trailing, tilt_pct, True)


def measure_once(record: Floats, places: Sequence[float], noise: PointNoise, band: float) -> Edges:
    """Measure a step or pulse that starts from rest. Each of `places` lies on one of its edges."""
    outlines = _outlines(record, places, len(places))
    first = outlines[0]
    baseline = record[: max(int(np.ceil(first.at)), 1)]
    plateaus = [fit_plateau(Span(baseline, first.step, 0, first.lead, 1), np.inf, noise)]
    ends = [(each.at, each.lead) for each in outlines[1:]] + [(len(record), 0)]
    for outline, (end, lead) in zip(outlines[:2], ends, strict=False):
        plateaus.append(_plateau(record, outline, end, lead, plateaus[0].level, noise, band))
    top = plateaus[1]
    if len(places) > 1 and top.unsettled_share > _SHAPELESS_SHARE:
        # A pulse with no top to speak of, such as a detector's, is as high as its peak.
        top = plateaus[1] = replace(top, level=top.peak, state_level=top.peak)
    leading, *trailing = (
        _edge(before, after, outline, noise, 0, 1)
        for before, after, outline in zip(plateaus, plateaus[1:], outlines, strict=False)
    )
    low, high = sorted([plateaus[0].state_level, top.state_level])
    return Edges(
        low,
        high,
        leading,
        trailing[0] if trailing else None,
        100 * top.tilt if leading.settles else None,
        any(each.unsettled_share < SETTLED_SHARE for each in plateaus),
    )


def _outlines(wave: Floats, places: Sequence[float], count: int) -> list[_Outline]:
    """Time the first `count` edges, between the medians of the stretches on either side."""
    bounds = [0, *(int(np.ceil(each)) for each in places), len(wave)]
    outlines = []
    for index in range(count):
        start, near, stop = bounds[index : index + 3]
        before = _median(wave[start : start + (near - start) * 3 // 4 + 1])
        after = _median(wave[near + (stop - near) // 4 : max(stop, near + 1)])
        # A lone edge may begin almost with the record, so that the median lies on it.
        if not index and len(places) < 4 and abs(wave[0] - after) > 1.5 * abs(before - after):
            before = float(wave[0])
        step = after - before or float(np.ptp(wave))
        stretch = wave[start:stop]
        at = _crossing(stretch, before + step / 2, step, near - start)
        at_10, at_35, at_65 = (
            _crossing(stretch, before + share * step, step, at) for share in (0.1, 0.35, 0.65)
        )
        # The middle of an edge gives its speed even where droop or a tail hides its ends.
        duration = max(abs(at_65 - at_35) / 0.3, 1)
        lead = max(min(1.25 * duration, 2.5 * abs(at - at_10)), 1)
        outlines.append(_Outline(start + at, step, duration, lead))
    return outlines


def _median(values: Floats) -> float:
    """Return the median of a few hundred of the values."""
    return float(np.median(values[:: len(values) // 256 + 1]))


def _smoothing_points(noise: PointNoise, step: float, most: float) -> int:
    """Return an odd number of points to average, which makes the noise small if `most` allows."""
    wanted = (noise.rms / step / _QUIET_SHARE) ** 2 * noise.correlated_points
    return int(min(wanted, most)) | 1


def _plateau(
    wave: Floats,
    edge: _Outline,
    end: float,
    lead: float,
    rest: float,
    noise: PointNoise,
    band: float,
) -> Plateau:
    """Fit the plateau from an edge to the point `end`."""
    start = min(int(np.ceil(edge.at)), len(wave) - 1)
    # Averaging over a quarter of the edge takes about 1 % off a true overshoot.
    smoothing = _smoothing_points(noise, edge.step, edge.duration / 4)
    values = wave[start : max(int(np.ceil(end)), start + 1)]
    return fit_plateau(Span(values, edge.step, edge.duration, lead, smoothing, band), rest, noise)


def _edge(
    before: Plateau, after: Plateau, outline: _Outline, noise: PointNoise, origin: int, scale: float
) -> Edge:
    """Time an edge between two fitted plateaus.

    `scale` is the samples in a point, and `origin` the place of the outline's first point.
    """
    start_level = before.level - before.droop
    step = after.level - start_level
    unsettled = before.unsettled_share + after.unsettled_share
    if step * outline.step <= 0:
        step, unsettled = outline.step, np.inf
    reach = int(20 * outline.duration) + 8
    head = before.values[-reach:] - before.droop
    unit = (np.concatenate([head, after.values[:reach]]) - start_level) / step
    # Averaging over an eighth of the edge lengthens it by 0.4 %.
    smoothing = _smoothing_points(noise, step, outline.duration / 8)
    unit = uniform_filter1d(unit, smoothing, mode="nearest")
    peak = (after.peak - start_level) / step
    factor = int(np.ceil(_FINE_POINTS / outline.duration))
    if factor > 1:
        points = np.arange((len(unit) - 1) * factor + 1) / factor
        unit = map_coordinates(unit, [points], order=3, mode="nearest")
        # The samples straddle the first peak.
        peak = max(peak, unit[: int((len(head) + 2 * outline.duration) * factor)].max())

    at_50 = _crossing(unit, 0.5, 1, len(head) * factor)
    at_10, at_90 = _crossing(unit, 0.1, 1, at_50), _crossing(unit, 0.9, 1, at_50)
    duration, delay = max(at_90 - at_10, 0) / factor, at_50 / factor - len(head)
    settles = unsettled < SETTLED_SHARE / 2
    is_timed = settles or (
        unsettled < _DURATION_TOLERANCE
        and _crossing(unit, 0.9 + unsettled, 1, at_50) - at_90
        < _DURATION_TOLERANCE * (at_90 - at_10)
    )
    settling = after.settling_points if settles else None
    return Edge(
        at=float(origin + np.ceil(outline.at) + delay) * scale,
        step=float(step),
        apparent_duration=duration * scale,
        duration=duration * scale if is_timed else None,
        overshoot_pct=100 * max(float(peak) - 1, 0) if settles else None,
        settling=None if settling is None else (settling - delay) * scale,
        settles=bool(settles),
        ends_in_band=after.ends_in_band,
    )


def _crossing(wave: Floats, level: float, direction: float, near: float) -> float:
    """Return the crossing of `level` that is nearest `near`, or the end that falls short of it."""
    is_past = wave >= level if direction > 0 else wave <= level
    befores = np.flatnonzero(is_past[1:] > is_past[:-1])
    if not len(befores):
        return 0.0 if is_past[0] else len(wave) - 1.0
    index = befores[np.abs(befores + 0.5 - near).argmin()]
    return float(index + (level - wave[index]) / (wave[index + 1] - wave[index]))
