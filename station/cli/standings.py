"""Showing how boards stand, and what a correction does to that."""

from collections.abc import Collection, Iterable

from station.cli.output import show
from station.history.shipping import reasons, remarks
from station.history.standing import BoardId, standings
from station.reports.standing_text import board_name, standing_text
from station.store import Selection, Store
from station.store.lookup import runs_moved_from


def show_standings(store: Store, serials: Iterable[str]) -> None:
    """Show each board's standing by all its runs. A real board has the last word."""
    for serial in serials:
        for run in runs_moved_from(store, serial):
            show(f"Run {run.run_id[:8]} ({run.verdict}) was moved from {serial} to {run.serial}.")
        boards = standings(store.outcomes(Selection([serial])))
        for each in sorted(boards, key=lambda each: not each.board.virtual):
            show(f"Standing of {board_name(each.board)}: {standing_text(each)}")
            if not each.verdict or any(state.unjudged for state in each.states.values()):
                show(f"  It {', and '.join(reasons(each))}.")
            for remark in remarks(each):
                show(f"  {remark}")


def standing_texts(store: Store, serials: Collection[str]) -> dict[BoardId, str]:
    runs = (run for serial in sorted(serials) for run in store.outcomes(Selection([serial])))
    return {each.board: standing_text(each) for each in standings(runs)}


def show_changes(before: dict[BoardId, str], after: dict[BoardId, str]) -> None:
    changed = [board for board in before | after if before.get(board) != after.get(board)]
    for board in changed:
        old, new = (texts.get(board, "untested") for texts in (before, after))
        show(f"{board_name(board)} was {old}, and is now {new}")
    if not changed:
        show("No board's standing changes.")
