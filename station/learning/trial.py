"""What a trial of the chosen steps on the first board says of their time and their use."""

from dataclasses import replace

from station.doubts import as_doubt
from station.learning.progress import Timing
from station.learning.step_choice import Choice, ChosenStep
from station.runs import Run, Verdict

# Later boards may take a little longer than the first.
_FITTING_SHARE = 0.95


def revised_timing(timing: Timing, choice: Choice, run: Run) -> Timing | None:
    """Return what to choose the steps by for another trial, or None if these will do."""
    idle = {each.name: why for each in choice.steps if (why := _why_idle(each, run))}
    if idle and len(idle) < len(choice.steps):
        return replace(timing, idle=timing.idle | idle)
    if not timing.seconds or run.duration_s <= _FITTING_SHARE * timing.seconds:
        return None
    taken_s = run.step_durations_s
    trial = {each.name: (each.signal_s, taken_s.get(each.name, 0.0)) for each in choice.steps}
    outside_s = max(run.duration_s - sum(taken_s.values()), 0)
    return replace(timing, trials=[*timing.trials, trial], outside_steps_s=outside_s)


def _why_idle(chosen: ChosenStep, run: Run) -> str:
    """Return why a step would get no limit from good boards like this one, and catch nothing."""
    shows_defects = any(each.defect for each in chosen.step.measured_quantities().values())
    if run.verdict != Verdict.PASS or shows_defects or chosen.step.takes_window:
        return ""
    if (chosen.name, "misfit") in {(each.step, each.kind) for each in map(as_doubt, run.warnings)}:
        return (
            f"{run.serial} does not fit the step's model, so a limit would give good boards ERROR"
        )
    own = [m for m in run.measurements if m.step == chosen.name and m.name in chosen.judged]
    if own and all(each.value is None and each.text is None for each in own):
        return f"it measured nothing on {run.serial}: {own[0].note}"
    return ""
