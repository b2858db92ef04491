"""`run` and `check`: testing boards, and proving the bench first."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from station.cli import options
from station.cli.output import badge, finish, show, show_json, tell
from station.cli.session import open_station
from station.cli.terminal import Terminal, read_batch
from station.cli.verdicts import headline, show_verdict, warning_lines
from station.config.serials import optional_label
from station.errors import InputError, StationError
from station.runs import Run

if TYPE_CHECKING:
    from station.history.shipping import Fitness
    from station.sequencer.capture_keeper import CaptureKeeper
    from station.sequencer.plan import Plan
    from station.store import Store


def run(
    sequence: options.SequenceFile,
    fixture: options.FixtureFile,
    serial: options.Serials = None,
    serials: options.SerialsFile = None,
    db: options.Db = options.DEFAULT_DB,
    operator: options.Operator = None,
    lot: options.Lot = None,
    limits: options.LimitsFile = None,
    golden: options.Golden = False,
    stop_on_failure: options.StopOnFailure = False,
    allow_overdue: options.AllowOverdue = False,
    allow_new_serial: Annotated[
        bool,
        typer.Option(
            "--allow-new-serial",
            help="Test a board whose uid is stored under another serial number, and record it.",
        ),
    ] = False,
    keep_captures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save each board's raw captures, for `station analyze`."),
    ] = None,
    trace: options.TraceFile = None,
    json: options.Json = False,
) -> None:
    """Test boards, and store their verdicts. With no serial numbers, ask for scans.

    \b
    Example:
      station run sequences/production.toml --fixture fixtures/virtual.toml --serial SN1
    """
    from station.api import TooManyErrorsError
    from station.sequencer.capture_keeper import CaptureKeeper
    from station.sequencer.plan import read_plan

    plan = read_plan(sequence, fixture, limits, golden=golden, stop_on_failure=stop_on_failure)
    sites = len(plan.fixture.site_numbers)
    batch = read_batch(serial, serials, plan.fixture.serial_pattern, sites)
    operator, lot = optional_label(operator, "operator"), optional_label(lot, "lot")
    keeper = CaptureKeeper(keep_captures) if keep_captures else None

    verdicts: set[str] = set()
    shown: Counter[str] = Counter()
    with open_station(plan, db, allow_overdue, trace) as station:
        for line in warning_lines(plan.warnings):
            (tell if json else show)(line)
        terminal = Terminal(station, sites)
        try:
            for result in terminal.test_each(
                terminal.loaded(batch) if batch else terminal.scans(),
                attended=terminal.changes_boards if batch else terminal.is_interactive,
                operator=operator,
                lot=lot,
                allow_new_serial=allow_new_serial,
                keeper=keeper,
            ):
                verdicts.add(str(result.verdict))
                folder = _save_captures(keeper, result) if keeper else None
                if json:
                    show_json(result.as_json() | ({"captures": folder} if keeper else {}))
                    if result.error:
                        tell(f"{result.verdict} {result.serial}: {result.error}")
                else:
                    show_verdict(result, already_said=plan.warnings, names_site=sites > 1)
                    if folder:
                        show(f"  captures: {folder}")
                _settle_standing(station.store, terminal, result, json)
                shown[headline(result)] += 1
        except TooManyErrorsError as error:
            tell(str(error))
    if shown.total() > 1:
        tell(f"{shown.total()} boards: {', '.join(f'{n} {v}' for v, n in shown.items())}")
    if station.stop.reason:
        finish(["ABORTED"])
    if not verdicts:
        raise InputError("No board was tested. Give --serial or --serials, or scan a board.")
    finish(verdicts)


def _settle_standing(store: "Store", terminal: Terminal, result: Run, json: bool) -> None:
    """Say what a verdict does not, and let an operator confirm a board that is in doubt."""
    from station.history.shipping import confirm_identity, fitness

    def say(board: "Fitness") -> None:
        has_no_verdict = result.error and result.purpose == "production"
        stands = f"The board stands as {board.standing}." if has_no_verdict else ""
        for line in filter(None, (board.notice, stands, *board.remarks)):
            if json:
                tell(f"{headline(result)} {result.serial}: {line}")
            else:
                show(f"  {line}")

    say(board := fitness(store, result))
    if not board.needs_confirmation:
        return
    question = f"Read the label of the board that was tested. Is it {result.serial}?"
    if terminal.is_interactive and terminal.agrees(question):
        confirm_identity(store, result.run_id, result.operator)
        result.standing = (board := fitness(store, result)).standing
        (tell if json else show)(f"{badge(headline(result))}  {result.serial}  (confirmed)")
        say(board)
    else:
        tell(f"Put {result.serial} in and test it again. If it was in, use `station confirm`.")


def _save_captures(keeper: "CaptureKeeper", result: Run) -> str | None:
    try:
        folder = keeper.save(result)
    except StationError as error:
        tell(f"Warning: {error}")
        return None
    return str(folder) if folder else None


def check(
    fixture: options.FixtureFile,
    sequence: Annotated[
        Path | None, typer.Argument(metavar="[SEQUENCE]", help="The sequence file.")
    ] = None,
    limits: options.LimitsFile = None,
    golden: options.Golden = False,
    files_only: Annotated[
        bool, typer.Option("--files-only", help="Check the files, and leave the instruments alone.")
    ] = False,
    allow_overdue: options.AllowOverdue = False,
    trace: options.TraceFile = None,
) -> None:
    """Prove the files and the bench before a shift, with a good board in the fixture.

    With no sequence, show what each channel reads of a small signal.

    \b
    Examples:
      station check --fixture fixtures/virtual.toml
      station check sequences/production.toml --fixture fixtures/virtual.toml
    """
    from station.config.model import read_document
    from station.sequencer.plan import bare_plan, read_plan

    if sequence:
        _show_files(plan := read_plan(sequence, fixture, limits, golden=golden))
    elif limits or golden:
        raise InputError("--limits and --golden need a sequence. Give one, or leave them out.")
    else:
        plan = bare_plan(read_document(fixture))
        show("ok  the fixture can be read")
    if files_only:
        return
    has_warnings = False
    with open_station(plan, None, allow_overdue, trace) as station:
        for found in station.check(Terminal(station).ask):
            show(f"warning: {found.text}" if found.is_warning else f"ok  {found.text}")
            has_warnings |= found.is_warning
    where = ", on a virtual bench" if plan.fixture.virtual else ""
    if has_warnings:
        show("If this board is a good one, mend what the warnings name before you test.")
    elif sequence:
        show(f"The station is ready{where}.")
    else:
        show(f"Every channel follows the generator{where}.")


def _show_files(plan: "Plan") -> None:
    from station.sequencer.source_limits import accuracy_warnings

    limited = sum(len(each) for planned in plan.steps for each in planned.limits.values())
    windows = sum(len(planned.criteria) for planned in plan.steps)
    show(f"ok  the files agree: {len(plan.steps)} steps, {limited} limits, {windows} window(s)")
    warnings = plan.warnings.copy()
    for planned in plan.steps:
        warnings += accuracy_warnings(planned.step.name, planned.source_limits)
    for line in warning_lines(warnings):
        show(line)
