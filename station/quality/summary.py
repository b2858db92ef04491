"""Everything that `station stats` and the lot report say of a selection of runs."""

from collections import Counter
from dataclasses import dataclass
from functools import partial

from station.history.standing import (
    Tally,
    by_stage,
    standings,
    tally,
    unmixed,
    virtual_left_out,
    why_left_out,
)
from station.quality.stage_summary import StageSummary, summarise_stage
from station.runs import Outcome, Run
from station.store import Selection, Store
from station.store.columns import read_columns

_RUNS_AT_ONCE = 500


@dataclass(frozen=True)
class Failure:
    """A run that keeps its board out of the final yield."""

    run: Run
    is_chosen: bool
    is_mended: bool
    """Whether the board passed this stage later, in a run that is not among the chosen."""


@dataclass(frozen=True)
class Summary:
    runs: list[Run]
    """All that were selected, without their measurements. They are all real or all virtual."""
    left_out: dict[str, int]
    virtual_left_out: int
    boards: Tally
    tested_before: int
    """Boards that had their first verdict in a run that is not among the chosen."""
    failures: list[Failure]
    stages: list[StageSummary]
    """The one in which most boards failed comes first."""

    @property
    def still_failing(self) -> list[Failure]:
        return [each for each in self.failures if not each.is_mended]


def summarise(store: Store, selection: Selection) -> Summary:
    """Summarise the selected runs, or raise `InputError` if there are none."""
    asked, selection = selection, unmixed(store, selection)
    runs = {run.run_id: run for run in store.runs(selection, measurements=False)}
    history = store.outcomes(selection, whole_history=True)
    # A station may be testing meanwhile, so the runs that were read first decide what is chosen.
    outcomes = [each for each in history if each.run_id in runs]
    if not outcomes:
        raise store.nothing_matches()
    boards = tally(outcomes, history)
    undecided = {board.serial for board in boards.no_verdict}
    stages = [
        summarise_stage(stage, own, runs, partial(read_columns, store), undecided)
        for stage, own in by_stage(history).items()
        if any(each.run_id in runs for each in own)
    ]
    return Summary(
        runs=list(runs.values()),
        left_out=dict(Counter(filter(None, map(why_left_out, outcomes)))),
        virtual_left_out=virtual_left_out(store, asked),
        boards=boards,
        tested_before=len(standings(boards.counted)) - len(standings(boards.firsts)),
        failures=_failures(store, boards.still_failing, history, runs),
        stages=sorted(stages, key=lambda stage: -stage.failed.sum()),
    )


def _failures(
    store: Store, failing: list[Outcome], history: list[Outcome], chosen: dict[str, Run]
) -> list[Failure]:
    elsewhere = [each.run_id for each in failing if each.run_id not in chosen]
    runs = dict(chosen)
    for first in range(0, len(elsewhere), _RUNS_AT_ONCE):
        runs |= store.runs_of(elsewhere[first : first + _RUNS_AT_ONCE], measurements=False)
    unmended = {run.run_id for board in standings(history) for run in board.failed_runs}
    return [
        Failure(runs[each.run_id], each.run_id in chosen, each.run_id not in unmended)
        for each in failing
    ]
