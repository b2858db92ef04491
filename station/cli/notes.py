"""`note`, `correct` and `confirm`: adding to the record of a finished run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from station.cli import options
from station.cli.output import counted, show, tell
from station.config.serials import clean_label, optional_label
from station.errors import InputError
from station.runs import Note, Run

if TYPE_CHECKING:
    from station.store import Store

Author = Annotated[str | None, Option(metavar="NAME", help="Who is writing this.")]
_LONGEST_TEXT = 2000


def note(
    serial: Annotated[str, Argument(metavar="SERIAL", help="The board's serial number.")],
    text: Annotated[str, Argument(metavar="TEXT", help="What was found or done, in quotes.")],
    author: Author = None,
    product: Annotated[
        str | None, Option(metavar="NAME", help="Which product, if several have this serial.")
    ] = None,
    db: options.Db = options.DEFAULT_DB,
) -> None:
    """Add a repair note to a board's latest production run.

    \b
    Example:
      station note SN1 "Replaced C3 on ch2"
    """
    from station.cli.standings import show_standings

    serial, product = clean_label(serial, "serial number"), optional_label(product, "product")
    new = Note(datetime.now(UTC), optional_label(author, "author"), _clean_text(text, "note"))
    with _own_store(db) as store:
        run_id = _latest_run_id(store, serial, product)
        store.add_note(run_id, new)
        show(f"Added the note to run {run_id[:8]}. Only a new test changes a board's standing.")
        show_standings(store, [serial])


def correct(
    reason: Annotated[str, Option(metavar="TEXT", help="Why the record is wrong.")],
    run_ids: Annotated[
        list[str] | None,
        Argument(metavar="[RUN_ID]...", help="The runs. The start of an ID will do."),
    ] = None,
    serial: Annotated[str | None, Option(metavar="NEW", help="The right serial number.")] = None,
    lot: Annotated[str | None, Option(metavar="NEW", help="The right lot.")] = None,
    from_lot: Annotated[
        str | None, Option(metavar="OLD", help="Correct every run of this lot.")
    ] = None,
    void: Annotated[
        bool, Option("--void", help="The run should not have been made, and is not to count.")
    ] = False,
    author: Author = None,
    db: options.Db = options.DEFAULT_DB,
) -> None:
    """Correct a mistyped serial number or lot, or void a run. The run is kept as it was.

    \b
    Examples:
      station correct 3f2a9c1e --serial SN12 --reason "Typed SN21 for SN12"
      station correct --from-lot L77 --lot L7 --reason "Mistyped at the start of the shift"
    """
    from station.cli.standings import show_changes, standing_texts

    right: dict[Literal["serial", "lot", "purpose"], str] = {"purpose": "void"} if void else {}
    if serial is not None:
        right["serial"] = clean_label(serial, "serial number")
    if lot is not None:
        right["lot"] = clean_label(lot, "lot")
    if not right:
        raise InputError("Nothing to correct. Give the right --serial or --lot, or --void.")
    reason, author = _clean_text(reason, "reason"), optional_label(author, "author")
    with _own_store(db) as store:
        runs = _chosen_runs(store, run_ids or [], optional_label(from_lot, "lot"))
        serials = {run.serial for run in runs}
        if "serial" in right:
            _check_one_board(store, runs, right["serial"])
            serials.add(right["serial"])
        now, before = datetime.now(UTC), standing_texts(store, serials)
        notes = [
            (run.run_id, Note(now, author, reason, name, getattr(run, name), value))
            for run in runs
            for name, value in right.items()
            if getattr(run, name) != value
        ]
        for run_id, correction in counted(notes, "Correcting"):
            store.add_note(run_id, correction)
        corrected = len({run_id for run_id, _ in notes})
        labels = " and ".join(f"{name} {value}" for name, value in right.items())
        show(f"Corrected {corrected} of {len(runs)} run(s) to {labels}.")
        show_changes(before, standing_texts(store, serials))


def confirm(
    serial: Annotated[str, Argument(metavar="SERIAL", help="The board's serial number.")],
    author: Author = None,
    db: options.Db = options.DEFAULT_DB,
) -> None:
    """Confirm that a board on HOLD is not the one that was tested before it.

    \b
    Example:
      station confirm SN2 --author Kim
    """
    from station.cli.standings import show_changes, standing_texts
    from station.history.shipping import confirm_identity
    from station.history.standing import standings, unmixed
    from station.store import Selection

    serial, author = clean_label(serial, "serial number"), optional_label(author, "author")
    with _own_store(db) as store:
        boards = standings(store.outcomes(unmixed(store, Selection([serial]))))
        doubts = [state.doubt for board in boards for state in board.states.values()]
        run_ids = [run.run_id for run in doubts if run and run.caveat == "same-board"]
        if not run_ids:
            raise InputError(
                f"{serial} is not held for measuring as the board before it, so there is nothing "
                "to confirm. `station results --serial` shows how a board stands."
            )
        before = standing_texts(store, [serial])
        for run_id in run_ids:
            confirm_identity(store, run_id, author)
        show_changes(before, standing_texts(store, [serial]))


@contextmanager
def _own_store(db: str) -> Iterator[Store]:
    from station.store import Store

    store = Store(db)
    if store.is_shared:
        raise InputError(
            "A station would never see what is written to the shared database. Give the --db of "
            "the station that made the run, and sync it."
        )
    with store:
        yield store


def _clean_text(text: str, kind: str) -> str:
    line = " ".join(text.split())
    if not line:
        raise InputError(f"The {kind} is blank. Say what happened, in quotes.")
    if len(line) > _LONGEST_TEXT or not line.isprintable():
        raise InputError(
            f"The {kind} must be at most {_LONGEST_TEXT} printable characters. Type it again."
        )
    return line


def _latest_run_id(store: Store, serial: str, product: str | None) -> str:
    from station.history.standing import unmixed
    from station.store import Selection

    runs = store.outcomes(unmixed(store, Selection([serial], product=product)))
    runs = [run for run in runs if run.verdict]
    if not runs:
        raise store.nothing_matches()
    if len(products := sorted({run.product for run in runs if run.product})) > 1:
        raise InputError(
            f"{serial} was tested as {' and as '.join(products)}. Say which with --product."
        )
    # A golden or a drift run is no part of a board's standing, where the note must be seen.
    return ([run for run in runs if run.purpose == "production"] or runs)[-1].run_id


def _chosen_runs(store: Store, prefixes: Sequence[str], from_lot: str | None) -> list[Run]:
    from station.store import Selection
    from station.store.lookup import run_id_starting

    if bool(prefixes) == bool(from_lot):
        raise InputError(
            "Give either the IDs of the runs, which `station results` lists, or --from-lot."
        )
    run_ids = [run_id_starting(store, prefix.strip()) for prefix in prefixes]
    if runs := list(store.runs(Selection(run_ids=run_ids, lot=from_lot), measurements=False)):
        return runs
    raise store.nothing_matches()


def _check_one_board(store: Store, runs: Sequence[Run], serial: str) -> None:
    """Guard against giving one board's verdict to another."""
    if (count := len({run.serial for run in runs} - {serial})) > 1:
        raise InputError(
            f"These runs have {count} serial numbers, and would become one board. Correct one "
            "serial number at a time."
        )
    for run in runs:
        known = store.uid_of(serial, virtual=run.virtual)
        # This is no refusal, since it is also the first half of exchanging two serial numbers.
        if run.uid and known not in (None, run.uid):
            tell(
                f"warning: run {run.run_id[:8]} read the uid {run.uid}, but {serial} has {known}. "
                "If they are two boards, correct it back."
            )
