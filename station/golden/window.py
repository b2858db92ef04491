"""A finished window, which checks frames and is saved as text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field, replace

import numpy as np
from pydantic import JsonValue, TypeAdapter

from station.analysis.pulses.equivalent_time import EdgeSampling
from station.analysis.records import OVERLOAD, Floats
from station.causes import Cause, Ranking
from station.errors import InputError, suggest
from station.golden import file_format
from station.golden.aliasing import CURE, UNRESOLVED
from station.golden.band_sections import BandSection
from station.golden.channel import ChannelWindow
from station.golden.conditions import Conditions, differences
from station.golden.faults import FaultDictionary
from station.golden.groups import Groups
from station.golden.pole_model import Stage
from station.golden.screening import CrossValidation, Exclusion
from station.golden.suspects import Ranker
from station.golden.widths import WIDTHS, FalseRejectRate, Width

RATIOS = ("window_ratio", "shape_ratio", "pole_ratio")
"""The measurements that a window makes of a frame. Up to 1 passes."""

# A band of more than this many σ is warned of. Even a very large population needs about 5.
_WIDE_SIGMAS = 15.0
# So is a group whose pooling makes the spread, and so the band, this many times as wide.
_UNLIKE_CHANNELS = 2.0


@dataclass(frozen=True)
class ChannelCheck:
    """A ratio of up to 1 passes. A frame that is not finite has infinite ratios and excess."""

    window_ratio: float
    """The worst deviation over the deviation that is allowed at that sample."""
    shape_ratio: float | None
    """The distance in shape over its limit; None if the window has no test of shape."""
    worst_sample: int
    excess: float
    """How far outside the band the worst sample is, in the frame's units; 0 inside."""
    tripped: tuple[str, ...]
    """Which of "window", "shape" and "pole" failed."""
    diagnosis: Cause | None
    """None on a pass. Its kind is a stage of the filter, gain, offset, corner high, corner low,
    peaking, inverted, clipped or dead, or shape if none of those explains the frame."""
    pole_ratio: float | None = None
    """The distance of the filter's stages over its limit; None if the window has no poles."""
    stages: tuple[Stage, ...] = ()
    """This channel's filter. Empty if the window has no poles, or no such filter fits."""

    @property
    def passed(self) -> bool:
        return not self.tripped

    @property
    def cause(self) -> str:
        return str(self.diagnosis or "")

    @property
    def suspects(self) -> Ranking:
        return self.diagnosis.suspects if self.diagnosis else ()


@dataclass(frozen=True, eq=False)
class Window:
    conditions: Conditions
    period_tolerance: float
    """How far a board's period may be from that in `conditions`, as a fraction of it."""
    width: Width
    pooled: bool
    channels: tuple[str, ...]
    """The golden boards' channels. A pooled window serves channels of any name."""
    groups: Groups
    """The channels that share each of `bands`."""
    tested_channels: int
    boards: tuple[str, ...]
    """The boards in the population, without those excluded."""
    excluded: tuple[Exclusion, ...]
    cross_validation: CrossValidation
    source: Mapping[str, JsonValue]
    bands: tuple[ChannelWindow, ...]
    faults: FaultDictionary | None = None
    _rankers: dict[ChannelWindow, Ranker] = field(default_factory=dict, init=False, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the engineer should know before releasing the window."""
        found = []
        spreads = [band.population.std(axis=0) for band in self.bands]
        widths = [band.high - band.reference for band in self.bands]
        if isinstance(self.width, FalseRejectRate) and (
            np.max(widths) > _WIDE_SIGMAS * np.max(spreads)
        ):
            found.append(
                f"from only {len(self.boards)} boards the window is wide, and even halved or "
                "doubled parts may pass. Add boards, or pool channels that share one design"
            )
        for group, band, spread in zip(self.groups, self.bands, spreads, strict=True):
            frames = band.population.reshape(len(self.boards), len(group), -1)
            unlike = spread.max() > _UNLIKE_CHANNELS * frames.std(axis=0).mean(axis=0).max()
            if unlike and len(self.boards) >= FalseRejectRate.min_boards:
                found.append(
                    f"{'the channels' if self.pooled else ', '.join(group)} differ from each other "
                    "more than the boards do, so pooling widens the window. "
                    "Give each channel its own"
                )
        if any(band.reach and not band.reach.has_filter for band in self.bands):
            found.append(
                "no filter fits the golden response, so the window leaves room only for the gain "
                "of other reels. Add boards from several reels"
            )
        return (*found, *(self.faults.unsimulated() if self.faults else ()))

    def refuse_other(self, conditions: Conditions, channels: Sequence[str]) -> None:
        """Raise `InputError` unless the window holds for these channels, captured like this."""
        swing = float(np.ptp(self.bands[0].reference))
        if odd := "; ".join(differences(conditions, self.conditions, self.period_tolerance, swing)):
            raise InputError(
                f"The golden window was built under other conditions: {odd}. "
                "Capture as for the golden boards, or build a window for these conditions."
            )
        for channel in channels:
            self.band(channel)

    def doubt(self, sampling: EdgeSampling) -> str:
        """Return why the window cannot judge a record that was sampled like this, or nothing.

        If the golden boards' edges do not alias, one that does is a fault, and is judged.
        """
        if sampling.resolved or not self.source.get("aliased"):
            return ""
        return f"{UNRESOLVED}. {CURE}"

    def band(self, channel: str) -> ChannelWindow:
        if self.pooled:
            return self.bands[0]
        if channel not in self.channels:
            raise InputError(
                f"The golden window has no channel '{channel}'. {suggest(channel, self.channels)} "
                "If all channels share one design, build the window with pooled channels."
            )
        return self.bands[[channel in group for group in self.groups].index(True)]

    def check(self, channel: str, aligned: Floats) -> ChannelCheck:
        band = self.band(channel)
        frame = np.asarray(aligned, dtype=float)
        if frame.shape != band.reference.shape:
            raise InputError(
                f"{channel}: the frame has {frame.size} values, and the golden window is for one "
                f"row of {band.reference.size}. Align it with that frame size."
            )
        finite = np.abs(frame) < OVERLOAD
        if not finite.all():
            worst = int(finite.argmin())
            return ChannelCheck(
                window_ratio=math.inf,
                shape_ratio=math.inf if band.shape else None,
                worst_sample=worst,
                excess=math.inf,
                tripped=band.tests,
                diagnosis=Cause("dead", f"sample {worst} is {frame[worst]:g}"),
                pole_ratio=math.inf if band.poles else None,
            )
        judged = band.as_judged(frame)
        ratios = band.sample_ratios(judged)
        worst = int(ratios.argmax())
        shape_ratio = float(band.shape.ratio(judged, band.reference)) if band.shape else None
        pole_ratio = None
        stages: tuple[Stage, ...] = ()
        if band.poles:
            pole_ratio, stages = band.poles.check(frame)
            if band.reach:
                pole_ratio, _ = band.poles.check(judged)
        tests = {"window": ratios[worst], "shape": shape_ratio, "pole": pole_ratio}
        tripped = tuple(name for name, r in tests.items() if r is not None and not r <= 1)
        cause = None
        if tripped:
            misshapen = tripped != ("window",)
            cause, blamed = band.diagnose(frame, self.conditions.frequency_hz, misshapen)
            # A clipped response has no meaningful stages, however well a filter seems to fit it.
            stages = () if cause.kind == "clipped" else blamed or stages
            cause = self._with_suspects(cause, band, frame)
        return ChannelCheck(
            window_ratio=float(ratios[worst]),
            shape_ratio=shape_ratio,
            worst_sample=worst,
            excess=float(max(judged[worst] - band.high[worst], band.low[worst] - judged[worst], 0)),
            tripped=tripped,
            diagnosis=cause,
            pole_ratio=pole_ratio,
            stages=stages,
        )

    def _with_suspects(self, cause: Cause, band: ChannelWindow, frame: Floats) -> Cause:
        if not self.faults or cause.kind in ("dead", "inverted"):
            return cause
        if band not in self._rankers:
            self._rankers[band] = Ranker(self.faults, band.good_frames)
        return replace(cause, suspects=self._rankers[band].rank(frame))

    def to_text(self) -> str:
        content = file_format.WindowFile.of(
            self,
            # Validation turns NumPy's scalars into those that JSON knows.
            conditions=TypeAdapter(Conditions).validate_python(asdict(self.conditions)),
            width={self.width.kind: astuple(self.width)[0]},
            bands=list(map(BandSection.of_band, self.bands)),
            faults=self.faults and file_format.FaultsSection.of_dictionary(self.faults),
        )
        return file_format.write(content)

    @classmethod
    def from_text(cls, text: str, name: str) -> "Window":
        """Return the window in a file's text. `name` is what errors call the file."""
        content = file_format.read(text, name)
        ((kind, value),) = content.width.items()
        return cls(
            conditions=content.conditions,
            period_tolerance=content.period_tolerance,
            width=WIDTHS[kind](value),
            pooled=content.pooled,
            channels=tuple(content.channels),
            groups=tuple(map(tuple, content.groups)),
            tested_channels=content.tested_channels,
            boards=tuple(content.boards),
            excluded=tuple(content.excluded),
            cross_validation=content.cross_validation,
            source=content.source,
            bands=tuple(section.band() for section in content.bands),
            faults=content.faults.dictionary() if content.faults else None,
        )
