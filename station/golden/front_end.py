"""The golden filter as its parts make it: a gain, and time constants that are each an R × C.

A real pole or a coupling has one. A stage of second order has two, Q/ω and 1/(ωQ), and in a
Sallen-Key or multiple-feedback stage each follows one of its capacitors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from station.analysis.records import Complexes, Floats
from station.golden.filter_model import (
    COUPLING,
    DELAY_RAD,
    DUTY,
    LOG_GAIN,
    STAGES,
    Fitter,
    harmonics_of,
    stage_columns,
)
from station.golden.identification import MAX_HARMONICS, identify

# A pulse this narrow has equal harmonics, so the model's output is the filter's own response.
_IMPULSE_DUTY = 1e-6
# If no all-pole filter fits, as behind a digital one, the band is narrowed by this much at a time.
_NARROWING = 0.7
# Each harmonic gives two numbers. Fewer than this leave none to show a misfit.
_FEWEST_HARMONICS = 3
# A coupling's corner is never taken to be nearer to DC than this many harmonics.
_LEAST_COUPLING = 1e-9
# The priors' standard deviations for a parameter that is free, and for one that is held.
_FREE, _HELD = 10.0, 1e-7
# Both are ample for a response that lies within a few tolerances of the golden one.
_ROUNDS, _MAX_STEP = 40, 0.15


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """Frequencies are in harmonics of the square wave.

    A row of *moves* is laid out as `Fitter`'s parameters are, but from `COUPLING` on it holds the
    relative change of each time constant.
    """

    poles: Floats
    """The coupling's corner, and then the stages, as `Fitter` has them."""
    real_poles: int
    last_harmonic: int
    """The poles describe the response up to this one."""

    @classmethod
    def of(cls, frames: Floats, noise_rms: float) -> "FrontEnd | None":
        """Return the filter that fits rows of frames over the widest band, if any does."""
        last = min((frames.shape[-1] - 1) // 2, 2 * MAX_HARMONICS)
        while last >= 2 * _FEWEST_HARMONICS - 1:
            if found := identify(frames, noise_rms, last):
                _, typical, real_poles = found
                typical[COUPLING] = max(typical[COUPLING], _LEAST_COUPLING)
                return cls(typical[COUPLING:], real_poles, last)
            last = int(_NARROWING * last)
        return None

    @property
    def size(self) -> int:
        """The length of a row of moves."""
        return COUPLING + len(self.poles)

    @property
    def delay_rad(self) -> float:
        """The delay of the low pass at DC, which is the sum of its damping terms."""
        stages = stage_columns(self.size - STAGES, self.real_poles)
        return float(sum(np.exp(-self._typical[each].sum()) for each in stages))

    def response(self, harmonics: Floats, moves: Floats) -> Complexes:
        """Return the gain at each of `harmonics`, which need not be whole, for rows of moves."""
        fitter = Fitter(harmonics, np.ones(len(harmonics)), 0j * harmonics, self.real_poles)  # type: ignore[arg-type]
        return fitter.response(self._typical + moves @ self._by_move)[0] / (np.pi * _IMPULSE_DUTY)

    def change(self, harmonics: Floats, moves: Floats) -> Complexes:
        """Return the factor that each row of moves puts on each of `harmonics`."""
        return self.response(harmonics, moves) / self.response(harmonics, np.zeros((1, self.size)))

    def moves(self, frames: Floats, reference: Floats, noise_rms: float, most: Floats) -> Floats:
        """Return the moves that best turn `reference` into each row of `frames`.

        Each time constant stays within its entry of `most`. The gain and the delay are free.
        """
        fitter, flattening = self._fitter(reference, noise_rms)
        seen = harmonics_of(frames, fitter.harmonics) * flattening
        bounds = np.concatenate([np.full(COUPLING, np.inf), most])
        moves = np.zeros((len(frames), self.size))
        is_held = np.zeros(moves.shape, bool)
        rows = np.arange(len(frames))
        # Each pass holds the time constant that lay farthest out of bounds, and fits the others.
        while len(rows):
            start = self._typical + (moves[rows] * is_held[rows]) @ self._by_move
            precision = self._precision(np.where(is_held[rows], _HELD, self._prior_sigmas(most)))
            start = fitter.matched(start, seen[rows, 0])
            fit = fitter.fit(seen[rows], start, precision, _ROUNDS, _MAX_STEP)
            moves[rows] = (fit.parameters - self._typical) @ self._to_moves
            excess = np.where(is_held, 0, np.abs(moves) - bounds)
            moves, rows = moves.clip(-bounds, bounds), np.flatnonzero(excess.max(axis=1) > 0)
            is_held[rows, excess[rows].argmax(axis=1)] = True
        return moves

    def uncertainties(self, reference: Floats, noise_rms: float, most: Floats) -> Floats:
        """Return the σ that noise gives each of a frame's `moves`."""
        slopes = self._fitter(reference, noise_rms)[0].slopes(self._typical)
        covariance = np.linalg.inv(slopes @ slopes.T + self._precision(self._prior_sigmas(most)))
        return np.sqrt(np.diag(self._to_moves.T @ covariance @ self._to_moves))

    def _fitter(self, reference: Floats, noise_rms: float) -> tuple[Fitter, Complexes]:
        """Return a fitter, and the factors that take out all of a frame that is not this filter."""
        harmonics = np.arange(1, self.last_harmonic + 1)
        unmoved = np.zeros((1, self.size))
        own = np.pi * _IMPULSE_DUTY * self.response(harmonics.astype(float), unmoved)[0]
        golden = harmonics_of(reference, harmonics)
        flattening = own / np.where(golden, golden, _HELD * noise_rms)
        fitter = Fitter(harmonics, noise_rms * np.abs(flattening), 0 * own, self.real_poles)
        return fitter, flattening

    def _prior_sigmas(self, most: Floats) -> Floats:
        sigmas = np.concatenate([np.full(COUPLING, _HELD), np.maximum(most, _HELD)])
        sigmas[[LOG_GAIN, DELAY_RAD]] = _FREE
        sigmas[DUTY] *= _IMPULSE_DUTY
        return sigmas

    def _precision(self, sigmas: Floats) -> Floats:
        """Turn the σ of each move into the inverse covariance of the parameters."""
        return np.asarray((self._to_moves / sigmas[..., None, :] ** 2) @ self._to_moves.T)

    @cached_property
    def _typical(self) -> Floats:
        row = np.concatenate([np.zeros(COUPLING), self.poles])
        row[DUTY] = _IMPULSE_DUTY
        return row

    @cached_property
    def _by_move(self) -> Floats:
        """In each row, how one move changes the parameters."""
        matrix = np.eye(self.size)
        matrix[COUPLING, COUPLING] = -self.poles[0]
        for stage in stage_columns(self.size - STAGES, self.real_poles):
            matrix[np.ix_(stage, stage)] = [[-0.5, 0.5], [-0.5, -0.5]] if stage[1:] else -1
        return matrix

    @cached_property
    def _to_moves(self) -> Floats:
        return np.asarray(np.linalg.inv(self._by_move))
