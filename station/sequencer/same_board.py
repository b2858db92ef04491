"""Notice from its measurements that the board in the fixture was not changed."""

import math
from collections.abc import Iterable, Sequence

from station.advice import only_advice
from station.doubts import Doubt, kind_of
from station.population.same_board import Fingerprint, is_one_board
from station.runs import Run, Traces
from station.sequencer.plan import Plan, PlannedStep
from station.steps.traits import StoredChannel
from station.store import Store
from station.store.retests import step_settings

_CHECK = "the check that the board was changed"


def fingerprint(steps: Iterable[PlannedStep], run: Run, traces: Traces) -> Fingerprint:
    """Return the traits that the steps of a run declare."""
    values: dict[tuple[str, str], dict[str, float]] = {}
    for each in run.measurements:
        if each.value is not None:
            values.setdefault((each.step, each.channel), {})[each.name] = each.value
    found: Fingerprint = {}
    for planned in steps:
        step, board = planned.step, planned.board
        for channel, own in zip(board.channels, board.ranges, strict=True):
            if (place := (step.name, channel)) not in values:
                continue
            limits = planned.limits[channel]
            stored = StoredChannel(values[place], traces.get(place), board, own, limits)
            for name, trait in step.identifying_traits(stored).items():
                if all(map(math.isfinite, trait)):
                    found.setdefault((step.name, name), {})[channel] = trait
    return found


def is_repeat(run: Run) -> bool:
    """Return whether the station took a run for a second test of the board before it."""
    return any(kind_of(each) == "same-board" for each in run.warnings)


class PreviousBoard:
    """The board that was in a run's site before it."""

    def __init__(self, plan: Plan, run: Run, store: Store) -> None:
        self._plan, self._run, self._store = plan, run, store
        self._recalled: list[tuple[Run, Fingerprint]] = []
        self._skipped: list[str] = []

    def recall(self) -> None:
        """Read it from the database, which can be done while the new board is sampled."""
        with only_advice(_CHECK, self._skipped.append):
            for earlier in self._store.previous_boards(self._run):
                traces = self._store.traces(earlier.run_id)
                found = fingerprint(self._steps_shared_with(earlier), earlier, traces)
                self._recalled.append((earlier, found))

    def warnings(self, traces: Traces) -> list[str]:
        """Return a warning if the finished run measures as that board did, or was not compared."""
        run = self._run
        for earlier, before in self._recalled:
            if run.uid and earlier.uid and run.uid != earlier.uid:
                continue
            with only_advice(_CHECK, self._skipped.append):
                if is_one_board(before, fingerprint(self._plan.steps, run, traces)):
                    words = (
                        f"{run.serial} measures as the same board as {earlier.serial}, which was "
                        f"tested before it. Check that the board was changed, put {run.serial} in "
                        "the fixture and test it again"
                    )
                    return [Doubt(words, "same-board")]
        return self._skipped

    def _steps_shared_with(self, earlier: Run) -> Sequence[PlannedStep]:
        """The board can be forgotten in the fixture while the test is changed, too."""
        steps, sequence = self._plan.steps, self._plan.documents["sequence"]
        if earlier.documents["sequence"] == sequence.sha256:
            return steps
        before = step_settings(self._store.document(earlier.documents["sequence"]).text)
        now = step_settings(sequence.text)
        return [each for each in steps if before.get(each.step.name) == now[each.step.name]]
