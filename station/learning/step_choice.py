"""Asking every step what suits a surveyed board, and keeping what fits the bench and the time."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import tomlkit

from drivers import UnsupportedError
from drivers.plugins import Catalog
from station.config.fixture import Fixture
from station.config.sequence import parse_sequence
from station.errors import InputError, plugin_fault
from station.learning.probing.disagreements import BoardFact, board_facts
from station.learning.probing.link import LONGEST_CAPTURE
from station.learning.progress import Timing
from station.runs import Document
from station.sequencer.plan import check_step
from station.steps.base import AcStep, Step
from station.steps.catalog import TESTS
from station.survey.facts import Survey
from station.survey.proposals import LeftOut, ProposedStep, SurveyedBoard, to_figures
from station.survey.voltages import Voltages

_LONGEST_NAME = 40
# The rest of a board's time is kept for retries, and for a computer that is busy.
_PLANNED_SHARE = 0.9


@dataclass(frozen=True)
class ChosenStep:
    """A proposal that was kept, with all that it left open filled in."""

    step: Step
    table: dict[str, Any]
    """As it stands in the sequence."""
    purpose: str
    judged: tuple[str, ...]
    notes: dict[str, str]
    signal_s: float
    """What its waits and samples take."""
    seconds: float
    """With the instruments and the analysis, once a trial has shown those."""
    catches: frozenset[tuple[str, str]]
    """Each a kind of fault and a channel."""

    @property
    def name(self) -> str:
        return self.step.name

    @property
    def shows_defects(self) -> bool:
        """Whether it can fail a board with no learned limit."""
        return any(each.defect for each in self.step.measured_quantities().values())


@dataclass
class Choice:
    facts: list[BoardFact]
    steps: list[ChosenStep] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    shortened: list[tuple[ChosenStep | None, ChosenStep]] = field(default_factory=list)
    """Each step that was cut short, with its full length, or kept out, with its shortest."""

    @property
    def judged(self) -> dict[str, tuple[str, ...]]:
        return {each.name: each.judged for each in self.steps}


def choose_steps(
    survey: Survey,
    fixture: Fixture,
    voltages: Voltages,
    tests: Catalog[Step] = TESTS,
    timing: Timing | None = None,
) -> Choice:
    choice, timing = Choice(board_facts(survey, fixture.board)), timing or Timing()
    stated = {each.key: each.value for each in choice.facts}
    board = fixture.board.model_copy(update=stated | {"max_samples": survey.longest_capture})
    surveyed = SurveyedBoard(
        survey, fixture.model_copy(update={"board": board}), replace(voltages, board=board)
    )
    offers: list[list[ChosenStep]] = []
    for test in tests:
        try:
            _add_offers(offers, choice.left_out, test, tests[test], surveyed)
        except Exception as error:
            if tests.is_built_in(test):
                raise
            # Another package's fault must not keep anyone from learning the other steps.
            why = plugin_fault(error) or f"its package failed ({type(error).__name__}: {error})"
            choice.left_out.append(LeftOut(f"the {test} step", why))
    choice.left_out += [LeftOut(f"the {name} step", why) for name, why in timing.idle.items()]
    choice.left_out = list(dict.fromkeys(choice.left_out))
    _fit(choice, [lengths for lengths in offers if lengths[-1].name not in timing.idle], timing)
    is_tried = survey.longest_capture == (fixture.board.max_samples or LONGEST_CAPTURE)
    sampling = (each.step for each in choice.steps if not each.step.measures_board)
    sizes_its_captures = any(not step.longest_capture() for step in sampling)
    if sizes_its_captures and not is_tried and "max_samples" not in stated:
        reason = "the longest capture that was tried"
        choice.facts.append(BoardFact("max_samples", survey.longest_capture, reason))
    return choice


def _fit(choice: Choice, offers: list[list[ChosenStep]], timing: Timing) -> None:
    """Give the choice those steps and lengths that catch the most in the time."""
    offers = [
        [replace(each, seconds=timing.step_s(each.name, each.signal_s)) for each in lengths]
        for lengths in offers
    ]
    allowed_s = _PLANNED_SHARE * (timing.seconds or math.inf) - timing.outside_steps_s
    for lengths, place in zip(offers, share_out(offers, allowed_s), strict=True):
        kept = None if place is None else lengths[place]
        choice.steps += [kept] if kept else []
        if kept is not lengths[-1]:
            choice.shortened.append((kept, lengths[-1] if kept else lengths[0]))
    sampling = [lengths[0] for lengths in offers if not lengths[0].step.measures_board]
    if sampling and all(each.step.measures_board for each in choice.steps):
        least_s = (timing.outside_steps_s + sum(each.seconds for each in sampling)) / _PLANNED_SHARE
        raise InputError(
            f"No step that takes samples fits in {timing.seconds:g} s. Raise --seconds: all of "
            f"them at their shortest take about {to_figures(least_s, 2, math.ceil):g} s."
        )


def share_out(steps: list[list[ChosenStep]], seconds: float) -> list[int | None]:
    """Return which length of each step to use, or None. A step's lengths begin with its shortest.

    A short step still catches the gross faults, which are most of them, and a longer one adds only
    finer ones. So no step is lengthened until all that fit are in.
    """
    chosen: list[int | None] = [None] * len(steps)
    # A fault that other steps catch is worth less. It still counts, as no step sees every size.
    catchers: Counter[tuple[str, str]] = Counter()
    while True:
        offers = []
        for number, (lengths, now) in enumerate(zip(steps, chosen, strict=True)):
            if (place := 0 if now is None else now + 1) == len(lengths):
                continue
            had = frozenset() if now is None else lengths[now].catches
            added_s = lengths[place].seconds - (0 if now is None else lengths[now].seconds)
            worth = sum(1 / (catchers[each] + (each not in had)) for each in lengths[place].catches)
            if added_s <= seconds:
                cost = added_s / (worth or 1)
                offers.append((now is not None, cost, number, place, added_s, had))
        if not offers:
            return chosen
        _, _, number, place, added_s, had = min(offers)
        chosen[number], seconds = place, seconds - added_s
        catchers.update(steps[number][place].catches - had)


def _add_offers(
    offers: list[list[ChosenStep]],
    left_out: list[LeftOut],
    test: str,
    model: type[Step],
    surveyed: SurveyedBoard,
) -> None:
    """Add each of a test's steps at the lengths that the bench can run, the shortest first."""
    if issubclass(model, AcStep) and not surveyed.voltages.generator.makes_tones:
        why = "the generator makes only DC. Use one that makes sines"
        left_out.append(LeftOut("the sample rate, the filter, distortion and crosstalk", why))
        return
    if model.needs_sample_clock and surveyed.is_polled:
        why = "polled readings have no sample clock. Use a link that sends blocks of samples"
        left_out.append(LeftOut("the sample rate, distortion and single codes", why))
        return
    # All at once, so that a package that fails half way leaves none of its steps behind.
    for proposed in list(model.propose(surveyed)):
        if isinstance(proposed, LeftOut):
            left_out.append(LeftOut(proposed.what or f"the {test} step", proposed.why))
            continue
        lengths, refusals = [], []
        taken = {each.name for others in offers for each in others}
        for length in (proposed, *proposed.shorter):
            table = _whole_table(test, model, length.table, surveyed)
            try:
                if table.get("name", test) in taken:
                    raise InputError("an earlier step has that name. Propose it with another")
                lengths.append(_chosen(length, model, table, surveyed))
            except (UnsupportedError, InputError) as error:
                refusals.append(LeftOut(f"the {table.get('name', test)} step", str(error)))
        if lengths:
            offers.append(lengths[::-1])
        else:
            left_out.append(refusals[0])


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
        sampled_s = step.model_copy(update={"settle_s": 0}).expected_s(board)
        link_share = surveyed.survey.link_s_per_sample * surveyed.rate_hz
        seconds = step.expected_s(board) + link_share * sampled_s
    notes = {key: _one_line(note) for key, note in proposed.notes.items()}
    catches = frozenset(product(_faults(step, judged), board.channels))
    purpose, seconds = _one_line(proposed.purpose), float(seconds)
    return ChosenStep(step, table, purpose, judged, notes, seconds, seconds, catches)


def _faults(step: Step, judged: tuple[str, ...]) -> set[str]:
    """Return the kinds of fault that fail a step."""
    quantities = step.limitable_quantities()
    defects = {each.defect for each in step.measured_quantities().values() if each.defect}
    symptoms = {quantities[name].symptom or f"{step.test} {name}" for name in judged}
    return {*defects, *symptoms, *step.also_catches}


def _one_line(words: str) -> str:
    """Return words as a comment in the sequence can hold them."""
    return " ".join(words.split())
