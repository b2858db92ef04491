"""`drift`: checking the station against a golden board's earlier runs."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from station.cli import options
from station.cli.output import Status, finish, show, show_json, show_table, tell
from station.cli.run_filter import RunFilter
from station.cli.session import open_station
from station.cli.terminal import Terminal
from station.cli.verdicts import show_verdict, show_virtual_notice
from station.config.serials import EMPTY_SITE, clean_label, clean_serial
from station.errors import StationError
from station.reports.wording import plural, quantity, when
from station.runs import Run

if TYPE_CHECKING:
    from station.quality.drift import Change

_FEWEST_SHOWN, _MOST_SHOWN = 3, 24


def drift(
    sequence: options.SequenceFile,
    fixture: options.FixtureFile,
    serial: Annotated[str, Option("--serial", metavar="SN", help="The golden board.")],
    db: options.Db = options.DEFAULT_DB,
    since: Annotated[
        str | None, Option(metavar="DATE", help="Take the baseline from this date on, in UTC.")
    ] = None,
    site: Annotated[int, Option(metavar="N", min=1, help="The site that it is in.")] = 1,
    operator: options.Operator = None,
    limits: options.LimitsFile = None,
    allow_overdue: options.AllowOverdue = False,
    json: options.Json = False,
) -> None:
    """Retest a golden board, to see whether the station has drifted. If so, exit with 3.

    \b
    Example:
      station drift sequences/production.toml --fixture fixtures/virtual.toml --serial GOLD1
    """
    from station.quality.drift import RETESTS, changes_since, find_baseline
    from station.sequencer.plan import read_plan
    from station.store import Store

    plan = replace(read_plan(sequence, fixture, limits), purpose="drift", stop_on_failure=False)
    serial = clean_serial(serial, plan.fixture.serial_pattern)
    operator = clean_label(operator, "operator") if operator else None
    start = RunFilter(since=since).selection().since
    with Store(db) as store:
        baseline = find_baseline(store, serial, plan, start, site)

    retests, loading = [], [*[EMPTY_SITE] * (site - 1), serial]
    with open_station(plan, db, allow_overdue) as station:
        for run in Terminal(station, site).test_each(loading * RETESTS, operator=operator):
            if run.verdict == "ERROR":
                raise StationError(f"{serial}: {run.error}")
            retests.append(run)
        if station.stop.reason or retests[-1].verdict == "ABORTED":
            tell("Aborted, so nothing is known of drift.")
            finish(["ABORTED"])
        changes = changes_since(station.store, baseline, retests)
    if not changes:
        raise StationError(
            f"no measurement with a limit was made both now and in the baseline of {serial}. "
            "Check the bench with `station check`, or make a new baseline and give --since."
        )
    failed = [run for run in retests if run.failures]
    drifted = bool(failed) or changes[0].drifted
    if json:
        show_json(
            {
                "serial": serial,
                "drifted": drifted,
                "virtual": plan.fixture.virtual is not None,
                "baseline_run_ids": [run.run_id for run in baseline],
                "run_ids": [run.run_id for run in retests],
                "failed_runs": len(failed),
                "measurements": [asdict(each) | {"drifted": each.drifted} for each in changes],
            }
        )
    else:
        _show(drifted, baseline, failed, changes)
    raise Exit(Status.ERROR if drifted else Status.PASS)


def _show(drifted: bool, baseline: list[Run], failed: list[Run], changes: list[Change]) -> None:
    show_virtual_notice(baseline)
    moved = sum(each.drifted for each in changes)
    show(
        f"{'DRIFTED' if drifted else 'STEADY'}  {moved} of {len(changes)} measurements of "
        f"{baseline[0].serial} moved, against {plural(len(baseline), 'run')} "
        f"from {when(baseline[0].started_at)} UTC"
    )
    rows = [
        (
            *(f"{each.step} {each.name}", each.channel),
            *(quantity(value, each.unit) for value in (each.baseline, each.value)),
            *(quantity(v, each.unit, 3) for v in (each.value - each.baseline, each.allowed)),
            "DRIFT" if each.drifted else "",
        )
        for each in changes[: min(max(moved, _FEWEST_SHOWN), _MOST_SHOWN)]
    ]
    show_table(("largest changes", "", "baseline", "now", "change", "allowed", ""), rows, "  ")
    if failed:
        show("The board passed in its baseline, and failed now:")
        show_verdict(failed[-1])
    if drifted:
        show(
            "Check the cables, the fixture and the generator's calibration before testing boards. "
            "If a second golden board is steady, it is this board that has changed."
        )
