"""`run` and `check`."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli import options
from station.cli.output import activity, finish, show, show_json, tell
from station.cli.session import open_station, open_store_for_testing, read_plan
from station.errors import InputError

if TYPE_CHECKING:
    from station.runs import Run
    from station.sequencer.station import Station
    from station.store import Store

_ERRORS_IN_A_ROW = 3


def run(
    sequence: options.SequenceFile,
    fixture: options.FixtureFile,
    serial: options.Serials = None,
    serials: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file of serial numbers, one a line.")
    ] = None,
    db: options.Db = options.DEFAULT_DB,
    operator: options.Operator = None,
    lot: options.Lot = None,
    limits: options.LimitsFile = None,
    golden: options.Golden = False,
    stop_on_failure: options.StopOnFailure = False,
    allow_overdue: options.AllowOverdue = False,
    trace: options.TraceFile = None,
    json: options.Json = False,
) -> None:
    """Test boards, and store their verdicts. With no serial numbers, ask for scans.

    \b
    Example:
      station run sequences/production.toml --fixture fixtures/virtual.toml --serial SN1
    """
    from station.cli.verdicts import show_verdict
    from station.config.serials import clean_serial, optional_label, read_serials

    plan = read_plan(sequence, fixture, limits, golden, stop_on_failure)
    pattern = plan.fixture.serial_pattern
    batch = [clean_serial(text, pattern) for text in serial or ()]
    batch += read_serials(serials, pattern) if serials else []
    operator, lot = optional_label(operator, "operator"), optional_label(lot, "lot")

    verdicts: Counter[str] = Counter()
    errors_in_a_row = 0
    # Someone who is scanning sees each error, and can mend the bench and go on.
    watched = not batch and bool(sys.stdin and sys.stdin.isatty())
    with open_station(plan, allow_overdue, trace) as station, open_store_for_testing(db) as store:
        for result in test_each(station, store, batch or _scans(station), operator, lot):
            show_json(result.as_json()) if json else show_verdict(result)
            if json and result.error:
                tell(f"{result.verdict} {result.serial}: {result.error}")
            verdicts[str(result.verdict)] += 1
            errors_in_a_row = errors_in_a_row + 1 if result.verdict == "ERROR" else 0
            if (
                errors_in_a_row == _ERRORS_IN_A_ROW
                and verdicts.total() != len(batch)
                and not watched
            ):
                left = len(batch) - verdicts.total() if batch else "any others"
                tell(f"Stopped after {errors_in_a_row} errors in a row, with {left} not tested.")
                break
    if verdicts.total() > 1:
        tell(f"{verdicts.total()} boards: {', '.join(f'{n} {v}' for v, n in verdicts.items())}")
    if station.stop.reason:
        finish(["ABORTED"])
    if not verdicts:
        raise InputError("No board was tested. Give --serial or --serials, or scan a board.")
    finish(verdicts)


def check(
    sequence: options.SequenceFile,
    fixture: options.FixtureFile,
    limits: options.LimitsFile = None,
    golden: options.Golden = False,
    files_only: Annotated[
        bool, typer.Option("--files-only", help="Check the files, and leave the instruments alone.")
    ] = False,
    allow_overdue: options.AllowOverdue = False,
    trace: options.TraceFile = None,
) -> None:
    """Prove the files and the bench before a shift, with a good board in the fixture.

    \b
    Example:
      station check sequences/production.toml --fixture fixtures/virtual.toml
    """
    from station.sequencer.checkup import check_station

    plan = read_plan(sequence, fixture, limits, golden)
    limited = sum(len(each) for planned in plan.steps for each in planned.limits.values())
    windows = sum(planned.window is not None for planned in plan.steps)
    show(f"ok  the files agree: {len(plan.steps)} steps, {limited} limits, {windows} window(s)")
    if not files_only:
        with open_station(plan, allow_overdue, trace) as station:
            for line in check_station(station):
                show(f"ok  {line}")
        show("The station is ready" + ", on a virtual bench" * bool(plan.fixture.virtual) + ".")


def test_each(
    station: Station, store: Store, serials: Iterable[str], operator: str | None, lot: str | None
) -> Iterator[Run]:
    for serial in serials:
        if station.stop.reason:
            return
        with activity() as say:
            result = station.test(serial, store, operator=operator, lot=lot, on_step=say)
        yield result


def _scans(station: Station) -> Iterator[str]:
    from station.config.serials import clean_serial

    while sys.stdin and not station.stop.reason:
        tell("Scan a serial number, or type quit:")
        with station.stop.interruptible():
            line = sys.stdin.buffer.readline().decode(sys.stdin.encoding, errors="replace")
        if not line or line.strip().lower() == "quit":
            return
        try:
            yield clean_serial(line, station.plan.fixture.serial_pattern)
        except InputError as error:
            tell(str(error))
