"""Measure the plateau between two edges: its level, its droop, and whether it settles."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from station.analysis.pulses.folding import LEAST_ERROR_SHARE
from station.analysis.pulses.noise import PointNoise
from station.analysis.pulses.trend import Trend, fit_trend
from station.analysis.records import Floats

SETTLED_SHARE = 0.02
"""A wave is at rest within this share of its step. It is also the usual settling band."""

# The values below are found by trial unless a rate is given. See benchmarks/pulse_accuracy.py.
# The flat part of a plateau: after the edge has ended, and before the next one begins.
_FLAT_FROM, _FLAT_TO = 0.3, 0.8
# Noise gives a slope this many standard errors on one plateau in 150,000.
_SLOPE_SIGMAS = 4.5
# A slope or a bend that is known to be there is taken to be sure within this many.
_BOUND_SIGMAS = 3
# The largest of n Gaussian values is about √(2 ln n) deviations, and seldom this many more.
_PEAK_SIGMAS = 2
# On a flat part shorter than this many edges, a sag may be the back of the overshoot.
_DROOP_EDGES = 2.0
# A creep that shows no sign of slowing is taken to go on for this many plateaus. Between
# edges, a tail shows only half of itself.
_LONGEST_TAIL, _LONGEST_LAST_TAIL = 5.0, 2.0
# Ringing shows its centre once it has swung from one side to the other this often: 1.5 cycles.
_FEWEST_SWINGS = 3


@dataclass(frozen=True)
class Span:
    """What is known of a plateau before it is fitted. Times are in points."""

    values: Floats
    """From one 50 % point to the next, or to an end of the record."""
    step: float
    """The height of the edge that leads to it, with its sign."""
    edge_points: float
    """The duration of that edge. It is 0 for the baseline that starts a record."""
    lead_points: float
    """How long before its 50 % point the next edge begins. It is 0 at the end of a record."""
    smoothing_points: int
    band: float = SETTLED_SHARE
    """The settling band, as a share of the step."""


@dataclass(frozen=True)
class Plateau:
    """The wave between two edges."""

    values: Floats
    """The span's values, with any droop added back."""
    level: float
    """The level that `values` tend to."""
    droop: float
    """How much was added back by the end."""
    state_level: float
    """The level of the wave as it is, in the later part of the plateau."""
    unsettled_share: float
    """How far the wave may still be from `level` at the end, as a share of the step."""
    tilt: float
    """The share of its height over the level of rest that it loses from start to end."""
    peak: float
    """The farthest that `values` go, in the direction of the step."""
    settling_points: float | None
    """None if the wave does not settle, or noise hides when it does."""
    ends_in_band: bool = False


def fit_plateau(span: Span, rest: float, noise: PointNoise) -> Plateau:
    """Measure a plateau. `rest` is the level that AC coupling would take the wave back to."""
    values, size, step = span.values, len(span.values), abs(span.step)
    until = int(min(_FLAT_TO * size, size - span.lead_points)) if span.lead_points else size
    since = int(min(max(_FLAT_FROM * size, 2 * span.edge_points), size / 2))
    if not span.edge_points:
        since = 0
    if until - since < max(3, span.edge_points / 2 or span.lead_points / 5):
        top = float(values.max() if span.step > 0 else values.min())
        level = top if span.edge_points else float(values[0])
        return Plateau(values, level, 0.0, level, np.inf, 0.0, top, None)

    trend, since = _flattest_trend(span, since, until, noise)
    level = state_level = float(trend.values.mean())
    half, unsettled, droop = (until - since) / 2, 0.0, 0.0
    rate = _droop_rate(trend, rest) / half if abs(trend.slope) > _slope_by_rounding(noise) else 0.0
    if _moves(trend, step, noise):
        state_level = float(np.median(values[min(size // 2, (since + until) // 2) : until]))
        if not span.edge_points:
            # The edge starts from where the baseline has got to.
            level, unsettled = level + trend.slope, 2 * abs(trend.slope) / step
        elif coupling := _coupling_rate(span, since, until, rest, noise):
            # AC coupling takes away the integral of its output, so adding that restores its input.
            rate, lost = coupling, np.cumsum(values - rest)
            lost *= rate
            level, droop = level + float(lost[since:until].mean()), float(lost[-1])
            values = np.add(lost, values, out=lost)
        else:
            final, left = _end_of_creep(span, trend, half)
            unsettled = left / step
            if unsettled < SETTLED_SHARE / 2:
                level = state_level = final

    tilt = -float(np.expm1(min(-rate * size, 5)))
    if not span.edge_points:
        return Plateau(values, level, droop, state_level, unsettled, tilt, level, None)

    errors = _Errors.of(span, values, level, until, noise)
    settling_points, left = errors.settling(span.band)
    ends_in_band = not left and unsettled < span.band / 2
    ringing = left if span.band == SETTLED_SHARE else errors.settling(SETTLED_SHARE)[1]
    # Ringing that runs into another edge changes that edge. At the end of a record it does no harm.
    is_level_clear = abs(trend.slope) + _BOUND_SIGMAS * trend.slope_error < SETTLED_SHARE * step
    if ringing and (span.lead_points or not is_level_clear or not errors.swing_evenly(since)):
        unsettled = max(unsettled, ringing)
    peak = level + errors.highest() * span.step
    settling_points = settling_points if ends_in_band else None
    return Plateau(
        values, level, droop, state_level, unsettled, tilt, peak, settling_points, ends_in_band
    )


def _moves(trend: Trend, step: float, noise: PointNoise) -> bool:
    """Return whether a slope is more than noise and rounding could make."""
    least = LEAST_ERROR_SHARE * step + _slope_by_rounding(noise)
    return abs(trend.slope) > _SLOPE_SIGMAS * trend.slope_error + least


def _slope_by_rounding(noise: PointNoise) -> float:
    """Return the slope of a line through a plateau that changes by a code, and does not move."""
    return 0.75 * noise.resolution


def _flattest_trend(span: Span, since: int, until: int, noise: PointNoise) -> tuple[Trend, int]:
    """Return the trend of the flat part, and where that part starts.

    Less than a cycle of ringing looks like a slope. It is known for what it is if the fit starts
    back at the overshoot.
    """
    trend = fit_trend(span.values[since:until], noise, span.edge_points)
    sooner = int(0.8 * span.edge_points)
    is_short = sooner < since and until - since < 2 * _DROOP_EDGES * span.edge_points
    if is_short and _moves(trend, abs(span.step), noise):
        longer = fit_trend(span.values[sooner:until], noise, span.edge_points)
        if abs(longer.slope) + longer.slope_error < abs(trend.slope):
            return longer, sooner
    return trend, since


def _end_of_creep(span: Span, trend: Trend, half: float) -> tuple[float, float]:
    """Return the level that a creep is bound for, and how far it still has to go.

    `half` is the points in one unit of the trend's time.
    """
    tail = _LONGEST_TAIL if span.lead_points else _LONGEST_LAST_TAIL
    # The sooner after the edge, the more likely a small creep is to be the edge's own.
    tail = min(tail, max(2 * half / span.edge_points - 1.5, 0.7))
    slowing = -trend.bend / trend.slope - _BOUND_SIGMAS / 2 * trend.bend_error / abs(trend.slope)
    final, left = trend.asymptote(max(slowing, half / len(span.values) / tail))
    # The distance left multiplies any error of the slope, so only its certain part counts.
    sure = 1 - _BOUND_SIGMAS * trend.slope_error / abs(trend.slope)
    return final + np.sign(trend.values.mean() - final) * left * (1 - sure), left * sure


def _droop_rate(trend: Trend, rest: float) -> float:
    """Return the rate of the AC coupling that would give this slope, in the trend's own time."""
    height = float(np.average(trend.values, weights=1 - trend.times**2)) - rest
    return -trend.slope / height if height else 0.0


def _coupling_rate(span: Span, since: int, until: int, rest: float, noise: PointNoise) -> float:
    """Return the rate, for each point, of AC coupling that explains a plateau's slope, or 0.

    The tail of an overshoot sags too, but slows sooner. That shows best over all of the plateau
    that the edge leaves alone.
    """
    if until - since < _DROOP_EDGES * span.edge_points:
        return 0.0
    since = min(since, int(max(since / 3, 6 * span.edge_points)))
    trend = fit_trend(span.values[since:until], noise, span.edge_points)
    if trend.slope * span.step >= 0:
        return 0.0
    rate, slowing = _droop_rate(trend, rest), -trend.bend / trend.slope
    allowed = 0.02 + _BOUND_SIGMAS * trend.bend_error / abs(trend.slope)
    is_clear_of_rest = abs(trend.values.mean() - rest) > SETTLED_SHARE * abs(span.step)
    if is_clear_of_rest and rate > 0 and -allowed - 0.07 < slowing < 1.2 * rate + allowed:
        return 2 * rate / (until - since)
    return 0.0


@dataclass(frozen=True)
class _Errors:
    """How far a smoothed plateau is beyond its final level, as shares of the step."""

    span: Span
    shares: Floats
    by_noise: float
    by_rounding: float

    @classmethod
    def of(
        cls, span: Span, values: Floats, level: float, until: int, noise: PointNoise
    ) -> "_Errors":
        width, step = span.smoothing_points, abs(span.step)
        shares = uniform_filter1d(values, width, mode="reflect")[:until]
        shares -= level
        shares /= span.step
        looks = max(until / max(width, noise.correlated_points), 2)
        by_noise = noise.of_mean(width) / step * (np.sqrt(2 * np.log(looks)) + _PEAK_SIGMAS)
        return cls(span, shares, by_noise, noise.resolution / step)

    @property
    def by_chance(self) -> float:
        return self.by_noise + self.by_rounding

    def highest(self) -> float:
        # On a long plateau the highest noise would pass for overshoot.
        is_real = self.shares.max() >= self.by_chance
        return float(self.shares[: None if is_real else int(2 * self.span.edge_points) + 1].max())

    def swing_evenly(self, since: int) -> bool:
        """Return whether the wave rings to both sides of its level, and not to one."""
        late = self.shares[since:]
        sides = late[np.abs(late) > max(self.by_chance, SETTLED_SHARE / 2)] > 0
        return int(np.count_nonzero(np.diff(sides))) >= _FEWEST_SWINGS

    def settling(self, band: float) -> tuple[float | None, float]:
        """Return the settling time, and the size of any excursions that last to the end."""
        size, until, sizes = len(self.span.values), len(self.shares), np.abs(self.shares)
        is_out = sizes > max(self.by_chance, band)
        # A linear-phase filter rings before the next edge for as long as it did after this one.
        early = _after_last(is_out[: size // 2])
        if self.span.lead_points and early < size / 3:
            until = min(until, int(size - 1.3 * early))
        settled = _after_last(is_out[:until])
        # A band may be chosen that is finer than a code.
        is_unresolved = band < min(self.by_rounding, SETTLED_SHARE)
        if not is_unresolved:
            settled += int(np.argmax(np.append(sizes[settled:until] <= band, True)))
        if until - settled < max(settled / 4, self.span.edge_points):
            return None, max(float(sizes[2 * until // 3 : until].max()), band)
        # Noise may hide an excursion of twice the band, and a settling time still be given.
        if self.by_noise > 2 * band or is_unresolved:
            return None, 0.0
        if not settled:
            return 0.0, 0.0
        outside, inside = sizes[settled - 1 : settled + 1]
        return settled - float((band - inside) / (outside - inside)), 0.0


def _after_last(marks: np.ndarray) -> int:
    """Return the place after the last mark, or 0."""
    return len(marks) - int(np.argmax(marks[::-1])) if marks.any() else 0
