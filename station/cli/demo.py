"""`demo`: from known-good boards to a tested lot, on the virtual bench."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from station.cli.golden.options import read_window, save_window
from station.cli.output import counted, finish, show
from station.cli.session import open_station
from station.cli.terminal import Terminal
from station.errors import StationError

if TYPE_CHECKING:
    from station.runs import Run

_GOLDEN = [f"GOLD-{number:02}" for number in range(1, 31)]
_LOT = [f"SN-{number}" for number in range(1001, 1008)]
_FAULTS = {
    "SN-1002": "ch2 part C3 2.0",
    "SN-1004": "ch5 missing-code 33",
    "SN-1006": "ch7 part R5 1.2",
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
    from station.cli.verdicts import show_verdict
    from station.golden import build_window
    from station.golden.stored_runs import boards_from_runs
    from station.reports.run_plots import plot_failures
    from station.sequencer.plan import read_plan
    from station.store import Selection

    sequence, fixture, limits = _write_files(folder)
    db = str(folder / "demo.db")
    show(f"1. Capture the pulse response of {len(_GOLDEN)} known-good virtual boards.")
    plan = read_plan(sequence, fixture, limits, golden=True)
    # A window needs only the pulse step, which comes first.
    with open_station(replace(plan, steps=plan.steps[:1]), db) as station:
        golden = list(station.test_each(counted(_GOLDEN, "Board"), operator="demo", lot="GOLDEN"))
        _stop_if_unfinished(golden, _GOLDEN)
        candidates = boards_from_runs(station.store, Selection(lot="GOLDEN"))

    show("\n2. Build a golden window from them.")
    window = build_window(candidates.boards, pool_channels=True, source=candidates.source)
    # The shipped window has the simulated faults that name parts, so ngspice is not needed.
    faults = read_window(folder / "limits/virtual-board.window.json").faults
    save_window(replace(window, faults=faults), folder / "limits/demo.window.json")

    show("\n3. Test a lot. The station is not told that these boards are faulty:")
    show("\n".join(f"  {serial}: {fault}" for serial, fault in _FAULTS.items()) + "\n")
    lot = []
    with open_station(read_plan(sequence, fixture, limits), db) as station:
        for run in Terminal(station).test_each(_LOT, operator="demo", lot="DEMO"):
            show_verdict(run)
            lot.append(run)
        _stop_if_unfinished(lot, _LOT)
        plot_failures(station.store, lot, folder / "failures.png")
    show(f"\n4. Look at {folder / 'failures.png'}, or list the runs:")
    show(f"  station results --db {db}")


def _write_files(folder: Path) -> tuple[Path, Path, Path]:
    """Write a workspace, and beside its files a fixture and limits for the demonstration."""
    from station.files import write_text
    from station.text import read_text
    from station.workspace import write_workspace

    write_workspace(folder)
    fixture, limits = folder / "fixtures/demo.toml", folder / "limits/demo.toml"
    faults = "".join(f'{serial} = ["{fault}"]\n' for serial, fault in _FAULTS.items())
    virtual = read_text(folder / "fixtures/virtual.toml")
    write_text(fixture, virtual.replace("paced = true ", "paced = false") + faults)
    production = read_text(folder / "limits/production.toml")
    write_text(limits, production.replace("virtual-board.window", "demo.window"))
    return folder / "sequences/production.toml", fixture, limits


def _stop_if_unfinished(runs: "list[Run]", serials: list[str]) -> None:
    for run in runs:
        if run.verdict == "ERROR":
            raise StationError(f"{run.serial}: {run.error}")
    if len(runs) < len(serials) or runs[-1].verdict == "ABORTED":
        finish(["ABORTED"])
