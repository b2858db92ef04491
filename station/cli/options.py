"""The arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from station.cli.expansion import expand_database

DEFAULT_FRAME_SAMPLES = 64
DEFAULT_DB = "boards.db"
DEFAULT_FALSE_REJECT_PCT = 0.3


def finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise BadParameter("give a finite number.")
    return value


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise BadParameter("give a number above zero.")
    return value


Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Db = Annotated[
    str,
    Option(
        "--db",
        metavar="PATH",
        callback=expand_database,
        help="The board database: a file, or to read, a URL.",
    ),
]
Serials = Annotated[
    list[str] | None, Option("--serial", metavar="SN", help="A serial number. Can be repeated.")
]
SerialsFile = Annotated[
    Path | None, Option("--serials", metavar="FILE", help="A file of serial numbers, one a line.")
]
Lot = Annotated[str | None, Option("--lot", metavar="LOT", help="The production lot.")]
Since = Annotated[str | None, Option(metavar="DATE", help="From this date or time, in UTC.")]
Until = Annotated[str | None, Option(metavar="DATE", help="Up to this date or time, in UTC.")]
Operator = Annotated[str | None, Option(metavar="NAME", help="Who is testing.")]
Out = Annotated[Path, Option("--out", metavar="FILE", help="The file to write.")]

BoardFalseRejects = Annotated[
    float,
    Option(
        "--false-reject-pct",
        metavar="PERCENT",
        min=0.001,
        max=20,
        callback=finite,
        help="The share of good boards that all the limits together may reject.",
    ),
]

SequenceFile = Annotated[Path, Argument(metavar="SEQUENCE", help="The sequence file.")]
FixtureFile = Annotated[Path, Option("--fixture", metavar="FILE", help="The fixture file.")]
LimitsFile = Annotated[
    Path | None,
    Option("--limits", metavar="FILE", help="Use these limits, not those the sequence names."),
]
Golden = Annotated[
    bool, Option("--golden", help="Capture known-good boards: apply the limits but no window.")
]
StopOnFailure = Annotated[
    bool, Option("--stop-on-failure", help="Skip the remaining steps of a failed board.")
]
AllowOverdue = Annotated[
    bool, Option("--allow-overdue", help="Test although a calibration is overdue, and record it.")
]
TraceFile = Annotated[
    Path | None,
    Option("--trace", metavar="FILE", help="Log every message to and from the instruments."),
]

CaptureFile = Annotated[Path, Argument(metavar="FILE", help="A capture file.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook to read.")]
Channels = Annotated[
    list[str] | None,
    Option("--channel", metavar="NAME", help="Only this channel. Can be repeated."),
]
Level = Annotated[
    float | None,
    Option(callback=finite, help="The level to align on. By default zero, or else mid-edge."),
]
FrameSamples = Annotated[
    int, Option("--frame-samples", metavar="N", min=16, max=4096, help="The size of a frame.")
]
Plot = Annotated[Path | None, Option(metavar="OUT", help="Draw a .png, .svg or .pdf.")]
