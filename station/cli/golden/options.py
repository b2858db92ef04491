"""What the `golden` commands share: their options, and reading and saving a window."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from station.cli.output import activity, show, tell
from station.errors import InputError
from station.files import write_text
from station.text import read_text

if TYPE_CHECKING:
    from station.golden import Width, Window

WindowFile = Annotated[Path, Argument(metavar="WINDOW", help="A window file.")]
Step = Annotated[str | None, Option(metavar="NAME", help="The pulse step, if there are several.")]
Source = Annotated[
    str | None, Option(metavar="NAME", help="The netlist's voltage source, or node, to drive.")
]
Output = Annotated[
    str | None,
    Option("--output", metavar="NODE", help="The node that the converter reads, or a pair: P,N."),
]


@dataclass(frozen=True)
class WidthOptions:
    """Each field is an option of the commands that build a window."""

    false_reject_pct: Annotated[
        float | None,
        Option(metavar="PERCENT", help="The good boards that may be rejected.  [default: 0.1]"),
    ] = None
    sigmas: Annotated[float | None, Option(metavar="K", help="Use the mean ± K σ instead.")] = None
    band: Annotated[
        float | None, Option(metavar="LSB", help="Use the mean ± a fixed band instead.")
    ] = None
    envelope: Annotated[
        float | None,
        Option(metavar="LSB", help="Use the least and greatest, and a margin, instead."),
    ] = None

    def width(self) -> Width:
        from station.golden import Envelope, FalseRejectRate, FixedBand, Sigmas

        values: dict[type[Width], float | None] = {
            FalseRejectRate: None if self.false_reject_pct is None else self.false_reject_pct / 100,
            Sigmas: self.sigmas,
            FixedBand: self.band,
            Envelope: self.envelope,
        }
        given = [kind(value) for kind, value in values.items() if value is not None]
        if len(given) > 1:
            raise InputError(
                "Give only one of --false-reject-pct, --sigmas, --band and --envelope."
            )
        return given[0] if given else FalseRejectRate()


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


def read_window(path: Path) -> Window:
    from station.golden import Window

    return Window.from_text(read_text(path), str(path))


def save_window(window: Window, out: Path, warnings: Iterable[str]) -> None:
    """Write and describe a window. `warnings` are about the boards that it was built from."""
    write_text(out, window.to_text())
    show(f"Wrote {out}")
    describe(window, warnings)


def describe(window: Window, more_warnings: Iterable[str] = ()) -> None:
    from station.reports.window_text import describe_window

    for line in describe_window(window):
        show(f"  {line}")
    for warning in (*window.warnings, *more_warnings):
        tell(f"Warning: {warning}.")
