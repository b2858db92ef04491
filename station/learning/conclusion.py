"""From the stored runs of good boards to the files of a test, and what is to be said of them."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median

from station.advice import only_advice
from station.errors import InputError
from station.golden import FalseRejectRate, Window
from station.history.rejudge import judged_again
from station.learning.coverage.search import Coverage, measure_coverage
from station.learning.learner import Learner
from station.learning.limits import ProposedLimits, propose_limits, screen_runs
from station.learning.limits.filters import filters_of
from station.learning.probing.disagreements import remarks
from station.learning.progress import LIMITS, SEQUENCE, forget_progress, window_file
from station.learning.sequence_text import sequence_text
from station.learning.step_choice import Choice, ChosenStep
from station.learning.windows.learned import learn_window
from station.runs import Document, Run, Verdict
from station.sequencer.plan import Plan, load_plan
from station.store import Store
from station.survey.facts import Survey
from station.survey.proposals import LeftOut

ENOUGH_BOARDS = 30
FEWEST_BOARDS = FalseRejectRate.min_boards

# Of the board's false-reject rate. The limits are many, and get the rest.
WINDOWS_SHARE = 1 / 3


@dataclass
class Conclusion:
    survey: Survey
    choice: Choice
    false_reject_rate: float
    runs: list[Run]
    """Of the boards that the limits and the windows come from."""
    apart: dict[str, str]
    """By serial number, why each of the other boards was not used."""
    warnings: list[str]
    proposal: ProposedLimits = field(init=False)
    windows: dict[str, Window] = field(default_factory=dict)
    """By the step's name."""
    files: dict[Path, str] = field(default_factory=dict)
    """By their places in the folder."""
    plan: Plan = field(init=False)
    """Those files, as `run` would read them."""
    coverage: Coverage | None = None

    def step_time_s(self, step: str) -> float:
        return median(each.step_durations_s[step] for each in self.runs)

    @property
    def board_time_s(self) -> float:
        return sum(self.step_time_s(each.name) for each in self.choice.steps)


def conclude(learner: Learner, plan: Plan, store: Store, false_reject_rate: float) -> Conclusion:
    """Return the test, or raise `InputError` if these boards must not be learned from."""
    _refuse_too_few(len(learner.runs), learner.unused)
    assert learner.progress
    assert learner.choice
    survey, choice = learner.progress.survey, learner.choice
    runs = list(learner.runs.values())
    try:
        screening = screen_runs(plan, runs, _wanted(choice), filters_of(store, plan, runs))
    except InputError:
        learner.note_refusal()
        raise
    if screening.faults:
        # Neither these runs nor the steps, which one of these boards chose, may be used again.
        forget_progress(learner.folder)
        raise InputError(
            "These boards share a fault, which must not be learned as normal, so nothing was "
            "written." + "".join(f"\n  {each.rstrip('.')}." for each in screening.faults) + "\n"
            "Mend the boards or the bench. The next `learn` here starts afresh."
        )
    found = Conclusion(
        survey,
        choice,
        false_reject_rate,
        screening.kept,
        learner.unused | screening.apart,
        remarks(survey, learner.fixture.board),
    )
    _refuse_too_few(len(found.runs), found.apart)
    try:
        _add_windows(found, plan, store)
    except InputError:
        learner.note_refusal()
        raise
    _refuse_too_few(len(found.runs), found.apart)
    judged = _write_and_judge(found, learner, plan, store)
    if _leave_out_unsettled(found, judged):
        judged = _write_and_judge(found, learner, plan, store)
    found.warnings += found.proposal.warnings
    seconds, taken_s = learner.timing.seconds, median(each.duration_s for each in found.runs)
    if seconds and taken_s > seconds:
        found.warnings.append(
            f"a board took {taken_s:.3g} s, and not {seconds:g} s. If this computer was busy "
            "or the link needed retries, time the test again without that"
        )
    if survey.serial in {*found.apart, *learner.held}:
        found.warnings.append(
            f"the steps were chosen from {survey.serial}, which is set apart. If its filter is at "
            "fault, learn again with another board first"
        )
    if others := [each.serial for each in judged if each.verdict != Verdict.PASS]:
        found.warnings.append(f"{', '.join(others)} would not pass the test learned from them")
    with only_advice("finding the smallest faults", found.warnings.append):
        found.coverage = measure_coverage(found.plan, survey, found.runs, learner.folder)
    return found


def _wanted(choice: Choice) -> dict[str, tuple[str, ...]]:
    return {each.name: each.judged for each in choice.steps}


def _refuse_too_few(boards: int, apart: dict[str, str]) -> None:
    if boards < FEWEST_BOARDS:
        reasons = "".join(f"\n  {serial}: {why.rstrip('.')}." for serial, why in apart.items())
        raise InputError(
            f"Too few good boards: {boards}. It takes {FEWEST_BOARDS}, and {ENOUGH_BOARDS} give "
            f"tight limits. Run the same command with more; none is tested again.{reasons}"
        )


def _add_windows(found: Conclusion, plan: Plan, store: Store) -> None:
    pulses = [each for each in plan.steps if each.step.takes_window]
    for planned in pulses:
        name, rate = planned.step.name, found.false_reject_rate * WINDOWS_SHARE / len(pulses)
        window, warnings = learn_window(store, found.runs, planned, found.survey, rate)
        found.warnings += warnings
        if window is None:
            why = "its edge aliases, and a capture holds too few periods to rebuild it"
            found.choice.left_out.append(LeftOut(f"a window for the {name} step", why))
            found.choice.steps = [
                _without_window(each) if each.name == name else each for each in found.choice.steps
            ]
            continue
        found.windows[name] = window
        found.apart |= {each.board: f"{each.channel}: {each.reason}" for each in window.excluded}
        found.runs = [each for each in found.runs if each.serial not in found.apart]


def _without_window(chosen: ChosenStep) -> ChosenStep:
    """Return the step with limits on what its window would have judged."""
    instead = (
        name
        for name, each in chosen.step.measured_quantities().items()
        if each.is_learned and not (each.is_clock or each.compares_channels)
    )
    judged = tuple(dict.fromkeys((*chosen.judged, *instead)))
    return replace(chosen, judged=judged, purpose="the front end's response to a step")


def _write_and_judge(found: Conclusion, learner: Learner, plan: Plan, store: Store) -> list[Run]:
    """Make the files, read them as `run` would, and return the good boards as they judge them."""
    kept = [each for each in plan.steps if each.step.name in _wanted(found.choice)]
    found.proposal = propose_limits(
        replace(plan, steps=kept),
        found.runs,
        false_reject_rate=found.false_reject_rate * (1 - WINDOWS_SHARE * bool(found.windows)),
        wanted=_wanted(found.choice),
        ac_coupled=[each.name for each in found.survey.channels if each.high_pass_hz],
        windows={name: window_file(name).name for name in found.windows},
        filters=filters_of(store, plan, found.runs),
    )
    found.files = {window_file(name): each.to_text() for name, each in found.windows.items()}
    found.files |= {
        LIMITS: found.proposal.text,
        SEQUENCE: sequence_text(found.choice, learner.product),
    }
    documents = {path: Document(str(path), text) for path, text in found.files.items()}
    found.plan = learned = load_plan(
        documents[SEQUENCE],
        learner.fixture_document,
        limits=documents[LIMITS],
        window_of=lambda step: documents.get(window_file(step.name)) if step.takes_window else None,
        plugins=plan.plugins,
    )
    return [judged_again(each, learned, store.traces(each.run_id)) for each in found.runs]


def _leave_out_unsettled(found: Conclusion, judged: list[Run]) -> bool:
    """Drop limits that leave a good board with no verdict, and steps that then judge nothing.

    Return whether anything was dropped.
    """
    unsettled = {
        (each.step, each.name): each.note
        for run in judged
        for each in run.measurements
        if each.verdict == Verdict.ERROR
    }
    limited = {(each.step, each.name) for each in found.proposal.limits}
    steps = []
    for step in found.choice.steps:
        names = [name for name in step.judged if (step.name, name) in unsettled]
        if names:
            why = f"on some good boards, {unsettled[step.name, names[0]].partition('. ')[0]}"
            found.choice.left_out.append(LeftOut(f"{step.name} {', '.join(names)}", why))
        # One that asks for no limit judges by its own checks, or is there for the record.
        needs_limits = bool(step.judged) and not step.step.measures_board
        step = replace(step, judged=tuple(each for each in step.judged if each not in names))
        is_limited = any((step.name, name) in limited for name in step.judged)
        shows_defects = any(each.defect for each in step.step.measured_quantities().values())
        if is_limited or shows_defects or not needs_limits:
            steps.append(step)
        elif step.judged:
            reasons = {(own, name): why for own, name, why in found.proposal.unlimited}
            why = reasons[step.name, step.judged[0]]
            found.choice.left_out.append(LeftOut(f"the {step.name} step", why))
    is_changed, found.choice.steps = steps != found.choice.steps, steps
    return is_changed
