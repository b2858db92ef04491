"""A population's runs, arranged by measurement."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

import numpy as np

from station.analysis.records import Floats
from station.config.patterns import UserPattern
from station.other_reels import Filter, OtherReels
from station.population.reels import Tolerance
from station.quantities import CHANNEL_UNIT, Oddity, Quantity, Values, amplitude_db, amplitude_ratio
from station.runs import REPLY, Measurement, Run
from station.sequencer.plan import Plan, PlannedStep
from station.source import Source
from station.steps.base import Finding
from station.steps.command import CommandStep

_Stored = dict[tuple[str, str], dict[str, Measurement]]
"""One run's measurements, by step and channel, and then by name."""
Filters = Mapping[str, Filter]
"""By channel, where a pulse step shows one."""
NO_FILTERS: Filters = MappingProxyType({})

# A capture that starts just after a DC step still shows most of it, behind a coupling capacitor.
_KEPT_AT_DC = amplitude_ratio(-0.5)


@dataclass(frozen=True, eq=False)
class Readings:
    """One measurement of one step. Its arrays are indexed by board and channel."""

    planned: PlannedStep
    name: str
    boards: Sequence[_Stored]

    @property
    def quantity(self) -> Quantity:
        return self.planned.quantities[self.name]

    @property
    def unit(self) -> str:
        units = dict.fromkeys(each.unit for each in self.planned.board.ranges)
        return self.quantity.unit.replace(CHANNEL_UNIT, " or ".join(units))

    @property
    def step(self) -> str:
        return self.planned.step.name

    @property
    def channels(self) -> list[str]:
        return list(self.planned.limits)

    @cached_property
    def stored(self) -> list[list[Measurement | None]]:
        return [[each.get(self.name) for each in row] for row in self._siblings]

    @cached_property
    def values(self) -> Floats:
        """NaN where there is no number, or none that was settled."""
        rows = [[_settled_value(each) for each in row] for row in self.stored]
        return np.array(rows, dtype=np.float64).reshape(len(rows), len(self.channels))

    @cached_property
    def texts(self) -> list[list[str | None]]:
        """The text, or for a number in a command's reply, the text that it was read from."""
        return [[self._text(each) for each in row] for row in self._siblings]

    @cached_property
    def uncertainties(self) -> Floats:
        """What the step states for each value, at about 95 %, or else zero."""
        rows = [[self._uncertainty(each) for each in row] for row in self._siblings]
        return np.array(rows, dtype=np.float64).reshape(self.values.shape)

    @cached_property
    def medians(self) -> dict[str, float]:
        """By channel, where most boards have a value."""
        return {
            name: float(np.nanmedian(values))
            for name, values in zip(self.channels, self.values.T, strict=True)
            if np.isfinite(values).mean() > 0.5
        }

    @cached_property
    def gains(self) -> Floats:
        """The gain that each reading shows, for a quantity that shows one."""
        gain, sources = self.quantity.gain, self.planned.sources
        gains = np.full(self.values.shape, np.nan)
        for board, channel in np.argwhere(np.isfinite(self.values)) if gain and sources else ():
            siblings = self._siblings[board][channel].items()
            values = {name: each.value for name, each in siblings if each.value is not None}
            gains[board, channel] = gain and gain(sources[self.channels[channel]], values)
        return gains

    @property
    def may_be_label(self) -> bool:
        """Whether a number in it may be a name, such as a revision, and not a quantity."""
        is_reply = self.name in self.planned.step.text_measurements()
        return is_reply and not self.unit and not self.quantity.is_count

    @property
    def is_text(self) -> bool:
        return any(each and each.text is not None for row in self.stored for each in row)

    def why_absent(self, channel: int) -> str:
        """Return the note of the first board that has no value."""
        board = int(np.isnan(self.values[:, channel]).argmax())
        each = self.stored[board][channel]
        if each is None:
            return "not stored"
        return each.reason or "not measured"

    @cached_property
    def _siblings(self) -> list[list[dict[str, Measurement]]]:
        channels = self.channels
        return [[board.get((self.step, each), {}) for each in channels] for board in self.boards]

    def _text(self, siblings: dict[str, Measurement]) -> str | None:
        own, step = siblings.get(self.name), self.planned.step
        if own is None or own.text is not None:
            return own.text if own else None
        # With no limit, firmware 1.10 is stored as the number 1.1. The reply still has it whole.
        reply = siblings.get("whole_reply") or siblings.get(REPLY)
        if not (isinstance(step, CommandStep) and step.expect and reply and reply.text):
            return None
        match = UserPattern(step.expect, multiline=True).search(reply.text.replace(" | ", "\n"))
        return match[self.name].strip() if match and match[self.name] else None

    def _uncertainty(self, siblings: dict[str, Measurement]) -> float:
        own = siblings.get(self.name)
        if own is None or own.value is None:
            return 0.0
        finding = Finding({name: each.value for name, each in siblings.items()})
        return self.planned.step.uncertainties(finding).get(self.name, 0.0)


@dataclass(frozen=True)
class TypicalChannel:
    """What one step measured on one channel of the median board."""

    planned: PlannedStep
    channel: str
    source: Source
    values: Values

    def gains(self) -> Iterator[tuple[Quantity, float]]:
        """Yield the channel's gain as each quantity shows it."""
        for name in self.values:
            if (quantity := self.planned.quantities[name]).gain:
                yield quantity, quantity.gain(self.source, self.values)

    def oddities(self) -> Iterator[tuple[str, Oddity]]:
        """Yield, by measurement, how it stands to what a sound design gives."""
        for name in self.values:
            compare = self.planned.quantities[name].oddity
            if compare and (oddity := compare(self.source, self.values)):
                yield name, oddity


class RunPopulation:
    """The runs of a plan, one for each board."""

    def __init__(self, plan: Plan, runs: Sequence[Run], filters: Filters = NO_FILTERS) -> None:
        self.plan, self.runs, self.filters = plan, runs, filters
        self._boards = [_by_place(run) for run in runs]
        self._readings: dict[tuple[str, str], Readings] = {}

    def readings(self, planned: PlannedStep, name: str) -> Readings:
        place = planned.step.name, name
        return self._readings.setdefault(place, Readings(planned, name, self._boards))

    def gains(self, *, only_at_dc: bool = False) -> dict[str, list[float]]:
        """Return the median board's gain by channel, in every step that shows it."""
        found: dict[str, list[float]] = {}
        for typical in self.typical:
            for quantity, gain in typical.gains():
                if quantity.needs_dc or not only_at_dc:
                    found.setdefault(typical.channel, []).append(gain)
        return found

    def ac_coupled_channels(self) -> set[str]:
        """Return the channels that are stated to be AC-coupled, or whose gain is lower at DC."""
        stated = {each.channel for each in self.typical if each.source.input.ac_coupled}
        everywhere = self.gains()
        # A filter may peak, so no gain above the fixture's counts.
        return stated | {
            name
            for name, at_dc in self.gains(only_at_dc=True).items()
            if max(at_dc) < min(max(everywhere[name]), 1) * _KEPT_AT_DC
        }

    def other_reels(self, planned: PlannedStep, channel: str, tolerance: Tolerance) -> OtherReels:
        own = (each for each in self.typical if each.planned is planned and each.channel == channel)
        gain = min((gain for each in own for _, gain in each.gains()), default=1)
        source, own_filter = planned.sources[channel], self.filters.get(channel)
        return OtherReels(tolerance, source, own_filter, loss_db=-amplitude_db(gain))

    @cached_property
    def typical(self) -> list[TypicalChannel]:
        """The median board: each channel of each step that applies a stimulus."""
        found = []
        for planned in self.plan.steps:
            names = planned.step.measured_quantities()
            medians = {name: self.readings(planned, name).medians for name in names}
            for channel, source in planned.sources.items():
                values = {name: own[channel] for name, own in medians.items() if channel in own}
                found.append(TypicalChannel(planned, channel, source, values))
        return found


def _settled_value(measurement: Measurement | None) -> float | None:
    if measurement is None or (measurement.is_unsettled and not measurement.is_close_call):
        return None
    return measurement.value


def _by_place(run: Run) -> _Stored:
    found: _Stored = {}
    for each in run.measurements:
        found.setdefault((each.step, each.channel), {})[each.name] = each
    return found
