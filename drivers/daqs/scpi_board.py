"""The station's own board protocol, as `docs/board-protocol.md` defines it."""

import re
import zlib
from functools import cached_property
from math import ceil
from time import monotonic

import numpy as np

from drivers.errors import SilenceError
from drivers.roles import Codes, Daq
from drivers.scpi import ERROR_ENTRY, Scpi, Setting, read_block

_CRC_BYTES = 4
_KNOCK_EVERY_S = 0.25
# Printable, with four fields, and with no quotes, which an error entry has.
_IDENTITY = re.compile(r"(?=([^,]*,){3})[ !#-~]{1,200}")


class ScpiBoard(Daq):
    _points: int | None = None

    @cached_property
    def scpi(self) -> Scpi:
        return Scpi(self.transport)

    def start(self) -> str:
        self._points = None
        identity = self._synchronise()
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
            self.scpi.set([Setting("ACQ:POIN", samples, relative=0)])
            self._points = samples
        kind = "i" if self.layout.coding == "signed" else "u"
        word = np.dtype(f"<{kind}{2 if self.layout.bits <= 16 else 4}")
        length = samples * self.layout.channels * word.itemsize
        self.scpi.send("ACQ:DATA?")
        block = read_block(
            self.transport, length + _CRC_BYTES, extra_s=samples / self.layout.sample_rate_hz
        )
        if self.transport.read_line():
            raise self.transport.garbled("more bytes than its block's header says")
        if zlib.crc32(block[:length]) != int.from_bytes(block[length:], "little"):
            raise self.transport.garbled("a block whose checksum is wrong")
        self.scpi.check_errors()
        words = np.frombuffer(block[:length], word).reshape(samples, -1)
        return np.ascontiguousarray(words.T, dtype=np.int32)

    def _synchronise(self) -> str:
        """Get past boot messages and what is left of an old reply, and return the identity.

        A booting board drops commands, so it is asked until it answers. It may then answer more
        than once, so a different question marks the end of those answers.
        """
        for knocks_left in reversed(range(ceil(self.transport.timeout_s / _KNOCK_EVERY_S))):
            self.scpi.send("SYST:ERR?")
            try:
                self._await(ERROR_ENTRY, _KNOCK_EVERY_S)
                break
            except SilenceError:
                if not knocks_left:
                    raise self.transport.silent(self.transport.timeout_s) from None
        self.scpi.send("*IDN?")
        return self._await(_IDENTITY, self.transport.timeout_s)

    def _await(self, pattern: re.Pattern[str], timeout_s: float) -> str:
        deadline = monotonic() + timeout_s
        while (left_s := deadline - monotonic()) > 0:
            line = self.transport.read_line(left_s).decode("latin-1").strip()
            if pattern.fullmatch(line):
                return line
        raise self.transport.silent(timeout_s)
