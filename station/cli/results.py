"""`results`."""

from typing import Annotated

import typer

from station.cli import options
from station.cli.output import badge, show, show_json, show_table, tell


def results(
    db: options.Db = options.DEFAULT_DB,
    serial: options.Serials = None,
    lot: options.Lot = None,
    since: options.Since = None,
    until: options.Until = None,
    last: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only the latest runs.")
    ] = None,
    detail: Annotated[bool, typer.Option("--detail", help="Show every measurement.")] = False,
    json: options.Json = False,
) -> None:
    """List stored runs, oldest first.

    \b
    Example:
      station results --serial SN1 --detail
    """
    from station.cli.selecting import selection_from
    from station.cli.verdicts import remarks, show_measurements, show_verdict
    from station.runs import iso_time
    from station.store import Store

    selection = selection_from(serial, lot, since, until)
    rows, found = [], False
    with Store(db) as store:
        runs = store.runs(selection, measurements=json or detail, latest=last)
        for run in reversed(list(runs)) if last else runs:
            found = True
            if json:
                show_json(run.as_json())
            elif detail:
                show_verdict(run)
                show(f"  run {run.run_id}, started {iso_time(run.started_at)}")
                show_measurements(run)
            else:
                causes = [f"{channel} {cause}" for channel, cause in run.causes.items()]
                notes = "; ".join(filter(None, [*causes, run.error, *remarks(run)]))
                when = f"{run.started_at:%Y-%m-%d %H:%M:%S}"
                rows.append((when, run.serial, badge(run.verdict), run.lot or "", notes))
    if rows:
        show_table(("started (UTC)", "serial", "verdict", "lot", "notes"), rows)
    if not found:
        tell("No run matches.")
