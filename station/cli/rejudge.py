"""`rejudge`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from station.cli import options
from station.cli.output import activity, badge, show, show_json, show_table, tell
from station.errors import InputError

if TYPE_CHECKING:
    from station.quality.yields import Yield
    from station.runs import Run


def rejudge(
    db: options.Db = options.DEFAULT_DB,
    limits: Annotated[
        Path | None, Option(metavar="FILE", help="New limits, with the window that they name.")
    ] = None,
    window: Annotated[Path | None, Option(metavar="FILE", help="A new golden window.")] = None,
    serial: options.Serials = None,
    lot: options.Lot = None,
    since: options.Since = None,
    until: options.Until = None,
    json: options.Json = False,
) -> None:
    """Show which stored verdicts new limits or a new window would change. No record is altered.

    \b
    Example:
      station rejudge --limits limits/production.toml --lot L7
    """
    from station.cli.selecting import selection_from
    from station.config.model import read_document
    from station.quality.rejudge import rejudge
    from station.store import Store

    if not (limits or window):
        raise InputError("Give what is to be tried: --limits, --window or both.")
    selection = selection_from(serial, lot, since, until)
    new_limits, new_window = (read_document(path) if path else None for path in (limits, window))
    with Store(db) as store, activity() as say:
        say("Judging the stored runs again")
        result = rejudge(store, selection, new_limits, new_window)
    for reason, count in result.left_out.items():
        tell(f"Left out {count} run(s): {reason}")
    changes = [
        {
            "run_id": old.run_id,
            "serial": old.serial,
            "before": old.verdict,
            "after": new.verdict,
            "reason": _reason(old, new),
        }
        for old, new in result.changes
    ]
    before, after = result.yields(result.before), result.yields(result.after)
    if json:
        yields = {
            kind: {"before": before[kind].as_json(), "after": after[kind].as_json()}
            for kind in before
        }
        counts = {"runs": len(result.before), "left_out": result.left_out.total()}
        show_json({**counts, "changes": changes, **yields})
        return
    show(f"{len(changes)} of {len(result.before)} verdicts would change. No record was altered.")
    if changes:
        show_table(
            ("serial", "is", "would be", "why"),
            (
                (old.serial, badge(old.verdict), badge(new.verdict), _reason(old, new))
                for old, new in result.changes
            ),
            indent="  ",
        )
    for kind, label in (("first_pass", "First-pass"), ("final", "Final")):
        show(f"{label} yield is {_share(before[kind])}, and would be {_share(after[kind])}.")


def _reason(old: Run, new: Run) -> str:
    if new.error:
        return new.error
    first, *others = new.failures or old.failures
    state = "fails" if new.failures else "no longer fails"
    more = f", and {len(others)} more" if others else ""
    return f"{state} {first.step} {first.name} on {first.channel}{more}"


def _share(counted: Yield) -> str:
    pct = "" if counted.pct is None else f" ({counted.pct:.1f} %)"
    return f"{counted.passed} of {counted.boards}{pct}"
