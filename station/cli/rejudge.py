"""`rejudge`: trying new limits or a new window on stored runs."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from station.cli import options
from station.cli.output import activity, badge, show, show_json, show_table, tell
from station.cli.run_filter import RunFilter
from station.errors import InputError
from station.reports.wording import ALL_VIRTUAL, virtual_left_out_notice
from station.runs import Run

if TYPE_CHECKING:
    from station.history.rejudge import Rejudged


def rejudge(
    *,
    db: options.Db = options.DEFAULT_DB,
    limits: Annotated[
        Path | None, Option(metavar="FILE", help="New limits, with the window that they name.")
    ] = None,
    window: Annotated[Path | None, Option(metavar="FILE", help="A new golden window.")] = None,
    run_filter: RunFilter,
    json: options.Json = False,
) -> None:
    """Show which stored verdicts new limits or a new window would change. No record is altered.

    \b
    Example:
      station rejudge --limits limits/production.toml --lot L7
    """
    from station.config.model import read_document
    from station.history.rejudge import rejudge
    from station.history.standing import virtual_left_out
    from station.store import Store

    if not (limits or window):
        raise InputError("Give what is to be tried: --limits, --window or both.")
    selection = run_filter.selection()
    new_limits, new_window = (read_document(path) if path else None for path in (limits, window))
    with Store(db) as store, activity() as say:
        if virtual_runs := virtual_left_out(store, selection):
            tell(virtual_left_out_notice(virtual_runs))
        say("Judging the stored runs again")
        result = rejudge(store, selection, new_limits, new_window)
    for reason, count in result.left_out.items():
        tell(f"Left out {count} run(s): {reason}")
    for note in result.notes:
        tell(f"Note: {note}.")
    if json:
        show_json(_as_json(result) | {"virtual_left_out": virtual_runs})
    else:
        _show(result)


def _as_json(result: Rejudged) -> dict[str, Any]:
    tallies = {"before": result.before, "after": result.after}
    return {
        **result.stage._asdict(),
        "runs": result.runs,
        "virtual": result.virtual,
        "left_out": result.left_out.total(),
        "changes": [
            {
                "run_id": old.run_id,
                "serial": old.serial,
                "before": old.verdict,
                "after": new.verdict,
                "reason": _reason(old, new),
            }
            for old, new in result.changes
        ],
        "first_pass": {when: each.first_pass.as_json() for when, each in tallies.items()},
        "final": {when: each.final.as_json() for when, each in tallies.items()},
        "no_verdict": {when: len(each.no_verdict) for when, each in tallies.items()},
    }


def _show(result: Rejudged) -> None:
    from station.reports.lot_text import yield_lines

    if result.virtual:
        show(ALL_VIRTUAL)
    show(f"{len(result.changes)} of {result.runs} verdicts would change. No record was altered.")
    if result.changes:
        show_table(
            ("serial", "is", "would be", "why"),
            (
                (old.serial, badge(old.verdict), badge(new.verdict), _reason(old, new))
                for old, new in result.changes
            ),
            indent="  ",
        )
    before, after = map(yield_lines, (result.before, result.after))
    for (name, now), (_, then) in zip(before, after, strict=True):
        show(f"{name} is {now}. It would be {then}.")


def _reason(old: Run, new: Run) -> str:
    if new.error:
        return new.error
    first, *others = new.failures or old.failures
    state = "fails" if new.failures else "no longer fails"
    more = f", and {len(others)} more" if others else ""
    return f"{state} {first.step} {first.name} on {first.channel}{more}"
