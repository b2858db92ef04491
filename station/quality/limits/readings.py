"""A population's runs, arranged by measurement."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from station.analysis.records import Floats
from station.quality.limits.kinds import kind_of
from station.runs import Measurement, Run, Verdict
from station.sequencer.judge import UNSETTLED
from station.sequencer.plan import Plan, PlannedStep
from station.steps.base import Finding
from station.steps.close_calls import is_close_call
from station.steps.command import CommandStep

_Stored = dict[tuple[str, str], dict[str, Measurement]]
"""One run's measurements, by step and channel, and then by name."""


@dataclass(frozen=True, eq=False)
class Readings:
    """One measurement of one step. Its arrays are indexed by board and channel."""

    planned: PlannedStep
    name: str
    unit: str
    boards: Sequence[_Stored]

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

    @property
    def may_be_label(self) -> bool:
        """Whether a number in it may be a name, such as a revision, and not a quantity."""
        is_reply = self.name in self.planned.step.text_measurements()
        return is_reply and not self.unit and not kind_of(self.name).is_count

    @property
    def is_text(self) -> bool:
        return any(each and each.text is not None for row in self.stored for each in row)

    def why_absent(self, channel: int) -> str:
        """Return the note of the first board that has no value."""
        board = int(np.isnan(self.values[:, channel]).argmax())
        each = self.stored[board][channel]
        if each is None:
            return "not stored"
        return each.note.removeprefix(UNSETTLED) or "not measured"

    @cached_property
    def _siblings(self) -> list[list[dict[str, Measurement]]]:
        channels = self.channels
        return [[board.get((self.step, each), {}) for each in channels] for board in self.boards]

    def _text(self, siblings: dict[str, Measurement]) -> str | None:
        own, step = siblings.get(self.name), self.planned.step
        if own is None or own.text is not None:
            return own.text if own else None
        # With no limit, firmware 1.10 is stored as the number 1.1. The reply still has it whole.
        reply = siblings.get("whole_reply") or siblings.get("reply")
        if not (isinstance(step, CommandStep) and step.expect and reply and reply.text):
            return None
        match = re.search(step.expect, reply.text.replace(" | ", "\n"), re.MULTILINE)
        return match[self.name].strip() if match and match[self.name] else None

    def _uncertainty(self, siblings: dict[str, Measurement]) -> float:
        own = siblings.get(self.name)
        if own is None or own.value is None:
            return 0.0
        finding = Finding({name: each.value for name, each in siblings.items()})
        stated = self.planned.step.uncertainties(finding)
        if self.name.endswith("_ppm") and not stated.get(self.name):
            # The linearity step takes this scale from its trace, which a run does not carry.
            in_lsb = stated.get(self.name.removesuffix("ppm") + "lsb", 0.0)
            return in_lsb * 1e6 / self.planned.board.converter.codes
        return stated.get(self.name, 0.0)


class Population:
    """The runs of a plan, one for each board."""

    def __init__(self, plan: Plan, runs: Sequence[Run]) -> None:
        self.plan, self.runs = plan, runs
        self._boards = [_by_place(run) for run in runs]
        self._readings: dict[tuple[str, str], Readings] = {}

    def readings(self, planned: PlannedStep, name: str) -> Readings:
        step = planned.step
        if (step.name, name) not in self._readings:
            unit = {**step.optional_units(), **step.measurement_units()}.get(name, "")
            self._readings[step.name, name] = Readings(planned, name, unit, self._boards)
        return self._readings[step.name, name]

    def named(self, *names: str) -> list[Readings]:
        """Return these measurements, from every step that makes them."""
        return [
            self.readings(planned, name)
            for planned in self.plan.steps
            for name in names
            if name in planned.step.measurement_units() and not planned.step.measures_board
        ]


def _settled_value(measurement: Measurement | None) -> float | None:
    if measurement is None or measurement.note.startswith(UNSETTLED):
        return None
    if measurement.verdict == Verdict.ERROR and not is_close_call(measurement):
        return None
    return measurement.value


def _by_place(run: Run) -> _Stored:
    found: _Stored = {}
    for each in run.measurements:
        found.setdefault((each.step, each.channel), {})[each.name] = each
    return found
