"""Estimate the sample rate from a time column, allowing for rounding and detecting gaps."""

from dataclasses import dataclass

import numpy as np

from station.analysis.records import Floats


@dataclass(frozen=True)
class Spacing:
    """Evenly spaced times have an `interval`, or a `gap` if they jump. Others have neither."""

    interval: float | None = None
    uncertainty: float = 0.0
    # The index of the first sample after the jump.
    gap: int | None = None
    usual_step: float = 0.0


def find_spacing(times: Floats) -> Spacing:
    """Fit an even spacing to the times, or else find the first gap in them."""
    if len(times) < 2 or not (np.abs(times) < 1e100).all():
        return Spacing()
    steps = np.diff(times)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    span = float(np.ptp(times))
    resolution = _resolution(times, span)
    rounding = np.maximum(resolution[1:], resolution[:-1])
    # Times that are no finer than their step cannot tell rounding from a lost sample.
    slack = np.where(rounding < 0.75 * usual, 1.01 * rounding, 0)
    departure = np.abs(steps - usual)
    jumps = np.flatnonzero(departure > np.maximum(slack, usual / 2))

    index = np.arange(len(times)) - (len(times) - 1) / 2
    residual = times - times[0]
    residual -= residual.mean()
    interval = float(index @ residual / (index @ index))
    residual -= interval * index
    # Coarse rounding would cause many jumps, so just one or two mean a gap.
    allowed = np.minimum(0.55 * resolution, span / 100) + interval / 4
    if interval > 0 and len(jumps) not in (1, 2) and (np.abs(residual) <= allowed).all():
        scatter = 3 * float(residual.std() / np.sqrt(index @ index))
        # An interval held in single precision is off by the same amount at every step.
        bias = min(float(np.ptp(residual)) / len(times), interval * 2.0**-23)
        return Spacing(interval, max(scatter, bias))
    # Steps that are otherwise exact come from a sample clock, not from a computer's.
    uneven = np.count_nonzero(departure > np.maximum(slack, usual / 1000))
    if len(jumps) and usual > 0 and uneven <= max(1, len(steps) / 5):
        return Spacing(gap=int(jumps[0]) + 1, usual_step=usual)
    return Spacing()


def simplest_rate_hz(interval_s: float, relative_uncertainty: float) -> float:
    """Return the roundest sample rate within the uncertainty of the measured interval.

    The roundest is the one with the fewest digits, either as a rate or as an interval.
    """
    rate_hz = 1 / interval_s
    for digits in range(12):
        for candidate in (float(f"{rate_hz:.{digits}e}"), 1 / float(f"{interval_s:.{digits}e}")):
            if abs(candidate / rate_hz - 1) <= relative_uncertainty + 1e-12:
                return float(f"{candidate:.15g}")
    return rate_hz


def _resolution(times: Floats, span: float) -> Floats:
    """Return the unit of the last digit of each time, as far as the values show it."""
    size = np.abs(times)
    decade = 10 ** np.floor(np.log10(np.maximum(size, 1e-200)))
    probe = np.r_[0 : min(len(times), 100), 0 : len(times) : len(times) // 400 + 1]
    fixed = _last_digit(size[probe] / decade.max()) * decade.max()
    floating = _last_digit(size[probe] / decade[probe]) * decade
    # Instruments compute their times in single precision.
    single = np.minimum(size, span) * 2.0**-22
    return np.asarray(np.maximum.reduce([floating.clip(fixed), single, 2 * np.spacing(size)]))


def _last_digit(values: Floats) -> float:
    """Return the largest power of ten of which all `values`, each below ten, are multiples."""
    for decimals in range(14):
        if (np.abs(values - np.round(values, decimals)) < 1e-14).all():
            return 10.0**-decimals
    return 0.0
