"""The station's own board protocol, as `docs/board-protocol.md` defines it."""

import re
import zlib
from functools import cached_property

from drivers.commands import Command, CommandPort, Reply
from drivers.daqs.handshake import await_line, knock
from drivers.daqs.words import Word
from drivers.errors import InstrumentError, LinkError, SilenceError
from drivers.roles import Codes, Daq
from drivers.scpi import ERROR_ENTRY, Scpi, Setting, is_query, read_block

_CRC_BYTES = 4
# Printable, with four fields, and with no quotes, which an error entry has.
_IDENTITY = re.compile(r"(?=([^,]*,){3})[ !#-~]{1,200}")


class ScpiBoard(Daq, CommandPort):
    _points: int | None = None

    @cached_property
    def scpi(self) -> Scpi:
        return Scpi(self.transport)

    def start(self) -> str:
        self._points = None
        knock(self.transport, b"SYST:ERR?\n", ERROR_ENTRY)
        self.scpi.send("*IDN?")
        identity = await_line(self.transport, _IDENTITY, self.transport.timeout_s)
        self.scpi.send("*CLS")
        for expected in (
            Setting("ACQ:CHAN", self.layout.channels),
            Setting("ACQ:BITS", self.layout.bits),
            Setting("ACQ:COD", self.layout.coding.upper()),
            Setting("ACQ:SRAT", self.layout.sample_rate_hz, relative=1e-4),
        ):
            self.scpi.confirm(expected, "Check the firmware, and [board] in the fixture")
        return identity

    def capture(self, samples: int) -> Codes:
        if samples != self._points:
            self._set_points(samples)
        size_bytes = 2 if self.layout.bits <= 16 else 4
        # The whole word is the code, so that the station sees one that is out of range.
        word = Word(size_bytes, "little", 8 * size_bytes, self.layout.coding == "signed")
        length = samples * self.layout.channels * size_bytes
        self.scpi.send("ACQ:DATA?")
        try:
            block = read_block(
                self.transport, length + _CRC_BYTES, extra_s=samples / self.layout.sample_rate_hz
            )
        except SilenceError:
            if errors := self.scpi.errors_behind_silence():
                raise InstrumentError(
                    f"{self.transport} sent no samples, and reported {errors}. Check its firmware"
                ) from None
            raise
        if self.transport.read_line():
            raise self.transport.garbled("more bytes than its block's header says")
        if zlib.crc32(block[:length]) != int.from_bytes(block[length:], "little"):
            raise self.transport.garbled("a block whose checksum is wrong")
        self.scpi.check_errors()
        return word.decode(block[:length], self.layout.channels)

    def only_reads(self, text: str) -> bool:
        return is_query(text)

    def check_late_errors(self) -> None:
        self.scpi.check_late_errors()

    def execute(self, command: Command) -> Reply:
        # The command may be a reset, or set the count itself.
        self._points = None
        return self.scpi.execute(command, completes=False)

    def _set_points(self, samples: int) -> None:
        try:
            self.scpi.set(Setting("ACQ:POIN", samples, relative=0))
        except LinkError:
            raise
        except InstrumentError:
            if errors := self.scpi.take_errors():
                raise InstrumentError(
                    f"{self.transport} refused to take {samples} samples, and reported {errors}. "
                    "Ask for fewer, and state the most as max_samples in the fixture's [board]"
                ) from None
            raise
        self._points = samples
