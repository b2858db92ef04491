"""Two home-made firmwares, to try the `custom` driver on. docs/virtual-bench.md defines them."""

import binascii
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from station.sim import design
from station.sim.links import Reader, Stream
from station.sim.model.arrays import Codes
from station.sim.model.rig import Rig

_MAX_POINTS = 65536
_WORD_BYTES = 3


class _Firmware(ABC):
    """A command line. The first command after power-up is lost, under the boot messages."""

    identity: bytes

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._power_cycles: int | None = None
        self._adc_on = False

    def converse(self, stream: Stream) -> None:
        for line in Reader(stream).lines():
            if not self.rig.powered:
                continue
            for data in self._reply(line) if self._is_up() else self._boot():
                stream.sendall(data)

    def _is_up(self) -> bool:
        return self._power_cycles == self.rig.power_cycles

    def _boot(self) -> Iterator[bytes]:
        self._power_cycles, self._adc_on = self.rig.power_cycles, False
        yield b"\x00\xff\xfeloader 0.9\r\n%b\r\n0,0,0,0,0,0,0,0\r\nready\r\n" % self.identity

    def _reply(self, line: bytes) -> Iterator[bytes]:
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
            case [b"read", count] if count.isdigit() and 1 <= float(count) <= _MAX_POINTS:
                yield from self._record(int(float(count)))
            case _:
                yield b"error: bad command\r\n"

    @abstractmethod
    def _record(self, points: int) -> Iterator[bytes]:
        """Yield the reply to `read`, which just stops if the board loses its supply."""


class BinaryFirmware(_Firmware):
    identity = b"DAQ8-B firmware 1.4"

    def _record(self, points: int) -> Iterator[bytes]:
        yield b"\xa5\x5a" + points.to_bytes(4, "big")
        crc = 0xFFFF
        for codes in self.rig.capture(points):
            data = _left_justified(codes)
            crc = binascii.crc_hqx(data, crc)
            yield data
        if self._is_up():
            yield crc.to_bytes(2, "big")


class TextFirmware(_Firmware):
    identity = b"DAQ8-T firmware 2.0"

    def _reply(self, line: bytes) -> Iterator[bytes]:
        yield line + b"\n"
        yield from super()._reply(line)

    def _record(self, points: int) -> Iterator[bytes]:
        for codes in self.rig.capture(points):
            row = b",".join([b"%d"] * codes.shape[1]) + b"\r\n"
            yield row * len(codes) % tuple(codes.ravel().tolist())
        if self._is_up():
            yield b"done\r\n"


def _left_justified(codes: Codes) -> bytes:
    longs = (codes.astype(np.int32) << 32 - design.BITS).astype(">i4")
    return longs.view(np.uint8).reshape(-1, 4)[:, :_WORD_BYTES].tobytes()
