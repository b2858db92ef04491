"""Whether a board may be tested in a stage: what it must have passed, and how often it may fail."""

from dataclasses import replace

from station.config.sequence import SequenceFile
from station.history.shipping import standing_with
from station.history.standing import Standing, counts_as
from station.runs import Outcome, Run, Verdict
from station.store import Selection, Store


def why_refused(store: Store, sequence: SequenceFile, run: Run) -> str | None:
    """Return why a run that is about to start may not, in words for the operator."""
    if run.purpose != "production" or not (sequence.requires or sequence.max_retests is not None):
        return None
    # The run itself says which product the board's earlier runs go with.
    own = Outcome.of(replace(run, verdict=Verdict.ABORTED))
    history = store.outcomes(Selection(serials=[run.serial], virtual=run.virtual))
    standing = standing_with(own, [*history, own])
    for stage in sequence.requires:
        latest = standing.latest.get(stage)
        if latest is None:
            return f"this board has not passed '{stage}'. Test it there first"
        if counts_as(latest) == Verdict.FAIL:
            return f"this board failed '{stage}', and must pass there first"
    if sequence.max_retests is None:
        return None
    failures = _failures_since_repair(store, standing, run.stage)
    if failures > sequence.max_retests:
        return (
            f"this board has failed '{run.stage}' {failures} time(s), and may not be tested again "
            "until its repair is recorded with `station note`"
        )
    return None


def _failures_since_repair(store: Store, standing: Standing, stage: str) -> int:
    own = {run.run_id for runs in standing.stages.values() for run in runs}
    failed = {run.run_id for run in standing.counted(stage) if run.has_failures}
    failures = 0
    board = Selection([standing.board.serial], virtual=standing.board.virtual)
    for run in store.runs(board, measurements=False):
        # Version 0.2.0 put a note on the board's latest run, even on a golden one.
        is_own = run.run_id in own or run.purpose != "production"
        is_repaired = is_own and any(note.corrects is None for note in run.notes)
        failures = 0 if is_repaired else failures + (run.run_id in failed)
    return failures
