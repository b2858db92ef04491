"""The board's firmware, as docs/board-protocol.md defines it."""

from collections.abc import Iterator
from contextlib import suppress

from station.sim.instruments.firmware import binary_record, little_endian
from station.sim.instruments.scpi import Commands, Reply, ScpiInstrument
from station.sim.instruments.scpi_data import ScpiError, number
from station.sim.links import Stream
from station.sim.model.rig import Rig

_DEFAULT_POINTS = 1024
_MAX_POINTS = 65536
_CRC_BYTES = 4
_USUAL_VERSION = "1.0"
# The protocol promises no other common command, so a driver that sends one must fail.
_COMMON_HEADERS = ("*IDN?", "*CLS", "SYSTem:ERRor[:NEXT]?")


class _PowerLostError(Exception):
    pass


class ScpiBoard(ScpiInstrument):
    integer_format = "{}"

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._boot()

    def commands(self) -> Commands:
        design, common = self.rig.board.design, super().commands()
        return {
            **{header: common[header] for header in _COMMON_HEADERS},
            "ACQuire:CHANnels?": lambda: str(len(self.rig.board.channels)),
            "ACQuire:BITS?": lambda: str(design.adc.bits),
            "ACQuire:CODing?": lambda: "SIGNED" if design.adc.signed else "UNSIGNED",
            "ACQuire:SRATe?": lambda: str(design.clock.rate_hz),
            "ACQuire:POINts <count>": self._set_points,
            "ACQuire:POINts?": lambda: str(self._points),
            "ACQuire:DATA?": lambda: self._block(self._points),
        }

    def converse(self, stream: Stream) -> None:
        # A block that loses its board just stops, and the link stays up.
        while True:
            with suppress(_PowerLostError):
                return super().converse(stream)

    def execute(self, line: str) -> list[Reply]:
        if not self.rig.answering:
            return []
        if self._power_cycles != self.rig.power_cycles:
            self._boot()
        return super().execute(line)

    def split(self, line: str) -> list[str]:
        """The protocol promises one command a line, so a driver that joins them must fail."""
        if ";" in line:
            self.queue_error(-113)
            return []
        return [line]

    def _boot(self) -> None:
        self._power_cycles = self.rig.power_cycles
        self._points = _DEFAULT_POINTS
        version = self.rig.board.firmware_version or _USUAL_VERSION
        self.identity = f"adc-station,Virtual board,0,{version}"
        self.clear_status()

    def _set_points(self, text: str) -> None:
        try:
            points = number(text)
        except ScpiError:
            points = 0.0
        if not (1 <= points <= _MAX_POINTS and points.is_integer()):
            raise ScpiError(-222)
        self._points = int(points)

    def _block(self, points: int) -> Iterator[bytes]:
        word_bytes = 2 if self.rig.board.design.adc.bits <= 16 else 4
        length = str(points * len(self.rig.board.channels) * word_bytes + _CRC_BYTES)
        yield f"#{len(length)}{length}".encode()
        if not (yield from binary_record(self.rig, points, little_endian(word_bytes))):
            raise _PowerLostError
