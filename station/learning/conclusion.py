"""From the stored runs of good boards to the files of a test, and what is to be said of them."""

from dataclasses import dataclass, replace
from statistics import median

from station.advice import only_advice
from station.errors import InputError
from station.learning.coverage.search import Coverage, measure_coverage
from station.learning.learned_test import LearnedTest
from station.learning.learner import Learner
from station.learning.limits.defects import SharedFaultError
from station.learning.probing.disagreements import remarks
from station.learning.progress import forget_progress
from station.learning.sequence_text import sequence_text
from station.learning.step_choice import Choice, ChosenStep
from station.population.prediction import FEWEST_BOARDS
from station.runs import Verdict
from station.sequencer.plan import Plan
from station.store import Store
from station.survey.proposals import LeftOut

ENOUGH_BOARDS = 30


@dataclass(kw_only=True)
class Conclusion(LearnedTest):
    choice: Choice
    coverage: Coverage | None = None

    def step_time_s(self, step: str) -> float:
        return median(each.step_durations_s[step] for each in self.runs)

    @property
    def board_time_s(self) -> float:
        return sum(self.step_time_s(each.name) for each in self.choice.steps)


def conclude(learner: Learner, plan: Plan, store: Store, false_reject_rate: float) -> Conclusion:
    """Return the test, or raise `InputError` if these boards must not be learned from."""
    if len(learner.runs) < FEWEST_BOARDS:
        raise InputError(
            f"Too few good boards: {len(learner.runs)}. It takes {FEWEST_BOARDS}, and "
            f"{ENOUGH_BOARDS} give tight limits. Run the same command with more; none is tested "
            f"again.{learner.unused_lines()}"
        )
    assert learner.progress
    assert learner.choice
    survey, choice = learner.progress.survey, learner.choice
    found = Conclusion(
        store=store,
        tested_with=plan,
        survey=survey,
        choice=choice,
        false_reject_rate=false_reject_rate,
        runs=list(learner.runs.values()),
        apart=dict(learner.unused),
        warnings=remarks(survey, learner.fixture.board),
    )
    try:
        found.screen(choice.judged)
        aliased = found.add_windows([each for each in plan.steps if each.step.takes_window])
    except SharedFaultError as error:
        # Neither these runs nor the steps, which one of these boards chose, may be used again.
        forget_progress(learner.folder)
        cure = "Mend the boards or the bench. Nothing was written, and the next `learn` here"
        raise SharedFaultError(error.faults, f"{cure} starts afresh.") from None
    except InputError:
        learner.note_refusal()
        raise
    why = "its edge aliases, and a capture holds too few periods to rebuild it"
    choice.left_out += [LeftOut(f"a window for the {name} step", why) for name in aliased]
    choice.steps = [_without_window(s) if s.name in aliased else s for s in choice.steps]
    found.make_files(sequence_text(choice, learner.product), choice.judged)
    if _leave_out_unsettled(found):
        found.make_files(sequence_text(choice, learner.product), choice.judged)
    found.add_warnings()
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
    with only_advice("finding the smallest faults", found.warnings.append):
        found.coverage = measure_coverage(found.plan, survey, found.runs, learner.folder)
    return found


def _without_window(chosen: ChosenStep) -> ChosenStep:
    """Return the step with limits on what its window would have judged."""
    instead = (
        name
        for name, each in chosen.step.measured_quantities().items()
        if each.is_learned and not (each.is_clock or each.compares_channels)
    )
    judged = tuple(dict.fromkeys((*chosen.judged, *instead)))
    return replace(chosen, judged=judged, purpose="the front end's response to a step")


def _leave_out_unsettled(found: Conclusion) -> bool:
    """Drop limits that leave a good board with no verdict, and steps that then judge nothing.

    Return whether anything was dropped.
    """
    unsettled = {
        (each.step, each.name): each.note
        for run in found.judged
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
        if is_limited or step.shows_defects or not needs_limits:
            steps.append(step)
        elif step.judged:
            reasons = {(own, name): why for own, name, why in found.proposal.unlimited}
            why = reasons[step.name, step.judged[0]]
            found.choice.left_out.append(LeftOut(f"the {step.name} step", why))
    is_changed, found.choice.steps = steps != found.choice.steps, steps
    return is_changed
