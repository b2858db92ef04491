"""One settled period of a simulated waveform, on an even grid."""

import math

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from station.analysis.records import Floats, UnmeasurableError

# Fine enough for straight lines between the points.
_POINTS = 8192
_SINE_OVERTONES = 0.02
# LTspice's compression alone moves a waveform by a few tenths of a percent.
_SETTLED_SWINGS = 0.01
# A step has settled if it moves by no more than this fraction in the last tenth of its record.
_CREEP_SWINGS = 0.001


def resampled(time_s: Floats, values: Floats, start_s: float, period_s: float) -> Floats:
    time_s, distinct = np.unique(time_s, return_index=True)
    grid_s = start_s + period_s * np.arange(_POINTS) / _POINTS
    # Straight lines between a simulator's points would cut the peaks, and a spline would ring.
    curve = Akima1DInterpolator(time_s, values[distinct])
    return np.asarray(curve(grid_s.clip(time_s[0], time_s[-1])))


def is_step(values: Floats) -> bool:
    """Return whether a waveform moves from its first level to its last once, and stays there."""
    step = abs(values[-1] - values[0])
    if not step > np.ptp(values) / 3:
        return False
    arrival = np.argmax(np.abs(values - values[-1]) < step / 4)
    return bool(np.abs(values[arrival:] - values[-1]).max() < 0.9 * step)


def square_from_step(time_s: Floats, values: Floats, period_s: float) -> Floats:
    """Return a linear circuit's response to a square wave, by superposing its step response."""
    length_s, rise = time_s[-1] - time_s[0], values - values[0]
    tail = np.interp(time_s[-1] - np.linspace(0, length_s / 10), time_s, values)
    if np.ptp(tail) > _CREEP_SWINGS * abs(rise[-1]):
        raise UnmeasurableError("its step has not settled")
    edges = range(-1, 2 * math.ceil(length_s / period_s) + 1)
    steps = (
        (-1.0) ** edge * resampled(time_s, rise, time_s[0] + edge * period_s / 2, period_s)
        for edge in edges
    )
    return np.asarray(values[0] + sum(steps))


def find_period_s(time_s: Floats, values: Floats) -> float:
    """Return the time between the last two rising edges."""
    late = values[time_s >= (time_s[0] + time_s[-1]) / 2]
    centred = values - (late.min() + late.max()) / 2
    # An edge must pass right through the middle half, which ringing does not.
    outside = np.flatnonzero(np.abs(centred) > np.ptp(late) / 4)
    ends = outside[1:][np.diff(np.sign(centred[outside])) > 0]
    if len(ends) < 2:
        raise UnmeasurableError("it has fewer than two rising edges")
    befores = [np.flatnonzero(centred[:end] < 0)[-1] for end in ends[-2:]]
    first_s, last_s = (np.interp(0, centred[i : i + 2], time_s[i : i + 2]) for i in befores)
    return float(last_s - first_s)


def last_period(time_s: Floats, values: Floats, period_s: float) -> Floats:
    """Return the last period, if it is a settled response to a square wave."""
    last = resampled(time_s, values, time_s[-1] - period_s, period_s)
    fundamental, *overtones = np.abs(np.fft.rfft(last))[1:]
    if max(overtones) < _SINE_OVERTONES * fundamental:
        raise UnmeasurableError("it is a sine")
    before = resampled(time_s, values, time_s[-1] - 2 * period_s, period_s)
    if np.abs(last - before).max() > _SETTLED_SWINGS * np.ptp(last):
        raise UnmeasurableError("its last two periods differ")
    return last
