"""Levels, duty cycle, rise time and ringing of aligned frames.

These need no model of the board, and are fast enough to run on a whole population.
"""

import numpy as np

from station.analysis.records import Floats

# These are empirical (table `causes`).
_UPSAMPLING = 8
# The flat part of a plateau: after the ringing has died, and before the next edge begins.
_FLAT_FROM, _FLAT_TO = 0.45, 0.75
# A spectrum stops short if its last harmonic has this much of a square wave's, and the next ones
# this share of that.
_PRESENT_GAIN, _CLIFF = 0.05, 0.05
# A taper on fewer harmonics would hide the edge itself.
_FEWEST_TO_TAPER = 7


def upsample(frames: Floats) -> Floats:
    """Interpolate periodic frames through their spectrum."""
    spectrum = np.fft.rfft(frames)
    if frames.shape[-1] % 2 == 0:
        spectrum[..., -1] /= 2
    return np.fft.irfft(spectrum, frames.shape[-1] * _UPSAMPLING) * _UPSAMPLING


def ringing_taper(frame: Floats) -> Floats:
    """Return weights for the harmonics that remove the ringing of a spectrum that stops short.

    The frame of an aliased edge stops at Nyquist, and so rings though the board does not. If the
    spectrum dies away by itself, the weights are all 1.
    """
    amplitudes = np.abs(np.fft.rfft(frame))
    orders = np.arange(len(amplitudes))
    gains = orders * amplitudes
    last = np.flatnonzero(gains >= _PRESENT_GAIN * gains[1])[-1]
    if gains[last + 1 : last + 3].max(initial=0) > _CLIFF * gains[last] or last < _FEWEST_TO_TAPER:
        return np.ones(len(orders))
    return np.asarray(np.exp(-4 * (orders / last) ** 2))


def duty(frame: Floats) -> float:
    """Return the fraction of its period that a frame spends in its upper half."""
    fine = upsample(frame)
    return float(np.clip(np.mean(fine > (fine.min() + fine.max()) / 2), 0.05, 0.95))


def plateaus(frame: Floats, high_fraction: float) -> tuple[float, float]:
    """Return the low and the high level of a frame that is high for this part of its period."""
    size = len(frame)

    def level(start: float, length: float) -> float:
        since, until = (round((start + part * length) * size) for part in (_FLAT_FROM, _FLAT_TO))
        return float(frame[since : until + 1].mean())

    return level(high_fraction, 1 - high_fraction), level(0, high_fraction)


def edge_figures(unit: Floats, high_fraction: float) -> tuple[Floats, Floats]:
    """Return the rise time in periods, and the ringing, of rows that step from 0 to 1.

    The rise is from 20 to 80 %, where ringing does not reach. Ringing is the sum of the heights
    of all over- and undershoots of one edge, which a change of corner leaves as it is.
    """
    fine = upsample(unit)
    size = fine.shape[-1]
    before, after = (round(size * part / 2) for part in (1 - high_fraction, high_fraction))
    edge = np.maximum.accumulate(np.hstack([fine[:, -before:], fine[:, :after]]), axis=1)
    # Each step counts for the part of it that lies between the levels, so no search is needed.
    climbs = np.diff(edge, axis=1)
    inside = np.diff(edge.clip(0.2, 0.8), axis=1)
    steps = np.where(climbs > 0, inside / np.maximum(climbs, 1e-300), abs(edge[:, 1:] - 0.5) < 0.3)
    travel = np.abs(fine - np.roll(fine, 1, axis=1)).sum(axis=1)
    return np.maximum(steps.sum(axis=1), 1) / size, (travel - 2) / 4


def speed_sensitivity(frame: Floats, settled: float = _FLAT_TO) -> Floats:
    """Return a frame's derivative with respect to a relative change in filter speed or period.

    A faster filter and a longer period both compress each edge about its crossing. An edge's
    influence is taken to end at the fraction `settled` of its plateau, which is exact for a pulse
    that has settled by then.
    """
    size = len(frame)
    slope = np.fft.irfft(np.fft.rfft(frame) * 2j * np.pi * np.arange(size // 2 + 1), size)
    phase, fall = np.arange(size) / size, duty(frame)
    edge = np.select([phase < settled * fall, phase < fall + settled * (1 - fall)], [0, fall], 1)
    return np.asarray(slope * (phase - edge))
