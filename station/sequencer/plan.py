"""A sequence, its limits and a fixture, checked against one another before anything is driven."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from station.config.fixture import Fixture
from station.config.limits import ChannelLimits, LimitsFile
from station.config.model import parse_toml, read_document, refusal, validated
from station.config.sequence import parse_sequence
from station.errors import InputError
from station.golden import Window
from station.runs import Document, Purpose
from station.steps import Step
from station.steps.catalog import TESTS
from station.steps.pulse import PulseStep

_FIRST_WINDOW = (
    " To make a first window, test known-good boards with `station run --golden`, "
    "then use `station golden build`."
)


@dataclass(frozen=True)
class PlannedStep:
    step: Step
    limits: ChannelLimits
    window: Window | None


@dataclass(frozen=True)
class Plan:
    fixture: Fixture
    steps: list[PlannedStep]
    documents: dict[str, Document]
    """Every file that was read, by role."""
    stop_on_failure: bool
    purpose: Purpose


def load_plan(
    sequence: Document,
    fixture: Document,
    *,
    limits: Document | None = None,
    window_of: Callable[[Step], Document | None] = lambda _step: None,
    purpose: Purpose = "production",
) -> Plan:
    """Check the files, or raise `InputError`. A golden capture leaves the windows unread.

    `limits` stands in for the file that the sequence names, and `window_of` for those that the
    limits name.
    """
    settings, tables = parse_sequence(sequence, TESTS)
    setup = validated(Fixture, parse_toml(fixture), fixture)
    for number, table in enumerate(tables, 1):
        _check_step(table, setup, sequence, f"steps[{number}]")
    limits = limits or _read_named(sequence, ["limits"], settings.limits)
    quantities = {step.name: step.quantities for t in tables for step in (t, *t.points())}
    limits_file = LimitsFile(limits, quantities, setup.board.channels)

    documents = {"sequence": sequence, "fixture": fixture, "limits": limits}
    steps = []
    for table in tables:
        for step in table.points():
            window, place = None, [table.name, "window"]
            file = limits_file.window_file(step.name) or limits_file.window_file(table.name)
            document = window_of(step)
            if file and not document and purpose != "golden":
                document = _read_named(limits, place, file, _FIRST_WINDOW)
            if document:
                documents[f"window {step.name}"] = document
                try:
                    window = _window_for(step, setup, document)
                except InputError as error:
                    raise refusal(limits, place, str(error)) from None
            steps.append(PlannedStep(step, limits_file.limits([table.name, step.name]), window))
    if not any(planned.window or any(planned.limits.values()) for planned in steps):
        raise InputError(
            f"{limits.name} sets no limit that applies, so no board could be judged. "
            "Add at least one."
        )
    return Plan(setup, steps, documents, settings.stop_on_failure, purpose)


def _window_for(step: Step, fixture: Fixture, document: Document) -> Window:
    """Return the window in `document`, if it was built under the conditions of this step."""
    if not isinstance(step, PulseStep):
        raise InputError("only a pulse step has a golden window. Remove this key")
    window = Window.from_text(document.text, document.name)
    window.refuse_other(step.conditions(fixture.board), fixture.board.channels)
    return window


def _check_step(step: Step, fixture: Fixture, sequence: Document, place: str) -> None:
    try:
        stimuli = [waveform for point in step.points() for waveform in point.stimuli(fixture.board)]
    except ValueError as error:
        raise refusal(sequence, [place], str(error)) from None
    safe_low_v, safe_high_v = fixture.safe_voltage_v
    for low_v, high_v in (waveform.extremes_v for waveform in stimuli):
        if low_v < safe_low_v or high_v > safe_high_v:
            keys = [key for key, value in step if key.endswith(("_v", "_vpp")) and value]
            raise refusal(
                sequence,
                [place, " or ".join(keys)],
                f"the '{step.name}' step would swing from {low_v:g} to {high_v:g} V, past the "
                f"fixture's safe_voltage_v of {safe_low_v:g} to {safe_high_v:g} V. Lower it",
            )
    if step.drives_singly and not any(action.around == "channel" for action in fixture.actions):
        raise refusal(
            sequence,
            [place, "test"],
            f"'{step.test}' drives one channel at a time, and the fixture has no [[actions]] "
            "around a channel to do that. Add them, or remove this step and its limits",
        )


def _read_named(owner: Document, place: Sequence[str], file: str, hint: str = "") -> Document:
    path = Path(os.path.normpath(Path(owner.name).parent / file.replace("\\", "/")))
    try:
        return read_document(path)
    except InputError as error:
        raise refusal(owner, place, f"{error}{hint}") from None
