"""The window of one channel, or of a group of them: a band, and tests of shape and of poles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from station.analysis.records import Floats
from station.causes import Cause
from station.golden.diagnosis import Diagnoser
from station.golden.pole_model import Stage
from station.golden.poles import PoleTest
from station.golden.shape import ShapeTest
from station.golden.stage_causes import wrong_stage


@dataclass(frozen=True, eq=False)
class ChannelWindow:
    reference: Floats
    low: Floats
    high: Floats
    population: Floats
    """The golden frames, one a row: board by board, and pooled channels in order within each."""
    shape: ShapeTest | None
    poles: PoleTest | None = None

    @property
    def tests(self) -> tuple[str, ...]:
        """The names of its tests. Each gives a ratio, such as `window_ratio` for the band."""
        tests = {"window": True, "shape": self.shape, "pole": self.poles}
        return tuple(name for name, test in tests.items() if test)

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
        in_band = self.sample_ratios(frames).max(axis=-1)
        return np.asarray(np.maximum(in_band, self.overall_ratio(frames, stages)))

    def diagnose(
        self, frame: Floats, frequency_hz: float | None, misshapen: bool = False
    ) -> tuple[Cause, tuple[Stage, ...]]:
        """Return why a frame failed, and its filter's stages if a wrong one is why.

        `misshapen` says that it failed the test of shape or of poles.
        """
        cause = self._diagnoser.cause(frame, misshapen)
        if self.poles and cause.kind not in ("dead", "inverted"):
            seems_clipped = cause.kind == "clipped"
            return wrong_stage(self.poles, frame, frequency_hz, seems_clipped) or (cause, ())
        return cause, ()

    @cached_property
    def _diagnoser(self) -> Diagnoser:
        return Diagnoser(self.reference, self.population)
