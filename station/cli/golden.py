"""`golden build` and `golden check`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from station.cli import options
from station.cli.analyze import read
from station.cli.output import badge, counted, finish, show, show_json, tell
from station.errors import InputError

if TYPE_CHECKING:
    from station.golden import Width, Window

WindowFile = Annotated[Path, Argument(metavar="WINDOW", help="A window file.")]
FalseRejects = Annotated[
    float | None,
    Option(metavar="PERCENT", help="The good boards that may be rejected.  [default: 0.1]"),
]
Sigmas = Annotated[float | None, Option(metavar="K", help="Use the mean ± K σ instead.")]
Band = Annotated[float | None, Option(metavar="LSB", help="Use the mean ± a fixed band instead.")]
Envelope = Annotated[
    float | None, Option(metavar="LSB", help="Use the least and greatest, and a margin, instead.")
]


def build(
    out: options.Out,
    files: Annotated[
        list[Path] | None, Argument(metavar="[FILE]...", help="One pulse capture for each board.")
    ] = None,
    db: Annotated[str | None, Option(metavar="PATH", help="Use stored runs, not files.")] = None,
    lot: options.Lot = None,
    serial: options.Serials = None,
    step: Annotated[str | None, Option(help="The pulse step, if the runs have several.")] = None,
    pool_channels: Annotated[
        bool, Option("--pool-channels", help="All channels share one design.")
    ] = False,
    false_reject_pct: FalseRejects = None,
    sigmas: Sigmas = None,
    band: Band = None,
    envelope: Envelope = None,
    fs: options.Rate = None,
    bits: options.Bits = None,
    coding: options.CodingOption = None,
    channel: options.Channels = None,
    level: options.Level = None,
    frame_samples: options.FrameSamples = 64,
) -> None:
    """Build a window from known-good boards: their stored runs, or their capture files.

    \b
    Example:
      station golden build --db boards.db --lot GOLDEN --pool-channels --out limits/board.json
    """
    from station.golden import build_window

    width = width_from(false_reject_pct, sigmas, band, envelope)
    if bool(files) == bool(db):
        raise InputError("Give either capture files or --db, and not both.")
    if db:
        from station.engineering.golden_runs import boards_from_runs
        from station.store import Selection, Store

        if fs or bits or coding or channel or level is not None or frame_samples != 64:
            raise InputError("Stored runs have their own conditions. Leave out the file options.")
        with Store(db) as store:
            gathered = boards_from_runs(store, Selection(serials=serial or (), lot=lot), step)
    else:
        from station.engineering.golden_files import PulseFile, boards_from_files

        if lot or serial or step:
            raise InputError("--lot, --serial and --step choose stored runs, and need --db.")
        gathered = boards_from_files(
            [
                PulseFile.measure(
                    str(file), read(file, fs, bits, coding, channel), frame_samples, level
                )
                for file in counted(files or [], "Reading file")
            ]
        )
    for reason in gathered.left_out:
        tell(f"Left out: {reason}.")
    window = build_window(
        gathered.boards, pool_channels=pool_channels, width=width, source=gathered.source
    )
    save_window(window, out)


def check(
    window_file: WindowFile,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="One pulse capture a board.")],
    fs: options.Rate = None,
    bits: options.Bits = None,
    coding: options.CodingOption = None,
    channel: options.Channels = None,
    json: options.Json = False,
) -> None:
    """Check capture files against a window.

    \b
    Example:
      station golden check limits/board.json board-17.csv --fs 48800
    """
    from station.engineering.golden_files import PulseFile

    window = read_window(window_file)
    frame_samples, level = window.conditions.frame_samples, window.conditions.level
    boards = []
    for file in counted(files, "Reading file"):
        board = PulseFile.measure(
            str(file), read(file, fs, bits, coding, channel), frame_samples, level
        )
        board.refuse_unless_fit_for(window, all_channels=not channel)
        boards.append(board)
    results = [board.check(window) for board in boards]
    for result in results:
        if json:
            show_json(result)
            continue
        show(f"{badge(result['verdict'])}  {result['file']}")
        for each in result["channels"]:
            if each["verdict"] != "PASS":
                ratios = [
                    f"{test} {ratio:.2f} times its limit"
                    for test in each["tripped"]
                    if (ratio := each.get(f"{test}_ratio"))
                ]
                show(f"  {each['name']}: {'; '.join([each['cause'], *ratios])}")
    finish(result["verdict"] for result in results)


def width_from(
    false_reject_pct: float | None, sigmas: float | None, band: float | None, envelope: float | None
) -> Width:
    from station import golden

    rate = None if false_reject_pct is None else false_reject_pct / 100
    kinds: tuple[type[Width], ...] = (
        golden.FalseRejectRate,
        golden.Sigmas,
        golden.Band,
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
    from station.reports.window_text import describe_window

    write_text(out, window.to_text())
    show(f"Wrote {out}")
    for line in describe_window(window):
        show(f"  {line}")


COMMANDS = (build, check)
