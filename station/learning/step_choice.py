"""Asking every step whether it suits a surveyed board, and keeping those that the bench can run."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import tomlkit

from drivers import UnsupportedError
from drivers.plugins import Catalog
from station.config.fixture import Fixture
from station.config.sequence import parse_sequence
from station.errors import InputError, plugin_fault
from station.learning.disagreements import BoardFact, board_facts
from station.learning.probe import LONGEST_CAPTURE
from station.runs import Document
from station.sequencer.plan import check_step
from station.steps.base import AcStep, Step
from station.steps.catalog import TESTS
from station.survey.facts import Survey
from station.survey.proposals import LeftOut, ProposedStep, SurveyedBoard, to_figures
from station.survey.voltages import Voltages

_LONGEST_NAME = 40


@dataclass(frozen=True)
class ChosenStep:
    """A proposal that was kept, with all that it left open filled in."""

    step: Step
    table: dict[str, Any]
    """As it stands in the sequence."""
    purpose: str
    judged: tuple[str, ...]
    notes: dict[str, str]
    seconds: float

    @property
    def name(self) -> str:
        return self.step.name


@dataclass
class Choice:
    facts: list[BoardFact]
    steps: list[ChosenStep] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def choose_steps(
    survey: Survey, fixture: Fixture, voltages: Voltages, tests: Catalog[Step] = TESTS
) -> Choice:
    choice = Choice(board_facts(survey, fixture.board))
    stated = {each.key: each.value for each in choice.facts}
    board = fixture.board.model_copy(update=stated | {"max_samples": survey.longest_capture})
    surveyed = SurveyedBoard(
        survey, fixture.model_copy(update={"board": board}), replace(voltages, board=board)
    )
    for test in tests:
        try:
            _add_proposals(choice, test, tests[test], surveyed)
        except Exception as error:
            if tests.is_built_in(test):
                raise
            # Another package's fault must not keep anyone from learning the other steps.
            why = plugin_fault(error) or f"its package failed ({type(error).__name__}: {error})"
            choice.left_out.append(LeftOut(f"the {test} step", why))
    choice.left_out = list(dict.fromkeys(choice.left_out))
    is_tried = survey.longest_capture == (fixture.board.max_samples or LONGEST_CAPTURE)
    sampling = (each.step for each in choice.steps if not each.step.measures_board)
    sizes_its_captures = any(not step.longest_capture() for step in sampling)
    if sizes_its_captures and not is_tried and "max_samples" not in stated:
        reason = "the longest capture that was tried"
        choice.facts.append(BoardFact("max_samples", survey.longest_capture, reason))
    return choice


def _add_proposals(choice: Choice, test: str, model: type[Step], surveyed: SurveyedBoard) -> None:
    if issubclass(model, AcStep) and (obstacle := surveyed.survey.tone_obstacle):
        choice.left_out.append(LeftOut("the sample rate, the filter and distortion", obstacle))
        return
    # All at once, so that a package that fails half way leaves none of its steps behind.
    for proposed in list(model.propose(surveyed)):
        if isinstance(proposed, LeftOut):
            choice.left_out.append(LeftOut(proposed.what or f"the {test} step", proposed.why))
            continue
        table = _whole_table(test, model, proposed.table, surveyed)
        try:
            chosen = _chosen(proposed, model, table, surveyed)
            if any(each.name == chosen.name for each in choice.steps):
                raise InputError("an earlier step has that name. Propose it with another")
        except (UnsupportedError, InputError) as error:
            choice.left_out.append(LeftOut(f"the {table.get('name', test)} step", str(error)))
        else:
            choice.steps.append(chosen)


def _whole_table(
    test: str, model: type[Step], keys: dict[str, Any], surveyed: SurveyedBoard
) -> dict[str, Any]:
    """Return a step's table with a name and a wait, and with no key that has its default value."""
    every_channel = surveyed.board.channels
    keys = {key: _plain(value) for key, value in keys.items()}
    table = {"test": test, "name": test, **keys}
    if (names := table.get("channels", every_channel)) != every_channel:
        table["name"] = f"{table['name']}-{names[0]}"[:_LONGEST_NAME]
    if "settle_s" not in table and not model.measures_board:
        quiet_s = surveyed.quiet_s(surveyed.survey.of(names) or surveyed.survey.channels, math.inf)
        least_s = model.model_fields["settle_s"].default
        table["settle_s"] = max(to_figures(quiet_s, 2, math.ceil), least_s)
    defaults = {key: each.default for key, each in model.model_fields.items()}
    defaults |= {"name": test, "channels": every_channel}
    return {key: value for key, value in table.items() if value != defaults.get(key)}


def _plain(value: Any) -> Any:
    """Return NumPy's numbers and arrays, and tuples, as the types that TOML has."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def _chosen(
    proposed: ProposedStep, model: type[Step], table: dict[str, Any], surveyed: SurveyedBoard
) -> ChosenStep:
    """Check a table as `run` would, and raise the error that `run` would."""
    document = Document("its table", tomlkit.dumps({"limits": "", "steps": [table]}))
    _, ((step, scope),) = parse_sequence(document, {table["test"]: model})
    board = check_step(step, scope, surveyed.fixture, document, table["test"])
    stimuli = [waveform for point in step.points() for waveform in point.stimuli(board)]
    for waveform in stimuli:
        surveyed.voltages.check(waveform)
    judged, seconds = proposed.judged, proposed.seconds
    if judged is None:
        measured = step.measured_quantities().items()
        judged = tuple(name for name, each in measured if each.is_learned)
    elif unknown := [name for name in judged if name not in step.limitable_quantities()]:
        raise InputError(f"it asks for a limit on {unknown[0]}, which it does not measure")
    if seconds is None:
        capture_s = step.settle_s + surveyed.sampling_s(step.longest_capture())
        seconds = max(len(stimuli), 1) * capture_s
    notes = {key: _one_line(note) for key, note in proposed.notes.items()}
    return ChosenStep(step, table, _one_line(proposed.purpose), judged, notes, float(seconds))


def _one_line(words: str) -> str:
    """Return words as a comment in the sequence can hold them."""
    return " ".join(words.split())
