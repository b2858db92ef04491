"""Faults that show with no other board to compare with, such as a dead channel or a missing code.

If most of the boards have one, they agree with one another, and no test for outliers would see it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from station.causes import DEAD_GAIN
from station.errors import InputError
from station.learning.limits.readings import RunPopulation
from station.runs import WHOLE_BOARD, Measurement, Run, Verdict
from station.sequencer.plan import Plan, PlannedStep


class SharedFaultError(InputError):
    """Most of the boards have a fault, so no limits can be learned until it is mended."""

    def __init__(self, faults: Sequence[str], cure: str) -> None:
        lines = ["These boards share a fault, which must not be learned as normal.", *faults]
        super().__init__("\n  ".join(lines) + f"\n{cure}")
        self.faults = faults


def defects_of(plan: Plan, run: Run) -> list[str]:
    """Return what shows that a board is bad, with no other board to compare it with."""
    return [
        f"it {what}{_on(channel)} in the {step} step" for step, channel, what in _defects(plan, run)
    ]


def refuse_shared_faults(population: RunPopulation) -> None:
    """Raise `SharedFaultError`, with a sentence for each fault that most of the boards have."""
    boards, channels = Counter[tuple[str, str]](), dict[tuple[str, str], Counter[str]]()
    for run in population.runs:
        found = _defects(population.plan, run)
        boards.update({(step, what) for step, _, what in found})
        for step, channel, what in found:
            channels.setdefault((step, what), Counter())[channel] += 1
    faults, total = [], len(population.runs)
    for (step, what), own in channels.items():
        if (count := boards[step, what]) > total / 2:
            usual = [name for name, hits in own.items() if hits >= max(own.values()) / 2]
            faults.append(
                f"In {count} of {total} tests the board {what}{_on(', '.join(usual))} in the "
                f"{step} step."
            )
    dead = [name for name, own in population.gains().items() if max(own) < DEAD_GAIN]
    if dead:
        faults.insert(
            0,
            f"On most boards {', '.join(dead)} shows under a tenth of every signal, so it is dead "
            f"or not connected, or the fixture has its range wrong.",
        )
    for typical in population.typical:
        for _, oddity in typical.oddities():
            if oddity.is_fault and oddity.size > 1 and typical.channel not in dead:
                step = typical.planned.step.name
                faults.append(
                    f"In the {step} step of most boards, {typical.channel} {oddity.words}."
                )
    if faults:
        cure = "Mend the boards or the fixture, or correct the sequence, and test them again."
        raise SharedFaultError(faults, cure)


def _defects(plan: Plan, run: Run) -> list[tuple[str, str, str]]:
    """Return the step, the channel and a phrase such as "has spikes" for each defect."""
    stored: dict[tuple[str, str], list[Measurement]] = {}
    for each in run.measurements:
        stored.setdefault((each.step, each.channel), []).append(each)
    return [
        (planned.step.name, channel, what)
        for planned in plan.steps
        for channel in planned.limits
        for what in _channel_defects(planned, stored.get((planned.step.name, channel), []))
    ]


def _channel_defects(planned: PlannedStep, measurements: list[Measurement]) -> Iterator[str]:
    step, measured = planned.step, planned.step.measured_quantities()
    own = [each for each in measurements if each.name in measured]
    if not measurements and measured:
        yield "is not tested"
    elif own and not step.measures_board and all(map(_could_not_be_made, own)):
        # Only its first words, since the figures after them differ from board to board.
        yield f"cannot be measured ({own[0].note.partition(':')[0]})"
        return
    for each in measurements:
        quantity = planned.quantities.get(each.name)
        if quantity and quantity.defect:
            if each.value:
                yield f"has {quantity.defect}"
        elif each.verdict == Verdict.FAIL and (
            not quantity or each.name in step.window_measurements
        ):
            # The sequence or the window decides on these, so no provisional limit is to blame.
            yield "fails the window" if each.text is None else f"fails the check of {each.name}"


def _could_not_be_made(measurement: Measurement) -> bool:
    return measurement.value is None and measurement.text is None and not measurement.is_unsettled


def _on(channel: str) -> str:
    return "" if channel == WHOLE_BOARD else f" on {channel}"
