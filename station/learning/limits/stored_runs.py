"""The stored runs of a sequence, and the plan that they were made with."""

from dataclasses import dataclass

from station.config.sequence import parse_settings
from station.errors import InputError
from station.history.comparable import comparable_runs, differences, procedure
from station.runs import Document, Run
from station.sequencer.plan import Plan, load_plan
from station.sequencer.plugins import Plugins
from station.sequencer.stand_ins import OUTLINE
from station.store import Selection, Store
from station.text import first_few

# More boards would hardly move a limit, and all of their measurements are held in memory.
_MOST_BOARDS = 1000


@dataclass
class StoredBoards:
    plan: Plan
    """The sequence as it is now, on the fixture of the latest run."""
    runs: list[Run]
    """One for each board, oldest first."""
    left_out: dict[str, str]
    """By serial number, why a board that was tested with this sequence has no run here."""
    notes: list[str]


def stored_boards(store: Store, selection: Selection, sequence: Document) -> StoredBoards:
    """Take each board's latest PASS or FAIL with the steps of `sequence`.

    A board that failed is taken too. Its limits may have been guesses, and a fault that all the
    boards have must be reported.
    """
    found = comparable_runs(store, selection, sequence)
    # Another revision may be another design. A run may be older than the revision's name.
    if revision := parse_settings(sequence).revision:
        other = "was of another revision"
        found.set_aside(lambda run: None if run.revision in (revision, None) else other)
    runs = sorted(found.latest_verdicts(), key=lambda run: run.started_at)
    _require_one_design(store, runs, sequence)
    used, notes = {run.serial for run in runs}, []
    if others := {run.serial for run, _ in found.others} - {run.serial for run in found.runs}:
        notes.append(f"{len(others)} board(s) were tested only with other steps, and are not used")
    if len(runs) > _MOST_BOARDS:
        notes.append(f"only the latest {_MOST_BOARDS} of {len(runs)} boards are used")
        runs = runs[-_MOST_BOARDS:]
    stored = {role: store.document(sha256) for role, sha256 in runs[-1].documents.items()}
    plugins = Plugins.not_run(stored["fixture"], stored.get(OUTLINE))
    return StoredBoards(
        load_plan(sequence, stored["fixture"], purpose="golden", plugins=plugins),
        list(store.runs(Selection(run_ids=[run.run_id for run in runs]))),
        {
            run.serial: f"its test ended as {run.verdict}: {run.error}"
            for run in found.runs
            if run.serial not in used
        },
        notes,
    )


def _require_one_design(store: Store, runs: list[Run], sequence: Document) -> None:
    """Refuse runs of several products or revisions, or whose fixtures describe other boards."""
    fixtures = map(store.document, {run.documents["fixture"] for run in runs})
    mixed = differences([procedure(sequence, each) for each in fixtures])
    for key in ("product", "revision"):
        if len({getattr(run, key) for run in runs} - {None}) > 1:
            mixed.append(f"their {key}")
    if mixed:
        raise InputError(
            f"These runs differ in {first_few(mixed)}, so their readings cannot be compared. "
            "Choose with --lot, --since or --serial."
        )
