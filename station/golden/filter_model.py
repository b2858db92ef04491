"""A square wave through an all-pole filter, and its least-squares fit to a frame's harmonics.

Frequencies are in harmonics of the square wave, so the board's sample clock does not enter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from station.analysis.records import Complexes, Floats, Ints

# A row of parameters starts with these. The log frequency of each stage follows, and for a stage
# of second order its log Q. The stages of first order come first.
LOG_GAIN, DELAY_RAD, DUTY, COUPLING, STAGES = range(5)

# A fit ends when a step promises less than this share of its cost, which is far under 1 σ.
_CONVERGED = 1e-3
# Levenberg and Marquardt's usual schedule: the first damping, and its factors after a step that
# was better or worse. They set the speed, and not the minimum.
_FIRST_DAMPING, _AFTER_BETTER, _AFTER_WORSE = 1e-2, 0.3, 10.0


def stage_columns(order: int, real_poles: int) -> list[list[int]]:
    """Return where each stage's log frequency, and its log Q if it has one, are in a row."""
    pairs = [[first, first + 1] for first in range(STAGES + real_poles, STAGES + order, 2)]
    return [[STAGES + pole] for pole in range(real_poles)] + pairs


def harmonics_of(frames: Floats, harmonics: Ints) -> Complexes:
    """Return the harmonics, in units that make white noise of 1 rms move each part by 1."""
    return np.asarray(np.fft.rfft(frames)[..., harmonics] / np.sqrt(frames.shape[-1] / 2))


class Fit(NamedTuple):
    """One of each for every row that was fitted."""

    parameters: Floats
    residuals: Complexes
    """What the fit leaves of each harmonic."""
    cost: Floats
    """The sum of squares of the weighted residuals and of the distance from the prior."""


@dataclass(frozen=True, eq=False)
class Fitter:
    harmonics: Ints
    noise: Floats
    """The standard deviation of each harmonic's real or imaginary part."""
    extra: Complexes
    """What is added to the filter's output, before the gain and the delay."""
    real_poles: int

    def response(self, parameters: Floats) -> tuple[Complexes, Complexes]:
        """Return the harmonics for each row of parameters, and their derivatives by each."""
        harmonics = self.harmonics
        s = 1j * harmonics
        columns = parameters.T[..., None]
        slopes = np.empty((len(columns), len(parameters), len(harmonics)), dtype=complex)
        passed = s / (s + columns[COUPLING])
        slopes[COUPLING] = -passed / s
        values = np.exp(-columns)
        for first, *second in stage_columns(len(columns) - STAGES, self.real_poles):
            x = s * values[first]
            damping, square = (x * values[second[0]], x * x) if second else (x, 0)
            stage = 1 / (1 + damping + square)
            slopes[first] = (damping + 2 * square) * stage
            if second:
                slopes[second[0]] = damping * stage
            passed = passed * stage
        scale = np.exp(columns[LOG_GAIN] - s * columns[DELAY_RAD])
        passed *= scale
        angles = np.pi * harmonics * columns[DUTY]
        output = passed * np.sin(angles) / harmonics
        slopes[COUPLING:] *= output
        output += scale * self.extra
        slopes[LOG_GAIN], slopes[DELAY_RAD] = output, -s * output
        slopes[DUTY] = np.pi * passed * np.cos(angles)
        return output, slopes.transpose(1, 0, 2)

    def fit(
        self, seen: Complexes, start: Floats, precision: Floats, rounds: int, max_step: float
    ) -> Fit:
        """Fit each row of `seen` by Levenberg and Marquardt's method, with a normal prior.

        The prior is centred on `start`, and `precision` is its inverse covariance, for all rows or
        for each. No parameter moves by more than `max_step` in a round. A row's result does not
        depend on the others.
        """
        precision = np.broadcast_to(precision, (*start.shape, start.shape[1]))
        parameters, damping = start.copy(), np.full(len(start), _FIRST_DAMPING)
        identity = np.eye(start.shape[1])
        misses, slopes = self._weighted(seen, parameters)
        cost = (misses**2).sum(axis=1)
        rows = np.arange(len(start))
        for _ in range(rounds):
            now, prior, jacobian = parameters[rows], precision[rows], slopes[rows]
            pull = jacobian @ misses[rows, :, None] - prior @ (now - start[rows])[..., None]
            curvature = jacobian @ jacobian.transpose(0, 2, 1) + prior
            # The damping is scaled by the cost, so that it means the same at any level of noise.
            curvature += (damping[rows] * cost[rows])[:, None, None] * identity
            step = np.linalg.solve(curvature, pull)[..., 0]
            gained = (step * pull[..., 0]).sum(axis=1)
            step *= max_step / np.maximum(np.abs(step).max(axis=1, keepdims=True), max_step)
            trial = now + step
            new_misses, new_slopes = self._weighted(seen[rows], trial)
            away = trial - start[rows]
            new_cost = (new_misses**2).sum(axis=1) + np.einsum("ri,rij,rj->r", away, prior, away)
            better = new_cost < cost[rows]
            moved = rows[better]
            parameters[moved], cost[moved] = trial[better], new_cost[better]
            misses[moved], slopes[moved] = new_misses[better], new_slopes[better]
            damping[rows] *= np.where(better, _AFTER_BETTER, _AFTER_WORSE)
            rows = rows[gained > _CONVERGED * (1 + cost[rows])]
            if not len(rows):
                break
        return Fit(parameters, misses.view(complex) * self.noise, cost)

    def slopes(self, parameters: Floats) -> Floats:
        """Return the derivatives of one row's harmonics over their noise, a row a parameter."""
        return np.asarray(self._weighted(self.extra, parameters[None])[1][0])

    def matched(self, parameters: Floats, fundamentals: Complexes) -> Floats:
        """Return a row for each fundamental, with the gain and the delay that give it."""
        ratios = fundamentals / self.response(parameters)[0][:, 0]
        rows = np.broadcast_to(parameters, (len(ratios), parameters.shape[1])).copy()
        rows[:, LOG_GAIN] += np.log(np.abs(ratios).clip(1e-30, 1e30))
        rows[:, DELAY_RAD] -= np.angle(ratios)
        return rows

    def _weighted(self, seen: Complexes, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the residuals and the derivatives over the noise, as real numbers."""
        output, slopes = self.response(parameters)
        misses, slopes = (seen - output) / self.noise, slopes / self.noise
        return np.ascontiguousarray(misses).view(float), np.ascontiguousarray(slopes).view(float)
