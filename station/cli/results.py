"""`results`: listing stored runs."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated

import typer

from station.cli import options
from station.cli.output import badge, show, show_json, show_table, tell
from station.cli.run_filter import RunFilter
from station.cli.verdicts import remarks, show_measurements, show_verdict
from station.reports.wording import note_text, when
from station.runs import Run, iso_time

_SHOWN_IF_THEY_VARY = ("product", "stage", "site")
_LABELS = ("product", "revision", "stage", "site", "lot", "station", "operator", "uid")


def results(
    *,
    db: options.Db = options.DEFAULT_DB,
    run_filter: RunFilter,
    last: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only the latest runs.")
    ] = None,
    detail: Annotated[bool, typer.Option("--detail", help="Show every measurement.")] = False,
    json: options.Json = False,
) -> None:
    """List stored runs, oldest first. With --serial, end with the board's standing.

    \b
    Example:
      station results --serial SN1 --detail
    """
    from station.cli.standings import show_standings
    from station.history.shipping import with_standings
    from station.store import Store

    selection = run_filter.selection()
    rows, found = [], False
    with Store(db) as store:
        runs = store.runs(selection, measurements=json or detail, latest=last)
        if last:
            runs = reversed(latest := list(runs))
            selection = replace(selection, run_ids=[run.run_id for run in latest])
        for run in with_standings(store, selection, runs) if json else runs:
            found = True
            if json:
                show_json(run.as_json())
            elif detail:
                _show_detail(run)
            else:
                rows.append(_row(run))
        if rows:
            _show_rows(rows)
        if not found:
            tell("No run matches.")
        if not json:
            show_standings(store, selection.serials)


def _show_detail(run: Run) -> None:
    show_verdict(run)
    show(f"  run {run.run_id}, started {iso_time(run.started_at)}")
    labels = ((name, getattr(run, name)) for name in _LABELS)
    show("  " + ", ".join(f"{name} {value}" for name, value in labels if value))
    for line in _note_lines(run):
        show(f"  {line}")
    show_measurements(run)


def _row(run: Run) -> dict[str, str]:
    causes = [f"{channel} {cause}" for channel, cause in run.causes.items()]
    return {
        "started (UTC)": when(run.started_at),
        "serial": run.serial,
        "verdict": badge(run.verdict),
        "lot": run.lot or "",
        **{name: str(getattr(run, name) or "") for name in _SHOWN_IF_THEY_VARY},
        "run": run.run_id[:8],
        "notes": "; ".join(filter(None, [*causes, run.error, *remarks(run), *_note_lines(run)])),
    }


def _show_rows(rows: list[dict[str, str]]) -> None:
    constant = [name for name in _SHOWN_IF_THEY_VARY if len({row[name] for row in rows}) == 1]
    heading = [name for name in rows[0] if name not in constant]
    show_table(heading, ([row[name] for name in heading] for row in rows))


def _note_lines(run: Run) -> Iterable[str]:
    return (f"note: {note_text(note)}" for note in run.notes)
