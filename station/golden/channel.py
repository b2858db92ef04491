"""The window of one channel, or of a group of them: a band, and tests of shape and of poles."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from station.analysis.records import Floats
from station.causes import Cause
from station.golden.diagnosis import Diagnoser
from station.golden.pole_model import Stage
from station.golden.poles import PoleTest
from station.golden.reach import Reach
from station.golden.shape import ShapeTest
from station.golden.stage_causes import wrong_stage
from station.population.prediction import whitening_of


@dataclass(frozen=True, eq=False)
class ChannelWindow:
    reference: Floats
    low: Floats
    high: Floats
    population: Floats
    """The golden frames, one a row: board by board, and pooled channels in order within each."""
    shape: ShapeTest | None
    poles: PoleTest | None = None
    reach: Reach | None = None
    """What other reels can do. It is taken out of a frame before the tests see it."""

    @property
    def tests(self) -> tuple[str, ...]:
        """The names of its tests. Each gives a ratio, such as `window_ratio` for the band."""
        tests = {"window": True, "shape": self.shape, "pole": self.poles}
        return tuple(name for name, test in tests.items() if test)

    @cached_property
    def good_frames(self) -> Floats:
        """The golden frames, or with a `reach` a sample of those that other reels would give."""
        return self.reach.sample(self.population) if self.reach else self.population

    def as_judged(self, frames: Floats) -> Floats:
        """Return frames as the band and the tests must see them."""
        return self.reach.moved_back(frames, self.reference) if self.reach else frames

    def for_reel_of(self, frame: Floats) -> "ChannelWindow":
        """Return the band moved to the reel that best explains a frame, to draw them together."""
        shift = frame - self.as_judged(frame)
        reference, low, high = (each + shift for each in (self.reference, self.low, self.high))
        return replace(self, reference=reference, low=low, high=high, reach=None)

    def sample_ratios(self, frames: Floats) -> Floats:
        """Return each sample's deviation over the deviation that is allowed on that side."""
        deviation = frames - self.reference
        return deviation / (np.where(deviation < 0, self.low, self.high) - self.reference)

    def overall_ratio(self, frames: Floats, stages: Floats | None = None) -> Floats:
        """Return the larger of each frame's shape ratio and pole ratio, or 0 if it has neither.

        `stages` are the frames' features in the model of poles, if those are already known.
        """
        ratio = np.zeros(frames.shape[:-1])
        if self.shape:
            ratio = self.shape.ratio(frames, self.reference)
        if self.poles:
            stages = self.poles.model.features(frames) if stages is None else stages
            ratio = np.maximum(ratio, self.poles.ratio(stages))
        return ratio

    def worst_ratio(self, frames: Floats, stages: Floats | None = None) -> Floats:
        """Return the largest of each frame's ratios. Up to 1 passes."""
        frames = self.as_judged(frames)
        in_band = self.sample_ratios(frames).max(axis=-1)
        return np.asarray(np.maximum(in_band, self.overall_ratio(frames, stages)))

    def diagnose(
        self, frame: Floats, frequency_hz: float | None, misshapen: bool = False
    ) -> tuple[Cause, tuple[Stage, ...]]:
        """Return why a frame failed, and its filter's stages if a wrong one is why.

        `misshapen` says that it failed the test of shape or of poles.
        """
        cause = self._diagnoser.cause(frame, misshapen)
        if self._good_poles and cause.kind not in ("dead", "inverted"):
            seems_clipped = cause.kind == "clipped"
            return wrong_stage(self._good_poles, frame, frequency_hz, seems_clipped) or (cause, ())
        return cause, ()

    @cached_property
    def _diagnoser(self) -> Diagnoser:
        return Diagnoser(self.reference, self.good_frames)

    @cached_property
    def _good_poles(self) -> PoleTest | None:
        """The test of poles, spread as widely as `good_frames`, so that no reel is blamed."""
        if not (self.poles and self.reach):
            return self.poles
        spread = np.cov(self.poles.model.features(self.good_frames).T)
        return replace(self.poles, whitening=whitening_of(self.poles.covariance + spread))
