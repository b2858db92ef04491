"""`init` and `sim`: writing the files to start from, and serving a virtual bench."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from station.cli import options
from station.cli.output import show, show_json, tell
from station.errors import InputError
from station.workspace import FIRMWARE_BOARD, write_workspace

VirtualBoard = Literal[
    "reference", "mcu", "audio", "daq", "load-cell", "industrial", "digitiser", "biopotential"
]
BoardOption = Annotated[VirtualBoard, Option("--board", help="The kind of virtual board.")]


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write.")],
    board: BoardOption = "reference",
) -> None:
    """Write a sequence, limits and fixtures to start from, and with `--board mcu` firmware too.

    \b
    Examples:
      station init my-station
      station init my-daq --board daq
    """
    for path in write_workspace(folder, board):
        show(str(path))
    show(f"\nIn {folder}, test a virtual board with:")
    show("  station run sequences/production.toml --fixture fixtures/virtual.toml --serial SN1")
    show("Or have a test made from good boards:")
    show("  station learn --fixture fixtures/virtual.toml --out learned")
    if board == FIRMWARE_BOARD:
        show("\nFor real boards, firmware/adc_board holds an Arduino sketch. Upload it, put your")
        show("addresses in fixtures/arduino.toml, and learn with that fixture. For any other")
        show("microcontroller, add adc_station.c and adc_station.h from there to your firmware.")


def sim(
    board: BoardOption = "reference",
    generator: Annotated[
        str, Option(metavar="MODEL", help="Or rigol-dg1000z, siglent-sdg, tektronix-afg3000.")
    ] = "keysight-33500",
    daq: Annotated[
        str | None,
        Option(
            metavar="MODEL",
            help="In place of the board's own firmware: scpi-board, custom-binary, custom-text, "
            "iio, iio-no-os, keysight-u2300 or keysight-u2300-lf.",
        ),
    ] = None,
    link: Annotated[
        str | None,
        Option(help="Reach the board by serial, socket or visa, if not as it usually is."),
    ] = None,
    serial: Annotated[str, Option(metavar="SN", help="Decides the board's parts.")] = "SN1",
    fault: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="A fault, such as 'ch2 dead'. Can be repeated."),
    ] = None,
    pacing: Annotated[bool, Option(help="Let a capture take its real time.")] = True,
    json: options.Json = False,
) -> None:
    """Serve a virtual bench on this computer, until stopped.

    \b
    Example:
      station sim --fault "ch2 part C3 2.0"
    """
    from station.sim import BenchOptions, check_fault, serve

    try:
        bench = BenchOptions(generator=generator, daq=daq, link=link, paced=pacing, board=board)
        for text in fault or ():
            check_fault(text, bench.channels, bench.board)
    except ValueError as error:
        raise InputError(str(error)) from None

    def announce(addresses: dict[str, str]) -> None:
        if json:
            show_json(addresses)
        else:
            show("\n".join(f"{role:10} {address}" for role, address in addresses.items()))
        tell("Serving. Stop with Ctrl-C.")

    serve(bench, serial, fault or (), announce)
