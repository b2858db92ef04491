"""The options that say how to read a capture file, declared once for every command."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from station.cli import options
from station.errors import StationError

if TYPE_CHECKING:
    from station.captures import Capture


@dataclass(frozen=True)
class FileOptions:
    """Each field is an option of the commands that take `FileOptions`."""

    fs: Annotated[
        float | None,
        Option(
            metavar="HZ", callback=options.positive, help="The sample rate, if the file has none."
        ),
    ] = None
    bits: Annotated[
        int | None, Option(metavar="N", min=1, max=32, help="The converter's resolution.")
    ] = None
    coding: Annotated[
        Literal["signed", "unsigned"] | None, Option(help="How the codes are written.")
    ] = None
    channel: options.Channels = None
    radix: Annotated[
        Literal["binary", "octal", "decimal", "hex"] | None,
        Option(help="How a text writes its codes."),
    ] = None
    word: Annotated[
        str | None,
        Option(metavar="FORMAT", help="Join raw or listed bytes into words: u16le, i24be, f32..."),
    ] = None
    interleaved: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Read one stream, in which N channels take turns."),
    ] = None
    counts: Annotated[
        bool | None,
        Option("--counts/--no-counts", help="Whether the rows are codes with their counts."),
    ] = None
    sheet: options.Sheet = None

    def read(self, file: Path, input_column: str | None = None) -> "Capture":
        from station.captures import EmptyCaptureError, read_capture

        try:
            return read_capture(
                file,
                sample_rate_hz=self.fs,
                bits=self.bits,
                coding=self.coding,
                channels=self.channel or (),
                radix=self.radix,
                word=self.word,
                interleaved=self.interleaved,
                counts=self.counts,
                input_column=input_column,
                sheet=self.sheet,
            )
        except EmptyCaptureError as error:
            raise StationError(str(error)) from None
