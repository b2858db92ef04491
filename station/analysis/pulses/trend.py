"""Fit the slow movement of a stretch of waveform, apart from its ringing and its noise."""

from dataclasses import dataclass

import numpy as np

from station.analysis.pulses.noise import PointNoise
from station.analysis.records import Floats

# These are found by trial, and benchmarks/pulse_accuracy.py checks them.
# Enough blocks to fit the parabola and the modes, with most left over to show the noise.
_BLOCKS = 32
# Two damped sines: the two slowest pole pairs of a filter.
_MODES = 4
# Anything slower than both of these, over the stretch, cannot be told from the parabola.
_FEWEST_CYCLES, _LEAST_DECAY_NEPERS = 0.6, 8.0
# The poles that make an edge turn or decay by about two radians during it.
_EDGE_POLE_RAD = 1.5


@dataclass(frozen=True)
class Trend:
    """A parabola through a stretch, in a time that runs from -1 to 1. Errors are standard ones."""

    times: Floats
    values: Floats
    """The means of equal blocks, less the ringing."""
    slope: float
    slope_error: float
    bend: float
    """The second derivative."""
    bend_error: float

    def asymptote(self, rate: float) -> tuple[float, float]:
        """Return where a decay at this rate would end, and how far off that is at time 1."""
        decay = np.exp(-rate * (self.times - 1))
        centred = decay - decay.mean()
        left = float(centred @ self.values / (centred @ centred))
        return float(self.values.mean() - left * decay.mean()), abs(left)


def fit_trend(stretch: Floats, noise: PointNoise, edge_points: float) -> Trend:
    """Fit a parabola and damped sines together, to a stretch of three points or more.

    `edge_points` is the duration of the edge before it, or 0.
    """
    count = min(_BLOCKS, len(stretch))
    # Blocks of unequal length would put steps into a smooth curve, so they share their end points.
    starts, parts = np.divmod(np.arange(count) * len(stretch), count)
    shared_in = stretch[starts] * parts / count
    sums = np.add.reduceat(stretch, starts) - shared_in
    sums[:-1] += shared_in[1:]
    means = sums * count / len(stretch)
    centre, times = means.mean(), (2 * np.arange(count) + 1) / count - 1
    means -= centre
    least_rms = noise.of_mean(len(stretch) / count)
    # Blocks that share their noise are worth fewer than their number.
    shared = max(noise.correlated_points * count / len(stretch), 1) ** 0.5

    parabola = np.stack([np.ones(count), times, (times**2 - 1 / 3) / 2], axis=1)
    weights, gains, rms = _regress(parabola, means)
    if rms > max(1.5 * least_rms, noise.resolution / 2) and count >= 4 * _MODES:
        ringing = _ringing(means, parabola, edge_points / len(stretch))
        with_ringing = _regress(np.hstack([parabola, ringing]), means)
        # Modes that explain little would only blur the slope.
        if with_ringing[2] < rms / 2:
            weights, gains, rms = with_ringing
            means -= ringing @ weights[3:]
    errors = gains * max(rms, least_rms) * shared
    return Trend(times, means + centre, weights[1], errors[1], weights[2], errors[2])


def _regress(basis: Floats, values: Floats) -> tuple[Floats, Floats, float]:
    """Return the least-squares weights, their errors for unit noise, and the rms that is left."""
    inverse = np.linalg.inv(basis.T @ basis + 1e-10 * np.eye(basis.shape[1]))
    weights = inverse @ (values @ basis)
    left = values - basis @ weights
    freedom = max(len(values) - basis.shape[1], 1)
    return weights, np.abs(inverse.diagonal()) ** 0.5, float(left @ left / freedom) ** 0.5


def _ringing(values: Floats, parabola: Floats, edge_share: float) -> Floats:
    """Return the damped sines in `values` as columns, by Prony's method."""
    count = len(values)
    earlier = values[np.arange(_MODES, count)[:, None] - np.arange(1, _MODES + 1)]
    predictors = np.hstack([earlier / np.abs(values).max(), parabola[_MODES:]])
    weights = np.linalg.lstsq(predictors, values[_MODES:] / np.abs(values).max(), rcond=1e-7)[0]
    companion = np.eye(_MODES, k=-1)
    companion[0] = weights[:_MODES]
    columns = []
    for pole in np.linalg.eigvals(companion).astype(complex):
        cycles = np.angle(pole) * count / (2 * np.pi)
        nepers = count * abs(np.log(abs(pole) + 1e-30))
        is_fast = abs(cycles) > _FEWEST_CYCLES or nepers > _LEAST_DECAY_NEPERS
        is_edge = np.hypot(2 * np.pi * cycles, nepers) * edge_share > _EDGE_POLE_RAD
        if pole.imag >= 0 and (is_fast or is_edge):
            # A mode that grows is the start of the next edge, or a digital filter's pre-ringing.
            mode = pole ** (np.arange(count) - (count - 1 if abs(pole) > 1 else 0))
            columns += [mode.real, mode.imag] if pole.imag else [mode.real]
    return np.reshape(columns, (len(columns), count)).T
