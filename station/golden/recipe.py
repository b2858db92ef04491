"""Fit the windows of a board's channels to golden frames."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from station.analysis.records import Floats, Ints, Mask
from station.golden.boards import Noise
from station.golden.channel import ChannelWindow
from station.golden.pole_model import PoleModel, find_pole_model
from station.golden.poles import fit_poles
from station.golden.shape import fit_shape
from station.golden.stage_faults import with_stage_faults
from station.golden.waveform import speed_sensitivity
from station.golden.widths import Envelope, FalseRejectRate, FixedBand, Sigmas, Width
from station.population.prediction import Spread, student_limit

# These are empirical (tables `pooled`, `builds` and `aliased`).
# Shares of the false-reject rate. The band gets little, as it catches the fewest faults for each
# false reject. Beside poles, the test of shape is only for what no filter could do, and a fifth
# of the rate is kept back for tails that are heavier than normal.
_BAND_SHARE = 0.2
_SHAPE_SHARE = 0.8
_POLE_SHARE, _SHAPE_SHARE_BESIDE_POLES = 0.45, 0.15
# Where the ringing of all boards crosses, the spread is small but heavy-tailed. So each sample's
# σ is at least this fraction of its neighbours'.
_NEIGHBOUR_SHARE = 0.7
# Two estimates of where on its plateau an edge has settled. The difference between their results
# serves as the uncertainty of either.
_SETTLED = 0.75, 0.62
# `Sigmas` and `Envelope` bands extend at least this many times the noise floor either way.
# Otherwise noise alone would fail the sample at the crossing.
_FLOOR_SIGMAS = 5.0
# The error of rebuilding an aliased edge is mostly in its timing. So a sample on the edge has this
# many times the error of the frame as a whole.
_EDGE_ALIAS_FACTOR = 7.0
# No model has every pole of a real filter, so moving a frame back to the golden reel leaves a small
# error. For each unit of the move, these are that error as noise in the frame, as a σ in each stage
# and as harmonics of coupling. They are what a model of order 3 leaves of four RC sections.
_LEFT_IN_SHAPE, _LEFT_IN_POLES, _LEFT_IN_COUPLING = 0.07, 0.06, 0.002


@dataclass(frozen=True, eq=False)
class FittedBoards:
    """Boards whose poles have been fitted once, for the many windows that screening tries."""

    frames: Floats
    """Indexed by board, channel and sample."""
    stages: tuple[Floats | None, ...]
    """For each group that has a model of poles, its features by board and channel."""

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, boards: Mask | Ints) -> "FittedBoards":
        stages = tuple(None if each is None else each[boards] for each in self.stages)
        return FittedBoards(self.frames[boards], stages)


@dataclass(frozen=True)
class Recipe:
    """The settings for fitting windows to golden frames."""

    width: Width
    groups: tuple[tuple[int, ...], ...]
    """The channels that share each window."""
    tested_channels: int
    noise: Noise
    period_tolerance: float
    models: dict[tuple[int, ...], PoleModel] = field(default_factory=dict)
    """The filter of each group that is to have a test of poles."""
    moved_by: float = 0.0
    """How far a frame's time constants may have been moved back from those of another reel."""
    moved_rms: float = 0.0
    """What such a move typically does to a frame."""

    def with_poles(self, frames: Floats) -> Self:
        """Return the recipe with a model for each group in which poles catch at least as much."""
        if not isinstance(self.width, FalseRejectRate):
            return self
        models = {}
        for group in self.groups:
            own = frames[:, group]
            model = find_pole_model(own.reshape(-1, own.shape[-1]), self.noise.floor_rms)
            if model and self._poles_help(own, model):
                models[group] = model
        return replace(self, models=models)

    def measure(self, frames: Floats) -> FittedBoards:
        stages = (
            self.models[group].features(frames[:, group]) if group in self.models else None
            for group in self.groups
        )
        return FittedBoards(frames, tuple(stages))

    def fit(self, golden: FittedBoards) -> list[ChannelWindow]:
        """Return a window for each group."""
        return [
            self._fit_group(golden.frames[:, group], self.models.get(group), stages)
            for group, stages in zip(self.groups, golden.stages, strict=True)
        ]

    def ratios(self, windows: list[ChannelWindow], others: FittedBoards) -> Floats:
        """Return the worst ratio of each channel of `others`, in the windows that `fit` gave."""
        ratios = np.empty(others.frames.shape[:2])
        for window, group, stages in zip(windows, self.groups, others.stages, strict=True):
            ratios[:, group] = window.worst_ratio(others.frames[:, group], stages)
        return ratios

    def _poles_help(self, frames: Floats, model: PoleModel) -> bool:
        """Return whether a test of poles lets no more frames with a wrong stage escape."""
        plain = self._fit_group(frames)
        sharp = self._fit_group(frames, model, model.features(frames))
        if not sharp.poles or (plain.shape and not sharp.shape):
            return False
        faulty = with_stage_faults(model, plain.population)
        plain_escapes, sharp_escapes = ((w.worst_ratio(faulty) <= 1).sum() for w in (plain, sharp))
        return bool(sharp_escapes <= plain_escapes)

    def _fit_group(
        self, frames: Floats, model: PoleModel | None = None, stages: Floats | None = None
    ) -> ChannelWindow:
        """Fit one window to frames by board and channel, with poles if there is a `model`."""
        population = frames.reshape(-1, frames.shape[-1])
        reference = population.mean(axis=0)
        drifts = self.period_tolerance * np.array(
            [speed_sensitivity(reference, s) for s in _SETTLED]
        )
        drift = np.abs(drifts).max(axis=0)
        least = _FLOOR_SIGMAS * self.noise.floor_rms + drift
        shape, poles = None, None
        match self.width:
            case FalseRejectRate(rate):
                chance = rate / self.tested_channels
                if model and stages is not None:
                    left = [_LEFT_IN_COUPLING] * model.coupled + [_LEFT_IN_POLES] * model.order
                    allowance = model.allowance(self.noise, self.period_tolerance)
                    allowance = allowance + np.diag((self.moved_by * np.array(left)) ** 2)
                    poles = fit_poles(model, stages, allowance, chance * _POLE_SHARE)
                share = _SHAPE_SHARE_BESIDE_POLES if poles else _SHAPE_SHARE
                missing_rms = math.hypot(self.noise.missing_rms, _LEFT_IN_SHAPE * self.moved_rms)
                noise = replace(self.noise, missing_rms=missing_rms)
                shape = fit_shape(frames, drifts, noise, chance * share)
                chance *= _BAND_SHARE if shape or poles else 1
                below = above = self._prediction_band(frames, chance) + drift
            case Sigmas(k):
                below = above = np.maximum(k * population.std(axis=0, ddof=1), least)
            case FixedBand(half_width):
                below = above = np.full(len(reference), half_width)
            case Envelope(margin):
                below = np.maximum(reference - population.min(axis=0) + margin, least)
                above = np.maximum(population.max(axis=0) - reference + margin, least)
        low, high = reference - below, reference + above
        return ChannelWindow(reference, low, high, population, shape, poles)

    def _prediction_band(self, frames: Floats, chance: float) -> Floats:
        """Return the half-widths of a Student's t prediction band, with Bonferroni's correction.

        A good frame falls outside it, at any of its samples, with a probability of at most
        `chance`.
        """
        spread = Spread.of(frames)
        reference = frames.mean(axis=(0, 1))
        slopes = np.abs(np.roll(reference, -1) - np.roll(reference, 1))
        on_edges = _EDGE_ALIAS_FACTOR * self.noise.alias_rms * slopes / max(slopes.max(), 1e-300)
        sigma = np.sqrt(spread.variance() + self.noise.floor_rms**2 + on_edges**2)
        sigma = np.maximum(
            sigma, _NEIGHBOUR_SHARE * np.maximum(np.roll(sigma, 1), np.roll(sigma, -1))
        )
        return np.asarray(student_limit(chance / len(sigma), spread.dof()) * sigma)
