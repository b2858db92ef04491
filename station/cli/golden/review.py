"""`golden coverage`, `golden show` and `golden compare`: what to look at before a release."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from station.cli import options, output
from station.cli.golden import options as shared
from station.errors import InputError

if TYPE_CHECKING:
    from station.golden import Window

_PLOTTED_CHANNELS = 16

PlotFile = Annotated[
    Path | None,
    Option(
        "--out",
        "--plot",
        metavar="FILE",
        help="The .png, .svg or .pdf to draw.  [default: named after the window]",
    ),
]


def coverage(
    window_file: shared.WindowFile,
    netlist: Annotated[
        Path | None,
        Argument(metavar="[NETLIST]", help="Not needed if the window was built with one."),
    ] = None,
    source: shared.Source = None,
    output_node: shared.Output = None,
    json: options.Json = False,
) -> None:
    """Tabulate how often a window catches each single-part fault.

    \b
    Example:
      station golden coverage limits/board.json fixtures/board.cir
    """
    from station.golden.faults import FAULTS

    window = shared.read_window(window_file)
    if netlist:
        window = shared.add_faults(window, netlist, source, output_node)
    if not window.faults:
        raise InputError(f"{window_file} was built without a netlist. Give one after it.")
    caught = window.faults.coverage(window.bands)
    for line in window.faults.unsimulated():
        output.tell(f"Warning: {line}.")
    if json:
        for part, shares in caught.items():
            percents = {k: None if v is None else round(100 * v, 1) for k, v in shares.items()}
            output.show_json({"part": part, "caught_pct": percents})
        return
    columns = [[shares[fault] for shares in caught.values()] for fault in FAULTS]
    known = [[share for share in column if share is not None] for column in columns]
    rows = [[part, *map(_percent, shares.values())] for part, shares in caught.items()]
    rows.append(["all", *(_percent(sum(each) / len(each) if each else None) for each in known)])
    output.show_table(["caught", *FAULTS], rows)


def show(
    window_file: shared.WindowFile, out: PlotFile = None, channel: options.Channels = None
) -> None:
    """Describe a window, and plot it with its population.

    \b
    Example:
      station golden show limits/board.json --out board.png
    """
    from station.reports.window_plots import plot_window

    window = shared.read_window(window_file)
    out = out or Path(f"{window_file.stem}.png")
    one_of_each = {window.band(name): name for name in _channels(window, channel)}
    plot_window(window, list(one_of_each.values())[:_PLOTTED_CHANNELS], window_file.name, out)
    output.show(str(window_file))
    shared.describe(window)
    output.show(f"Wrote {out}")


def compare(
    first_file: Annotated[Path, Argument(metavar="WINDOW", help="A window file.")],
    second_file: Annotated[Path, Argument(metavar="OTHER", help="Another, of the same board.")],
    out: PlotFile = None,
    channel: options.Channels = None,
) -> None:
    """Plot two windows together, and judge the population of each by the other.

    \b
    Example:
      station golden compare limits/spice.json limits/board.json --out both.png
    """
    from station.reports.window_plots import plot_comparison
    from station.reports.window_text import describe_comparison

    if first_file == second_file:
        raise InputError(f"{first_file} is given twice. Give two windows.")
    first, second = shared.read_window(first_file), shared.read_window(second_file)
    channels = _channels(second if first.pooled else first, channel)
    try:
        first.refuse_other(second.conditions, channels)
    except InputError as error:
        raise InputError(f"{first_file} cannot be compared with {second_file}. {error}") from None
    windows = {str(first_file): first, str(second_file): second}
    out = out or Path(f"{first_file.stem}-{second_file.stem}.png")
    title = f"{first_file.name} and {second_file.name}"
    plot_comparison(windows, channels[:_PLOTTED_CHANNELS], title, out)
    for line in describe_comparison(windows, channels):
        output.show(line)
    output.show(f"Wrote {out}")


def _channels(window: Window, chosen: list[str] | None) -> list[str]:
    channels = chosen or list(window.channels)
    return channels[:1] if window.pooled else channels


def _percent(share: float | None) -> str:
    """Format a fraction as a percentage, rounded down so that 100 % means that none escaped."""
    return "    ?" if share is None else f"{int(100 * share + 1e-9):3} %"
