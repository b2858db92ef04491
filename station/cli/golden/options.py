"""What the `golden` commands share: their options, and reading and saving a window."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from station.cli.output import activity, show, tell
from station.errors import InputError

if TYPE_CHECKING:
    from station.golden import Width, Window

WindowFile = Annotated[Path, Argument(metavar="WINDOW", help="A window file.")]
FalseRejects = Annotated[
    float | None,
    Option(metavar="PERCENT", help="The good boards that may be rejected.  [default: 0.1]"),
]
Sigmas = Annotated[float | None, Option(metavar="K", help="Use the mean ± K σ instead.")]
HalfWidth = Annotated[
    float | None, Option(metavar="LSB", help="Use the mean ± a fixed band instead.")
]
Envelope = Annotated[
    float | None, Option(metavar="LSB", help="Use the least and greatest, and a margin, instead.")
]
Step = Annotated[str | None, Option(metavar="NAME", help="The pulse step, if there are several.")]
Source = Annotated[
    str | None, Option(metavar="NAME", help="The netlist's voltage source, or node, to drive.")
]
Output = Annotated[
    str | None,
    Option("--output", metavar="NODE", help="The node that the converter reads, or a pair: P,N."),
]


@contextmanager
def simulating(what: str) -> Iterator[Callable[[int, int], None]]:
    with activity() as say:
        yield lambda done, total: say(f"Simulating {what} {done} of {total}")


def add_faults(window: Window, netlist: Path, source: str | None, output: str | None) -> Window:
    from station.spice.fault_simulation import simulator_for, with_faults
    from station.spice.netlist import read_netlist

    circuit = read_netlist(netlist, source, output)
    parts = [part for part in circuit.parts if not part.in_model]
    with simulating("fault") as progress:
        return with_faults(window, simulator_for(window, circuit), parts, progress)


def width_from(
    false_reject_pct: float | None, sigmas: float | None, band: float | None, envelope: float | None
) -> Width:
    from station import golden

    rate = None if false_reject_pct is None else false_reject_pct / 100
    kinds: tuple[type[Width], ...] = (
        golden.FalseRejectRate,
        golden.Sigmas,
        golden.FixedBand,
        golden.Envelope,
    )
    given = [
        kind(value)
        for kind, value in zip(kinds, (rate, sigmas, band, envelope), strict=True)
        if value is not None
    ]
    if len(given) > 1:
        raise InputError("Give only one of --false-reject-pct, --sigmas, --band and --envelope.")
    return given[0] if given else golden.FalseRejectRate()


def read_window(path: Path) -> Window:
    from station.golden import Window
    from station.text import read_text

    return Window.from_text(read_text(path), str(path))


def save_window(window: Window, out: Path) -> None:
    from station.files import write_text

    write_text(out, window.to_text())
    show(f"Wrote {out}")
    describe(window)


def describe(window: Window) -> None:
    from station.reports.window_text import describe_window

    for line in describe_window(window):
        show(f"  {line}")
    for warning in window.warnings:
        tell(f"Warning: {warning}.")
