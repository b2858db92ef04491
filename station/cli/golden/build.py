"""`golden build` and `golden check`: making a window, and judging capture files by it."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from station.cli import options
from station.cli.expansion import expand_database
from station.cli.file_options import FileOptions
from station.cli.golden import options as shared
from station.cli.golden.spice import spice
from station.cli.output import badge, counted, finish, show, show_json, tell
from station.errors import InputError


def build(
    *,
    out: options.Out,
    files: Annotated[
        list[Path] | None, Argument(metavar="[FILE]...", help="One pulse capture for each board.")
    ] = None,
    db: Annotated[
        str | None,
        Option(metavar="PATH", callback=expand_database, help="Use stored runs, not files."),
    ] = None,
    lot: options.Lot = None,
    serial: options.Serials = None,
    step: shared.Step = None,
    pool_channels: Annotated[
        bool, Option("--pool-channels", help="All channels share one design.")
    ] = False,
    netlist: Annotated[
        Path | None, Option(metavar="FILE", help="A channel's netlist, to name wrong parts by.")
    ] = None,
    source: shared.Source = None,
    output: shared.Output = None,
    widths: shared.WidthOptions,
    reading: FileOptions,
    level: options.Level = None,
    frame_samples: options.FrameSamples = options.DEFAULT_FRAME_SAMPLES,
) -> None:
    """Build a window from known-good boards: their stored runs, or their capture files.

    \b
    Example:
      station golden build --db boards.db --lot GOLDEN --pool-channels --out limits/board.json
    """
    from station.spice.raw_file import is_raw

    width = widths.width()
    if bool(files) == bool(db):
        raise InputError("Give either capture files or --db, and not both.")
    is_usual_frame = level is None and frame_samples == options.DEFAULT_FRAME_SAMPLES
    has_file_options = reading != FileOptions() or not is_usual_frame
    if files and all(map(is_raw, files)):
        if netlist or has_file_options:
            raise InputError("For .raw files, 'station golden spice' has the options. Use it.")
        spice(files, out, widths, output=output)
        return
    if (source or output) and not netlist:
        raise InputError("--source and --output are places in a netlist, and need --netlist.")
    if db:
        from station.learning.windows.from_runs import boards_from_runs
        from station.store import Selection, Store

        if has_file_options:
            raise InputError("Stored runs have their own conditions. Leave out the file options.")
        with Store(db) as store:
            candidates = boards_from_runs(store, Selection(serials=serial or (), lot=lot), step)
    else:
        from station.learning.windows.from_files import PulseFile, boards_from_files, measure_alike

        if lot or serial or step:
            raise InputError("--lot, --serial and --step choose stored runs, and need --db.")

        def measure_all(period_samples: float | None) -> list[PulseFile]:
            return [
                PulseFile.measure(
                    str(file), reading.read(file), frame_samples, level, period_samples
                )
                for file in counted(files or [], "Reading file")
            ]

        candidates = boards_from_files(measure_alike(measure_all))
    for reason in candidates.left_out:
        tell(f"Left out: {reason}.")
    window = candidates.window(width, pool_channels=pool_channels)
    if netlist:
        window = shared.add_faults(window, netlist, source, output)
    shared.save_window(window, out, candidates.warnings)


def check(
    window_file: shared.WindowFile,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="One pulse capture a board.")],
    reading: FileOptions,
    json: options.Json = False,
) -> None:
    """Check capture files against a window.

    \b
    Example:
      station golden check limits/board.json board-17.csv --fs 48800
    """
    from station.learning.windows.from_files import PulseFile

    window = shared.read_window(window_file)
    frame_samples, level = window.conditions.frame_samples, window.conditions.level
    period_samples = window.conditions.period_samples
    boards = []
    for file in counted(files, "Reading file"):
        board = PulseFile.measure(
            str(file), reading.read(file), frame_samples, level, period_samples
        )
        board.refuse_unless_fit_for(window, all_channels=not reading.channel)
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
