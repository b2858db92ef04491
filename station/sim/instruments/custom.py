"""Two home-made firmwares, to try the `custom` driver on."""

import binascii
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from station.sim.instruments.firmware import LineFirmware, binary_record, whole_number
from station.sim.model.arrays import Codes

_MAX_POINTS = 65536
_WORD_BYTES = 3


class _CustomFirmware(LineFirmware):
    """The first command after power-up is lost, under the boot messages."""

    model: bytes
    _adc_on = False

    @property
    def identity(self) -> bytes:
        return b"%b firmware %b" % (self.model, self.version)

    def first_reply(self, line: bytes) -> Iterator[bytes]:
        self._adc_on = False
        yield b"\x00\xff\xfeloader 0.9\r\n%b\r\n0,0,0,0,0,0,0,0\r\nready\r\n" % self.identity

    def reply(self, line: bytes) -> Iterator[bytes]:
        match line.removesuffix(b"\r").split(b" "):
            case _ if not line.endswith(b"\r"):
                yield b"error: end a command with CR LF\r\n"
            case [b"id"]:
                yield self.identity + b"\r\n"
            case [b"adc", b"on" | b"off" as state]:
                self._adc_on = state == b"on"
                yield b"ok\r\n"
            case [b"read", _] if not self._adc_on:
                yield b"error: the adc is off\r\n"
            case [b"read", count] if (points := whole_number(count)) and points <= _MAX_POINTS:
                yield from self._record(points)
            case _:
                yield b"error: bad command\r\n"

    @abstractmethod
    def _record(self, points: int) -> Iterator[bytes]:
        """Yield the reply to `read`."""


class BinaryFirmware(_CustomFirmware):
    model = b"DAQ8-B"
    usual_version = "1.4"

    def _record(self, points: int) -> Iterator[bytes]:
        yield b"\xa5\x5a" + points.to_bytes(4, "big")
        yield from binary_record(self.rig, points, self._left_justified, _crc16)

    def _left_justified(self, codes: Codes) -> bytes:
        longs = (codes.astype(np.uint32) << 32 - self.rig.board.design.adc.bits).astype(">u4")
        return longs.view(np.uint8).reshape(-1, 4)[:, :_WORD_BYTES].tobytes()


class TextFirmware(_CustomFirmware):
    model = b"DAQ8-T"
    usual_version = "2.0"

    def reply(self, line: bytes) -> Iterator[bytes]:
        yield line + b"\n"
        yield from super().reply(line)

    def _record(self, points: int) -> Iterator[bytes]:
        yield from self.text_record(points)
        if self.is_up:
            yield b"done\r\n"


def _crc16(data: bytes) -> bytes:
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(2, "big")
