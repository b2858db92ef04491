"""A channel's gain, corner and high pass, from a sweep of sines and from a square wave's droop."""

import numpy as np

from station.analysis.records import Floats

_HALF_POWER = 2**-0.5
# The fewest samples of a plateau that show its droop.
_SHORTEST_PLATEAU = 16


def plateau_gain(gains: Floats) -> float:
    """Return the gain where the response is flattest, among the points near its top."""
    steps = np.abs(np.diff(np.log(np.maximum(gains, 1e-9))))
    slopes = np.maximum(np.append(steps, steps[-1]), np.insert(steps, 0, steps[0]))
    return float(gains[np.where(gains > gains.max() / 2, slopes, np.inf).argmin()])


def half_power_hz(frequencies_hz: Floats, gains: Floats) -> float | None:
    """Return where gains, relative to the pass band's, leave the pass band for good.

    That is sought in the order given, so a sweep from the top down gives a high pass. Between two
    points the response is taken as a Butterworth's, of whatever order joins them.
    """
    passing = np.flatnonzero(gains >= _HALF_POWER)
    if not len(passing):
        return float(frequencies_hz[0])
    if passing[-1] == len(gains) - 1:
        return None
    pair = slice(passing[-1], passing[-1] + 2)
    losses = np.log(1 / np.clip(gains[pair], 0.01, 0.99) ** 2 - 1)
    return float(np.exp(np.interp(0, losses, np.log(frequencies_hz[pair]))))


def droop_hz(square: Floats, sample_rate_hz: float) -> float | None:
    """Return the high pass that would make a square wave's plateaus sag as they do."""
    centred = square - np.mean(np.quantile(square, [0.25, 0.75]))
    plateaus = np.split(centred, np.flatnonzero(np.diff(centred > 0)) + 1)[1:-1]
    length = max(map(len, plateaus), default=0)
    if length < _SHORTEST_PLATEAU:
        return None
    whole, fifth = [each for each in plateaus if len(each) > 0.9 * length], length // 5
    # As many high plateaus as low ones, so that a baseline which still moves drops out.
    whole = whole[len(whole) % 2 :] or whole
    # The start holds the edge's ringing, and the very end the next edge's.
    early, late = (
        np.mean([np.abs(each[start : start + fifth]).mean() for each in whole])
        for start in (2 * fifth, 3 * fifth)
    )
    if early <= late:
        return None
    return float(np.log(early / late) * sample_rate_hz / fifth / (2 * np.pi))
