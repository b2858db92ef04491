"""What the database holds on one serial number, arranged for its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from station.history.standing import HOLD, NO_VERDICT, Standing, has_verdict, standings, unmixed
from station.runs import Note, Outcome, Run, Verdict
from station.store import Selection, Store
from station.store.lookup import runs_moved_from

_LISTED_RUNS = 50


@dataclass(frozen=True)
class StageResult:
    run: Run
    """The run that decides, or if none does, the last."""
    attempts: int
    later_runs: int
    """How many runs came after it, and did not change it."""


@dataclass(frozen=True)
class ReportedBoard:
    """The serial number as one product."""

    present: Standing
    """By all its runs."""
    shown: Standing
    """By the chosen runs. A stage that the board does not pass at present is always whole."""
    stages: list[StageResult]
    lots: list[str]
    """By all its runs, in the order of testing. So the first is its own, and not a retest's."""


@dataclass(frozen=True)
class BoardRecord:
    boards: list[ReportedBoard]
    others: list[Standing]
    """The serial number as the products that were not chosen, and as a real board if virtual."""
    detailed: list[Run]
    """The runs whose measurements are shown."""
    history: list[Run]
    unlisted: int
    moved_away: list[Run]
    notes: list[Note]

    @property
    def word(self) -> str:
        """PASS only if the serial number passes as every product that is shown."""
        words = {board.shown.word for board in self.boards} or {NO_VERDICT}
        return next(
            each for each in (Verdict.FAIL, NO_VERDICT, HOLD, Verdict.PASS) if each in words
        )


def read_board_record(store: Store, selection: Selection) -> BoardRecord:
    """Return the record of the selection's one serial. Raise `InputError` if no run matches."""
    (serial,), product = selection.serials, selection.product
    whole = unmixed(store, Selection([serial], virtual=selection.virtual))
    everything = standings(store.outcomes(Selection([serial])))
    own = [
        each
        for each in everything
        if each.board.virtual == whole.virtual and product in (None, each.board.product)
    ]
    # A run that names no product can still belong to this one, which the standing has decided.
    own_ids = {run_id for each in own for run_id in _run_ids(each)}
    runs = [
        run
        for run in store.runs(whole, measurements=False)
        if run.run_id in own_ids or product in (None, run.product)
    ]
    narrowed = replace(selection, product=None, virtual=whole.virtual)
    chosen_ids = {run.run_id for run in store.outcomes(narrowed)} & {run.run_id for run in runs}
    moved_away = [
        run for run in runs_moved_from(store, serial) if selection.virtual in (None, run.virtual)
    ]
    if not chosen_ids and (runs or not moved_away):
        raise store.nothing_matches()

    pairs = [(each, shown) for each in own if (shown := _narrowed(each, chosen_ids)).stages]
    shown_ids = chosen_ids.union(*(_run_ids(shown) for _, shown in pairs))
    history = [run for run in runs if run.run_id in shown_ids]
    deciding = [_deciding(each, stage).run_id for _, each in pairs for stage in each.stages]
    if not deciding:
        deciding = [run.run_id for run in (list(filter(has_verdict, history)) or history)[-1:]]
    noted = [run for run in runs if run.notes]
    listed = [*deciding, *(run.run_id for run in (*noted, *history[-_LISTED_RUNS:]))]
    full = store.runs_of(listed)
    notes = [note for run in noted for note in run.notes]
    notes += [note for run in moved_away for note in run.notes if note.corrects == "serial"]
    return BoardRecord(
        boards=[
            ReportedBoard(each, shown, _stages(shown, full), _lots(each, runs))
            for each, shown in pairs
        ],
        others=[
            each
            for each in everything
            if each not in own and (whole.virtual or not each.board.virtual)
        ],
        detailed=[full[run_id] for run_id in deciding],
        history=list(full.values()),
        unlisted=sum(run.run_id not in full for run in history),
        moved_away=moved_away,
        notes=sorted(notes, key=lambda note: note.written_at),
    )


def _narrowed(standing: Standing, chosen_ids: set[str]) -> Standing:
    """Keep only the chosen runs, except in a stage where that could hide that the board is bad."""
    stages = {}
    for stage, runs in standing.stages.items():
        if standing.states[stage].passed:
            runs = [run for run in runs if run.run_id in chosen_ids]
        if runs:
            stages[stage] = runs
    return replace(standing, stages=stages)


def _run_ids(standing: Standing) -> list[str]:
    return [run.run_id for runs in standing.stages.values() for run in runs]


def _lots(standing: Standing, runs: Sequence[Run]) -> list[str]:
    own_ids = set(_run_ids(standing))
    own = (run for run in runs if run.run_id in own_ids and run.purpose == "production")
    return list(dict.fromkeys(run.lot for run in own if run.lot and run.caveat != "wrong-board"))


def _deciding(standing: Standing, stage: str) -> Outcome:
    state = standing.states[stage]
    return state.latest or state.doubt or standing.stages[stage][-1]


def _stages(standing: Standing, full: Mapping[str, Run]) -> list[StageResult]:
    results = []
    for stage, runs in standing.stages.items():
        deciding = _deciding(standing, stage)
        later_runs = len(runs) - 1 - runs.index(deciding)
        results.append(StageResult(full[deciding.run_id], len(runs), later_runs))
    return results
