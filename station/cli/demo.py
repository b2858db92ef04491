"""`demo`: from a fixture and known-good boards to a tested lot, on the virtual bench."""

from pathlib import Path
from typing import Annotated

from typer import Option

from station.cli.options import DEFAULT_FALSE_REJECT_PCT
from station.cli.output import finish, show
from station.cli.session import open_station
from station.cli.terminal import Terminal
from station.cli.verdicts import show_verdict
from station.errors import StationError
from station.files import write_text
from station.runs import Run
from station.text import read_text
from station.workspace import write_workspace

_GOOD = [f"GOOD-{number:02}" for number in range(1, 31)]
_LOT = [f"SN-{number}" for number in range(1001, 1008)]
_SITES = 8
_FAULTS = {
    "SN-1002": ("ch2 part C3 2.0", "a capacitor of twice its value"),
    "SN-1004": ("ch5 missing-code 33", "one missing code of 4096"),
    "SN-1006": ("ch7 part R5 1.2", "a resistor that is one E12 step off"),
}


def demo(
    folder: Annotated[
        Path, Option("--dir", metavar="DIR", help="Where to leave the files.")
    ] = Path("station-demo"),
) -> None:
    """See the whole job done on a virtual bench, with no hardware.

    \b
    Example:
      station demo
    """
    from station.cli.learn_session import learn_on
    from station.learning.learner import Learner
    from station.learning.progress import PAGE, SEQUENCE
    from station.reports.run_plots import plot_failures
    from station.sequencer.plan import read_plan

    fixture, learned, db = _write_files(folder), folder / "learned", str(folder / "demo.db")
    show(f"1. Learn a test from a fixture of {_SITES} sites, and {len(_GOOD)} good virtual boards.")
    show(f"   station learn --fixture {fixture} --out {learned}\n")
    learner = None if (learned / SEQUENCE).exists() else Learner(fixture, learned)
    plan = learner.bare_plan if learner else read_plan(learned / SEQUENCE, fixture)
    with open_station(plan, db) as station:
        if learner:
            learn_on(station, learner, _GOOD, DEFAULT_FALSE_REJECT_PCT / 100, hands_off=True)
            station.change_plan(read_plan(learned / SEQUENCE, fixture))
        else:
            show("An earlier demo has done that.")

        show("\n2. Test a lot with it. The station is not told that these boards are faulty:")
        for serial, (fault, words) in _FAULTS.items():
            show(f"     {serial} has {words} ({fault})")
        show(f"   station run {learned / SEQUENCE} --fixture {fixture}\n")
        lot = []
        for run in Terminal(station, len(plan.fixture.site_numbers)).test_each(
            _LOT, operator="demo", lot="DEMO"
        ):
            show_verdict(run)
            lot.append(run)
        _stop_if_unfinished(lot)
        plot_failures(station.store, lot, folder / "failures.png")

    show(f"\n3. Look at {learned / PAGE} and {folder / 'failures.png'}, or list the runs:")
    show(f"   station results --db {db} --lot DEMO")


def _write_files(folder: Path) -> Path:
    """Write a workspace, and return a fixture beside its own that has the faulty boards."""
    write_workspace(folder)
    faults = "".join(f'{serial} = ["{fault}"]\n' for serial, (fault, _) in _FAULTS.items())
    virtual = read_text(folder / "fixtures/virtual.toml").replace("paced = true ", "paced = false")
    virtual = virtual.replace("\n[virtual]\n", f"\n[virtual]\nsites = {_SITES}\n")
    write_text(fixture := folder / "fixtures/demo.toml", virtual + faults)
    return fixture


def _stop_if_unfinished(runs: list[Run]) -> None:
    for run in runs:
        if run.verdict == "ERROR":
            raise StationError(f"{run.serial}: {run.error}")
    if len(runs) < len(_LOT) or runs[-1].verdict == "ABORTED":
        finish(["ABORTED"])
