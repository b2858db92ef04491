"""Notice from its measurements that the board in the fixture was not changed."""

import math
from collections.abc import Iterable, Sequence

from station.advice import only_advice
from station.doubts import Doubt, kind_of
from station.population.same_board import Fingerprint, is_one_board
from station.runs import Run, Traces
from station.sequencer.plan import Plan, PlannedStep
from station.steps.traits import StoredChannel
from station.store import Selection, Store
from station.store.retests import step_settings

_CHECK = "the check that the board was changed"
_LOT_RUNS = 12


def fingerprint(steps: Iterable[PlannedStep], run: Run, traces: Traces) -> Fingerprint:
    """Return the traits that the steps of a run declare."""
    values: dict[tuple[str, str], dict[str, float]] = {}
    for each in run.measurements:
        if each.value is not None:
            values.setdefault((each.step, each.channel), {})[each.name] = each.value
    found: Fingerprint = {}
    corrected: set[tuple[str, str]] = set()
    for planned in steps:
        step, board = planned.step, planned.board
        for channel, own in zip(board.channels, board.ranges, strict=True):
            if (place := (step.name, channel)) not in values:
                continue
            limits = planned.limits[channel]
            stored = StoredChannel(values[place], traces.get(place), board, own, limits)
            for name, trait in step.identifying_traits(stored).items():
                if all(map(math.isfinite, trait)) and (name, channel) not in corrected:
                    found.setdefault((step.name, name), {})[channel] = trait
                if trait.is_corrected:
                    corrected.add((name, channel))
    return found


def is_repeat(run: Run) -> bool:
    """Return whether the station took a run for a second test of the board before it."""
    return any(kind_of(each) == "same-board" for each in run.warnings)


def _is_vouched_for(run: Run) -> bool:
    return any(note.corrects == "serial" and note.old_value == run.serial for note in run.notes)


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
                self._recalled.append((earlier, self._fingerprint_of(earlier)))

    def warnings(self, traces: Traces) -> list[str]:
        """Return a warning if the finished run measures as that board did, or was not compared."""
        run = self._run
        for earlier, before in self._recalled:
            if run.uid and earlier.uid and run.uid != earlier.uid:
                continue
            with only_advice(_CHECK, self._skipped.append):
                now = fingerprint(self._plan.steps, run, traces)
                # Reading the lot takes time, which only a board that seems to match should cost.
                if is_one_board(before, now) and is_one_board(before, now, self._lot()):
                    words = (
                        f"{run.serial} measures as the same board as {earlier.serial}, which was "
                        f"tested before it. Check that the board was changed, put {run.serial} in "
                        "the fixture and test it again"
                    )
                    return [Doubt(words, "same-board")]
        return self._skipped

    def _lot(self) -> list[Fingerprint]:
        """Return the latest other boards of this stage, less any that may have been left in."""
        run = self._run
        stage = Selection(product=run.product, stage=run.stage, virtual=run.virtual)
        boards = {
            each.serial: each
            for each in self._store.runs(stage, latest=_LOT_RUNS)
            if each.serial != run.serial and (not is_repeat(each) or _is_vouched_for(each))
        }
        return list(map(self._fingerprint_of, boards.values()))

    def _fingerprint_of(self, earlier: Run) -> Fingerprint:
        traces = self._store.traces(earlier.run_id)
        return fingerprint(self._steps_shared_with(earlier), earlier, traces)

    def _steps_shared_with(self, earlier: Run) -> Sequence[PlannedStep]:
        """The board can be forgotten in the fixture while the test is changed, too."""
        steps, sequence = self._plan.steps, self._plan.documents["sequence"]
        if earlier.documents["sequence"] == sequence.sha256:
            return steps
        before = step_settings(self._store.document(earlier.documents["sequence"]).text)
        now = step_settings(sequence.text)
        return [each for each in steps if before.get(each.step.name) == now[each.step.name]]
