"""The golden boards' filter, from which each channel's own stages are measured."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from station.analysis.records import Floats
from station.golden.boards import Noise
from station.golden.filter_model import (
    COUPLING,
    DELAY_RAD,
    DUTY,
    LOG_GAIN,
    STAGES,
    Fit,
    Fitter,
    harmonics_of,
    stage_columns,
)
from station.golden.identification import MAX_ORDER, identify

COUPLING_NAME = "coupling"
STAGE_NAMES = tuple(f"stage{number}" for number in range(1, MAX_ORDER + 1))

# These are empirical (tables `pooled`, `builds` and `stages`).
# The prior on each log frequency and log Q. Without it, noise would move ill-determined parameters
# a long way, and give the distribution of good boards heavy tails.
_PRIOR_SIGMA = 0.07
# The precisions of a prior that leaves a parameter free, and of one that holds it.
_FREE, _FIXED = 1e-2, 1e18
# It bounds the time of one check.
_ROUNDS = 20
# In longer steps, two stages can change places on the way to a filter that is far from typical.
_MAX_STEP = 0.1
# Residuals with more than this many times the noise's variance are not noise.
_MISFIT_VARIANCES = 3.0
# If one frame leaves a log frequency or log Q this uncertain, the stages cannot be told apart.
_UNDECIDED_SIGMA = 0.25
# A stage with a Q below this is nearly two real poles. With two such stages, as in a chain of like
# RC sections, the frames do not decide which pole belongs to which.
_NEARLY_REAL_Q = 0.53
# AC coupling is a stage of its own if its corner is this many times its uncertainty.
_COUPLING_SIGMAS = 20.0
# The prior on that corner, as a share of it.
_COUPLING_PRIOR_SHARE = 0.5
# The pulse step moves the generator by about this much to fill in an edge that aliases.
_RETUNING_SIGMA = 0.004
# No stage is taken to be steadier than this, whatever the golden boards show.
_LEAST_SIGMA = 0.001


class Stage(NamedTuple):
    name: str
    """For the low pass, "stage1" and so on. The high pass is "coupling"."""
    harmonic: float
    """Its natural frequency over that of the square wave."""
    q: float | None
    """None for a stage of first order."""


@dataclass(frozen=True, eq=False)
class PoleModel(Fitter):
    """A `Fitter` whose `extra` is the residual that golden frames share, such as distortion."""

    typical: Floats
    """The median of the golden frames' parameters."""
    coupled: bool
    """Whether the corner of the AC coupling is measured."""

    @property
    def order(self) -> int:
        return len(self.typical) - STAGES

    @property
    def first_tested(self) -> int:
        """The parameters from this one on are the features of the test of poles."""
        return COUPLING if self.coupled else STAGES

    @cached_property
    def stage_columns(self) -> dict[str, list[int]]:
        """Where each stage is in a row of parameters, by its name."""
        named = dict(zip(STAGE_NAMES, stage_columns(self.order, self.real_poles), strict=False))
        return named | {COUPLING_NAME: [COUPLING]} if self.coupled else named

    @cached_property
    def units(self) -> Floats:
        """How far each parameter moves for a unit of relative change: 1, but for the coupling."""
        return np.where(np.arange(len(self.typical)) == COUPLING, self.typical, 1.0)

    @cached_property
    def precision(self) -> Floats:
        """The prior's inverse covariance."""
        diagonal = np.full(len(self.typical), _PRIOR_SIGMA**-2)
        diagonal[[LOG_GAIN, DELAY_RAD]], diagonal[[DUTY, COUPLING]] = _FREE, _FIXED
        if self.coupled:
            diagonal[COUPLING] = (_COUPLING_PRIOR_SHARE * self.typical[COUPLING]) ** -2
        return np.diag(diagonal)

    def stages(self, parameters: Floats) -> tuple[Stage, ...]:
        values = np.exp(parameters).tolist()
        values[COUPLING] = float(parameters[COUPLING])
        return tuple(
            Stage(name, values[frequency], values[q[0]] if q else None)
            for name, (frequency, *q) in self.stage_columns.items()
        )

    def in_golden_order(self, parameters: Floats) -> Floats:
        """Return a row with each second-order stage in the place of the nearest golden one.

        Any order of the stages gives the same response, so a fit from afar can end in any.
        """
        first = STAGES + self.real_poles
        found, golden = parameters[first:].reshape(-1, 2), self.typical[first:].reshape(-1, 2)
        orders = (found[list(order)] for order in permutations(range(len(found))))
        nearest = min(orders, key=lambda stages: ((stages - golden) ** 2).sum())
        return np.concatenate([parameters[:first], nearest.ravel()])

    def measure(
        self,
        frames: Floats,
        precision: Floats | None = None,
        rounds: int = _ROUNDS,
        shifts: Floats | float = 0.0,
    ) -> Fit:
        """Fit rows of finite frames.

        `precision` stands in for the usual prior, and `shifts` moves its centre from `typical`.
        """
        seen = harmonics_of(frames, self.harmonics)
        start = self.matched(self.typical[None] + shifts, seen[:, 0])
        precision = self.precision if precision is None else precision
        return self.fit(seen, start, precision, rounds, _MAX_STEP)

    def estimate(self, frames: Floats) -> Fit:
        """Fit rows of finite frames, with less trust in one that no filter fits within its noise.

        An overshoot that just touches a rail would otherwise move the least determined parameters
        a long way.
        """
        fit = self.measure(frames)
        excess = np.mean(np.abs(fit.residuals / self.noise) ** 2, axis=1) / 2
        if (rows := excess > _MISFIT_VARIANCES).any():
            again = self.measure(frames[rows], excess[rows, None, None] * self.precision)
            for whole, part in zip(fit, again, strict=True):
                whole[rows] = part
        return fit

    def features(self, frames: Floats) -> Floats:
        """Return the tested parameters of frames in an array of any shape."""
        fit = self.estimate(np.nan_to_num(frames.reshape(-1, frames.shape[-1])))
        return fit.parameters[:, self.first_tested :].reshape(*frames.shape[:-1], -1)

    def allowance(self, noise: Noise, period_tolerance: float) -> Floats:
        """Return the covariance that good boards' features may add to that of the golden ones."""
        slopes = self.slopes(self.typical)
        by_noise = np.linalg.solve(slopes @ slopes.T + self.precision, slopes)
        by_noise *= noise.missing_rms / np.repeat(self.noise, 2)
        # A change of period moves every frequency, and no Q.
        frequencies = [columns[0] for columns in self.stage_columns.values()]
        drift = np.zeros(len(self.typical))
        drift[frequencies] = np.hypot(period_tolerance, _RETUNING_SIGMA if noise.alias_rms else 0)
        relative = np.outer(drift, drift) + _LEAST_SIGMA**2 * np.eye(len(drift))
        covariance = by_noise @ by_noise.T + relative * np.outer(self.units, self.units)
        return np.asarray(covariance[self.first_tested :, self.first_tested :])


def find_pole_model(frames: Floats, noise_rms: float) -> PoleModel | None:
    """Return the model of rows of golden frames, or None if they show no distinct stages."""
    if not (found := identify(frames, noise_rms)):
        return None
    harmonics, typical, real_poles = found
    white = np.full(len(harmonics), noise_rms)
    model = PoleModel(harmonics, white, 0j * white, real_poles, typical, coupled=False)
    slopes = model.slopes(typical)
    no_prior = np.diag(np.where(np.arange(len(typical)) == DUTY, _FIXED, _FREE))
    sigmas = np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T + no_prior)))
    nearly_real = [stage for stage in model.stages(typical) if stage.q and stage.q < _NEARLY_REAL_Q]
    if sigmas[STAGES:].max() > _UNDECIDED_SIGMA or len(nearly_real) > 1:
        return None
    model = replace(model, coupled=bool(typical[COUPLING] > _COUPLING_SIGMAS * sigmas[COUPLING]))
    # The second pass uses the weights that the first one finds.
    for _ in range(2):
        fit = model.measure(frames)
        log_gain, delay_rad = fit.parameters.T[[LOG_GAIN, DELAY_RAD], :, None]
        scale = np.exp(log_gain - 1j * harmonics * delay_rad)
        shared = (fit.residuals * scale.conj()).sum(axis=0) / (np.abs(scale) ** 2).sum(axis=0)
        scatter = np.mean(np.abs(fit.residuals - shared * scale) ** 2, axis=0) / 2
        model = replace(
            model,
            typical=np.median(fit.parameters, axis=0),
            noise=np.maximum(white, np.sqrt(scatter)),
            extra=model.extra + shared,
        )
    return model
