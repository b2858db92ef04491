"""The stored runs of a sequence, and the plan that they were made with."""

from dataclasses import dataclass
from typing import Any

from station.config.fixture import Fixture
from station.config.model import parse_toml, validated
from station.config.sequence import parse_sequence
from station.errors import InputError
from station.history.standing import has_verdict
from station.runs import Document, Run
from station.sequencer.plan import Plan, load_plan
from station.steps.catalog import TESTS
from station.store import Selection, Store

# More boards would hardly move a limit, and all of their measurements are held in memory.
_MOST_BOARDS = 1000

_CAPTURE = "test known-good boards with `station run --golden`"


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
    # A file that is no sequence is refused as such, and not for having no runs.
    parse_sequence(sequence, TESTS)
    selected = [run for run in store.runs(selection, measurements=False) if run.purpose != "drift"]
    if not selected:
        raise InputError(
            f"No run in {store.name} matches. Check the serial numbers, lot and dates against "
            f"`station results`, or first {_CAPTURE}."
        )
    own = _made_with(store, selected, sequence)
    latest = {run.serial: run for run in own if has_verdict(run)}
    if absent := [serial for serial in selection.serials if serial not in latest]:
        raise InputError(
            f"{store.name} has no PASS or FAIL with this sequence for {', '.join(absent)}. "
            "Check the serial numbers, or test those boards again."
        )
    if not latest:
        raise InputError(
            f"No matching run has a PASS or a FAIL. The last was {own[-1].verdict}: "
            f"{(own[-1].error or '').rstrip('.')}. Mend that, and test the boards again."
        )
    runs = sorted(latest.values(), key=lambda run: run.started_at)
    _require_one_population(store, runs)
    notes = []
    if others := {run.serial for run in selected} - {run.serial for run in own}:
        notes.append(f"{len(others)} board(s) were tested only with other steps, and are not used")
    if len(runs) > _MOST_BOARDS:
        notes.append(f"only the latest {_MOST_BOARDS} of {len(runs)} boards are used")
        runs = runs[-_MOST_BOARDS:]
    fixture = store.document(runs[-1].documents["fixture"])
    return StoredBoards(
        load_plan(sequence, fixture, purpose="golden"),
        list(store.runs(Selection(run_ids=[run.run_id for run in runs]))),
        {
            run.serial: f"its test ended as {run.verdict}: {run.error}"
            for run in own
            if run.serial not in latest
        },
        notes,
    )


def _made_with(store: Store, runs: list[Run], sequence: Document) -> list[Run]:
    wanted = _conditions(sequence)
    stored = {run.documents["sequence"] for run in runs if "sequence" in run.documents}
    alike = {sha256 for sha256 in stored if _conditions(store.document(sha256)) == wanted}
    if not alike:
        raise InputError(
            f"None of the {len(runs)} matching runs was made with the product and the steps that "
            f"{sequence.name} has now, so their readings do not apply. Name the sequence that "
            f"they were made with, or {_CAPTURE}."
        )
    return [run for run in runs if run.documents.get("sequence") in alike]


def _conditions(sequence: Document) -> dict[str, Any]:
    """Return the parts of a sequence that can change a reading."""
    tables = parse_toml(sequence)
    steps = [{**step, "record_only": None} for step in tables["steps"]]
    return {key: tables.get(key) for key in ("product", "revision", "board")} | {"steps": steps}


def _require_one_population(store: Store, runs: list[Run]) -> None:
    choose = "Choose with --lot, --since or --serial."
    if 0 < (virtual := sum(run.virtual for run in runs)) < len(runs):
        raise InputError(
            f"{virtual} of these {len(runs)} boards are virtual and the rest are real, and limits "
            f"cannot come from both. {choose}"
        )
    fixtures = map(store.document, {run.documents["fixture"] for run in runs})
    first, *others = (validated(Fixture, parse_toml(each), each).board for each in fixtures)
    if keys := [key for key, value in first if any(getattr(each, key) != value for each in others)]:
        raise InputError(
            f"The fixtures of these runs differ in the board's {', '.join(keys)}, so their "
            f"readings cannot be compared. {choose}"
        )
