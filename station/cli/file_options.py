"""The options that say how to read a capture file, declared once for every command."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from station.cli import options
from station.errors import StationError

if TYPE_CHECKING:
    from station.captures import Capture


class Radix(StrEnum):
    binary = "binary"
    octal = "octal"
    decimal = "decimal"
    hex = "hex"


@dataclass(frozen=True)
class FileOptions:
    """Each field is an option of the commands that take `FileOptions`."""

    fs: options.Rate = None
    bits: options.Bits = None
    coding: options.CodingOption = None
    channel: options.Channels = None
    radix: Annotated[Radix | None, Option(help="How a text writes its codes.")] = None
    word: Annotated[
        str | None,
        Option(metavar="FORMAT", help="Read raw binary words, such as u16le, i24be or f32."),
    ] = None
    interleaved: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Read one stream, in which N channels take turns."),
    ] = None
    counts: Annotated[
        bool | None,
        Option("--counts/--no-counts", help="Whether the rows are codes with their counts."),
    ] = None

    def read(self, file: Path) -> "Capture":
        from station.captures import EmptyCaptureError, read_capture

        try:
            return read_capture(
                file,
                sample_rate_hz=self.fs,
                bits=self.bits,
                coding=self.coding.value if self.coding else None,
                channels=self.channel or (),
                radix=self.radix.value if self.radix else None,
                word=self.word,
                interleaved=self.interleaved,
                counts=self.counts,
            )
        except EmptyCaptureError as error:
            raise StationError(str(error)) from None
