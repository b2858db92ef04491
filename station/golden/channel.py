"""The window of one channel, or of a group of pooled channels: a band and a test of shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from station.analysis.records import Floats
from station.golden.causes import Diagnoser
from station.golden.population import Noise
from station.golden.shape import ShapeTest, fit_shape
from station.golden.spread import Spread, student_limit
from station.golden.waveform import speed_sensitivity
from station.golden.widths import Envelope, FalseRejectRate, FixedBand, Sigmas, Width

# The shape test's share of the false-reject rate. It gets the most because it catches more faults
# per false reject than the band does.
_SHAPE_SHARE = 0.8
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


@dataclass(frozen=True, eq=False)
class ChannelWindow:
    reference: Floats
    low: Floats
    high: Floats
    population: Floats
    """The golden frames, one a row: board by board, and pooled channels in order within each."""
    shape: ShapeTest | None

    def sample_ratios(self, frames: Floats) -> Floats:
        """Return each sample's deviation over the deviation that is allowed on that side."""
        deviation = frames - self.reference
        return deviation / (np.where(deviation < 0, self.low, self.high) - self.reference)

    def worst_ratio(self, frames: Floats) -> Floats:
        """Return the larger of each frame's band ratio and shape ratio. Up to 1 passes."""
        ratio = self.sample_ratios(frames).max(axis=-1)
        if self.shape:
            ratio = np.maximum(ratio, self.shape.ratio(frames, self.reference))
        return np.asarray(ratio)

    @cached_property
    def diagnoser(self) -> Diagnoser:
        return Diagnoser(self.reference, self.population)


@dataclass(frozen=True)
class Recipe:
    """The settings for fitting windows to golden frames."""

    width: Width
    groups: tuple[tuple[int, ...], ...]
    """The channels that share each window."""
    tested_channels: int
    noise: Noise
    period_tolerance: float

    def fit(self, frames: Floats) -> list[ChannelWindow]:
        """Return a window for each group, from frames by board, channel and sample."""
        return [self._fit_group(frames[:, group]) for group in self.groups]

    def ratios(self, golden: Floats, others: Floats) -> Floats:
        """Return the worst ratio of each channel of `others`, in windows fitted to `golden`."""
        ratios = np.empty(others.shape[:2])
        for window, group in zip(self.fit(golden), self.groups, strict=True):
            ratios[:, group] = window.worst_ratio(others[:, group])
        return ratios

    def _fit_group(self, frames: Floats) -> ChannelWindow:
        population = frames.reshape(-1, frames.shape[-1])
        reference = population.mean(axis=0)
        drifts = self.period_tolerance * np.array(
            [speed_sensitivity(reference, s) for s in _SETTLED]
        )
        drift = np.abs(drifts).max(axis=0)
        least = _FLOOR_SIGMAS * self.noise.floor_rms + drift
        shape = None
        match self.width:
            case FalseRejectRate(rate):
                chance = rate / self.tested_channels
                shape = fit_shape(frames, drifts, self.noise, chance * _SHAPE_SHARE)
                chance *= 1 - _SHAPE_SHARE if shape else 1
                below = above = self._prediction_band(frames, chance) + drift
            case Sigmas(k):
                below = above = np.maximum(k * population.std(axis=0, ddof=1), least)
            case FixedBand(half_width):
                below = above = np.full(len(reference), half_width)
            case Envelope(margin):
                below = np.maximum(reference - population.min(axis=0) + margin, least)
                above = np.maximum(population.max(axis=0) - reference + margin, least)
        return ChannelWindow(reference, reference - below, reference + above, population, shape)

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
