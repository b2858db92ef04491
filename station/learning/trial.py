"""What a trial of the chosen steps on the first board says of their time and their use."""

import math
from dataclasses import replace
from time import perf_counter, thread_time

from station.doubts import as_doubt
from station.learning.progress import Timing
from station.learning.step_choice import Choice, ChosenStep
from station.runs import Run, Verdict

# Later boards may take a little longer than the first.
_FITTING_SHARE = 0.95
# It spans many of the scheduler's turns, and many of the 16 ms ticks of Windows's thread clock.
_SPIN_S = 0.25


def revised_timing(timing: Timing, choice: Choice, run: Run, worked_s: float) -> Timing | None:
    """Return the timing to choose the steps again with, or None if these steps will do.

    `worked_s` is the processor time that the trial took.
    """
    idle = {each.name: why for each in choice.steps if (why := _why_idle(each, run))}
    if idle and len(idle) < len(choice.steps):
        return replace(timing, idle=timing.idle | idle)
    allowed_s = _FITTING_SHARE * (timing.seconds or math.inf)
    if run.duration_s <= allowed_s:
        return None
    busy_s = {each.name: run.step_durations_s.get(each.name, 0.0) for each in choice.steps}
    added_s = {each.name: max(busy_s[each.name] - each.signal_s, 0) for each in choice.steps}
    outside_s = max(run.duration_s - sum(busy_s.values()), 0)
    lost = _lost_share(outside_s + sum(added_s.values()), worked_s)
    trial = {
        each.name: (each.signal_s, busy_s[each.name] - lost * added_s[each.name])
        for each in choice.steps
    }
    outside_s *= 1 - lost
    if outside_s + sum(taken_s for _, taken_s in trial.values()) <= allowed_s:
        return None
    return replace(timing, trials=[*timing.trials, trial], outside_steps_s=outside_s)


def _lost_share(added_s: float, worked_s: float) -> float:
    """Return how much of the time beside the signal went to other programs.

    That is left out, so that a computer which is busy today does not thin a test for good.
    """
    slowdown = _slowdown()
    return (slowdown - 1) * min(worked_s / added_s if added_s else 0, 1 / slowdown)


def _slowdown() -> float:
    """Return how many times as long this computer now takes over its work as an idle one would."""
    started_s, worked_s = perf_counter(), thread_time()
    while thread_time() < worked_s + _SPIN_S:
        pass
    return max((perf_counter() - started_s) / _SPIN_S, 1)


def _why_idle(chosen: ChosenStep, run: Run) -> str:
    """Return why a step would get no limit from good boards like this one, and catch nothing."""
    if run.verdict != Verdict.PASS or chosen.shows_defects or chosen.step.takes_window:
        return ""
    if (chosen.name, "misfit") in {(each.step, each.kind) for each in map(as_doubt, run.warnings)}:
        return (
            f"{run.serial} does not fit the step's model, so a limit would give good boards ERROR"
        )
    own = [m for m in run.measurements if m.step == chosen.name and m.name in chosen.judged]
    if own and all(each.value is None and each.text is None for each in own):
        return f"it measured nothing on {run.serial}: {own[0].note}"
    return ""
