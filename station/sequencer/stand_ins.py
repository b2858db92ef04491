"""What takes the place of a plug-in's classes when only stored runs are read.

They accept any keys and can do nothing. A run stores an outline of what such steps measure.
"""

import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar, NoReturn

from pydantic import ConfigDict, create_model

from drivers import Daq, Generator, Options, Waveform
from drivers.commands import CommandPort
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.errors import InputError
from station.quantities import Quantity
from station.runs import Document
from station.steps.base import Bench, Step

OUTLINE = "plugin steps"
"""The role of the outline among a run's files."""

_PUBLIC = ("unit", "bad_side", "per_decade", "least_margin", "least_margin_pct", "symptom")


def _cannot(*_arguments: object, **_keywords: object) -> NoReturn:
    raise InputError("that needs the fixture's plug-in, which is run only to test boards")


class _AnyOptions(Options):
    model_config = ConfigDict(extra="allow")
    is_text_only: ClassVar[bool] = True


class StandInDaq(Daq, CommandPort):
    options_model = _AnyOptions
    start = capture = execute = _cannot


class StandInGenerator(Generator):
    options_model = _AnyOptions
    start = apply = verify = output_off = _cannot

    def check(self, waveform: Waveform) -> None: ...


class StandInStep(Step):
    model_config = ConfigDict(extra="allow")
    outlines: ClassVar[Mapping[str, Any]] = {}
    """By the step's name in the sequence."""

    def stimuli(self, board: Board) -> list[Waveform]:
        return []

    def run(self, bench: Bench, limits: ChannelLimits) -> NoReturn:
        _cannot()

    def window_criterion(self, window: Document, board: Board) -> NoReturn:
        _cannot()

    def measured_quantities(self) -> dict[str, Quantity]:
        return self._quantities("measured")

    def optional_quantities(self) -> dict[str, Quantity]:
        return self._quantities("optional")

    def text_measurements(self) -> Collection[str]:
        return list(self.outlines.get(self.name, {}).get("texts", ()))

    def _quantities(self, kind: str) -> dict[str, Quantity]:
        stored = self.outlines.get(self.name, {}).get(kind, {})
        return {name: Quantity(**each) for name, each in stored.items()}


def outline_of(steps: Iterable[Step]) -> Document:
    def plain(quantities: Mapping[str, Quantity]) -> dict[str, object]:
        return {name: {key: getattr(q, key) for key in _PUBLIC} for name, q in quantities.items()}

    tests: dict[str, Any] = {}
    for step in steps:
        test = tests.setdefault(step.test, {"measures_board": step.measures_board, "outlines": {}})
        test["outlines"][step.name] = {
            "measured": plain(step.measured_quantities()),
            "optional": plain(step.optional_quantities()),
            "texts": sorted(step.text_measurements()),
        }
    return Document("what they measure", json.dumps(tests, indent=2, default=float))


def steps_of(outline: Document) -> dict[str, type]:
    steps: dict[str, type] = {}
    for test, stored in json.loads(outline.text).items():
        steps[test] = step = create_model("StandIn", __base__=StandInStep)
        step.measures_board, step.outlines = stored["measures_board"], stored["outlines"]
    return steps


def not_run_notes(steps: Iterable[Step]) -> list[str]:
    return [
        f"the '{step.name}' step is a plug-in's, which is run only to test boards. Its stored "
        "values are held against their limits, with no rule or allowance of its own"
        for step in steps
        if isinstance(step, StandInStep)
    ]
