"""`relearn`: adding boards that are already tested to those of a learned test."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from station.cli import options
from station.cli.output import show, show_sections, show_table
from station.cli.run_filter import RunFilter
from station.errors import InputError
from station.files import write_text
from station.text import first_few

if TYPE_CHECKING:
    from station.config.limits import Limit
    from station.learning.relearning import Relearning


def relearn(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that `learn` wrote.")],
    out: Annotated[Path, Option("--out", metavar="DIR", help="A new folder for the new test.")],
    db: options.Db = options.DEFAULT_DB,
    lot: options.Lot = None,
    serial: options.Serials = None,
    since: options.Since = None,
    until: options.Until = None,
    fixture: Annotated[
        Path | None, Option(metavar="FILE", help="In place of the runs' own, as for tolerance_pct.")
    ] = None,
    false_reject_pct: options.BoardFalseRejects = options.DEFAULT_FALSE_REJECT_PCT,
) -> None:
    """Add good boards' stored runs to a learned test, and show what changes.

    It is for boards that you know to be good although they failed, as from a new reel of parts.

    \b
    Example:
      station relearn learned --lot L7 --out learned-2
    """
    from station.learning import relearning
    from station.store import Store

    if not (lot or serial or since or until):
        raise InputError("Say which boards are good, with --lot, --serial, --since or --until.")
    relearning.refuse_existing(out)
    selection = RunFilter(serial, lot, since, until).selection()
    with Store(db) as store:
        found = relearning.relearn(store, folder, selection, fixture, false_reject_pct / 100)
    found.progress.save(out)
    for place, text in found.files.items():
        write_text(out / place, text)
    _show_changes(found)
    show(f"Wrote {out}. {folder} is unchanged. Copy over any limit that you had set by hand.")


def _show_changes(found: Relearning) -> None:
    from station.reports.window_text import describe_comparison

    added = first_few(run.serial for run in found.added)
    show(f"Learned from {len(found.runs)} boards, of which {len(found.added)} are added: {added}.")
    if found.now_passing:
        show(
            f"{len(found.now_passing)} that failed would now pass: {first_few(found.now_passing)}."
        )
    rows = [
        (f"{step} {name}", first_few(channels), _words(before), _words(after))
        for (step, name, before, after), channels in found.changed_limits().items()
    ]
    show_table(("limit", "channels", "was", "is now") if rows else (), rows, indent="  ")
    for step, window in found.windows.items():
        both = {"the old": found.old_window(step), "the new": window}
        show(f"The window of {step}:")
        for line in describe_comparison(both, window.channels):
            show(f"  {line}")
    show_sections({"Set apart": found.apart.items()})
    for warning in found.warnings:
        show(f"warning: {warning}")


def _words(limit: Limit | None) -> str:
    given = limit.model_dump(exclude_none=True).items() if limit else ()
    return ", ".join(f"{key} {value}" for key, value in given) or "none"
