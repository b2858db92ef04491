"""The board behind the text protocol of libiio 0.x, with the chunks and line ends of tinyiiod."""

import re
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from station.sim.design.schema import Adc
from station.sim.links import Reader, Stream
from station.sim.model.arrays import Codes
from station.sim.model.rig import Rig

# Linux's numbers, whatever system this runs on.
_ENOENT, _ENXIO, _EBADF, _ENOMEM = -2, -6, -9, -12
_EACCES, _EBUSY, _ENODEV, _EINVAL = -13, -16, -19, -22

_ID, _NAME = "iio:device0", "virtual-adc"
_RATE = "sampling_frequency"
_MAX_POINTS = 65536
_CHUNK_BYTES = 256
_MOST_SHIFT_BITS = 2
_NUMBER = re.compile("[0-9]{1,9}")
_DOCTYPE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (device*)><!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>
<!ELEMENT device (channel*, attribute*)><!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>
<!ELEMENT channel (scan-element, attribute*)>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ELEMENT scan-element EMPTY><!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED>]>"""


class _RefusedError(Exception):
    pass


class _WordFormat:
    """A big-endian word, with the code shifted up in it if there is room."""

    def __init__(self, adc: Adc) -> None:
        self.size_bytes = 2 if adc.bits <= 16 else 4
        size_bits = 8 * self.size_bytes
        self._shift_bits = min(_MOST_SHIFT_BITS, size_bits - adc.bits)
        self._spare_bits = (2**size_bits - 1) ^ (2**adc.bits - 1) << self._shift_bits
        sign = "s" if adc.signed else "u"
        self.text = f"be:{sign}{adc.bits}/{size_bits}>>{self._shift_bits}"

    def pack(self, codes: Codes) -> bytes:
        words = codes.astype(np.uint32) << self._shift_bits
        # The format promises nothing of the spare bits, so here they are all set.
        return np.asarray(words | self._spare_bits, f">u{self.size_bytes}").tobytes()


@dataclass
class IioBuffer:
    points: int
    mask: str
    channels: list[int]
    data: bytes = b""
    sent_bytes: int = 0
    """Of `data`, for a daemon that keeps samples from one read to the next."""


@dataclass
class Session:
    """One client's state. A serial port is one session, however often it is reopened."""

    reader: Reader
    is_tcp: bool
    power_cycles: int
    buffer: IioBuffer | None = None


class IioDaemon:
    version = b"0.24.virtual"
    description = "adc-station virtual board"

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._design = rig.board.design
        self._word = _WordFormat(self._design.adc)
        self._inputs = [f"voltage{index}" for index in range(len(rig.board.channels))]

    def converse(self, stream: Stream) -> None:
        session = Session(Reader(stream), isinstance(stream, socket.socket), self._rig.power_cycles)
        for line in session.reader.lines():
            if session.power_cycles != self._rig.power_cycles:
                session = Session(session.reader, session.is_tcp, self._rig.power_cycles)
            words = line.decode("ascii", errors="replace").split()
            if not (self._rig.answering and words):
                continue
            try:
                if not line.endswith(b"\r"):
                    raise _RefusedError(_EINVAL)
                for data in self._reply(session, words):
                    stream.sendall(data)
            except _RefusedError as error:
                stream.sendall(b"%d\n" % error.args[0])

    def _reply(self, session: Session, words: list[str]) -> Iterator[bytes]:
        match words:
            case ["VERSION"]:
                yield self.version + b"\n"
            case ["PRINT"]:
                yield counted((_DOCTYPE + tostring(self._context(), encoding="unicode")).encode())
            case ["EXIT"]:
                session.buffer = None
            case ["TIMEOUT", milliseconds]:
                _number(milliseconds)
                yield b"0\n"
            case ["WRITE", device, *attribute, length]:
                value = session.reader.take(_number(length))
                self._write(device, attribute, value)
                yield b"%d\n" % len(value)
            case ["READ", device, *attribute]:
                yield counted(self._read(device, attribute).encode() + b"\0")
            case ["READBUF", device, length]:
                find_device(device)
                count = _number(length)
                if not session.buffer:
                    raise _RefusedError(_EBADF)
                yield from self._chunks(session, session.buffer, count)
            case ["OPEN" | "CLOSE" | "SET" | "GETTRIG" | "SETTRIG" as command, device, *arguments]:
                find_device(device)
                self._manage_buffer(session, [command, *arguments])
                yield b"0\n"
            case _:
                raise _RefusedError(_EINVAL)

    def _manage_buffer(self, session: Session, words: list[str]) -> None:
        match words:
            case ["OPEN", _, _] if session.buffer:
                raise _RefusedError(_EBUSY)
            case ["OPEN", points, mask]:
                session.buffer = self._new_buffer(_number(points), mask)
            case ["CLOSE"] if not session.buffer:
                raise _RefusedError(_ENXIO)
            case ["CLOSE"]:
                session.buffer = None
            case ["SET", "BUFFERS_COUNT", count]:
                _number(count)
            case ["GETTRIG"] | ["SETTRIG", _]:
                raise _RefusedError(_ENOENT)
            case _:
                raise _RefusedError(_EINVAL)

    def _context(self) -> Element:
        description = self.description
        if version := self._rig.board.firmware_version:
            description += f", firmware {version}"
        context = Element("context", name="xml", description=description)
        device = SubElement(context, "device", id=_ID, name=_NAME)
        for index, name in enumerate(self._inputs):
            channel = SubElement(device, "channel", id=name, type="input")
            SubElement(channel, "scan-element", index=str(index), format=self._word.text)
            SubElement(channel, "attribute", name="scale")
        SubElement(device, "attribute", name=_RATE)
        return context

    def _read(self, device: str, attribute: list[str]) -> str:
        find_device(device)
        match attribute:
            case [name] if name == _RATE:
                return str(self._design.clock.rate_hz)
            case ["INPUT", channel, "scale"] if channel in self._inputs:
                return f"{1000 * self._design.lsb_v(self._inputs.index(channel)):.9f}"
        raise _RefusedError(_ENOENT)

    def _write(self, device: str, attribute: list[str], value: bytes) -> None:
        """The board has one sample rate, which is all that can be written."""
        present = self._read(device, attribute)
        if attribute != [_RATE]:
            raise _RefusedError(_EACCES)
        if value.rstrip(b"\0\n") != present.encode():
            raise _RefusedError(_EINVAL)

    def _new_buffer(self, points: int, mask: str) -> IioBuffer:
        digits = 8 * -(-len(self._inputs) // 32)
        if not re.fullmatch(f"[0-9a-fA-F]{{{digits}}}", mask):
            raise _RefusedError(_EINVAL)
        channels = [bit for bit in range(len(self._inputs)) if int(mask, 16) >> bit & 1]
        if not (points and channels):
            raise _RefusedError(_EINVAL)
        if points > _MAX_POINTS:
            raise _RefusedError(_ENOMEM)
        return IioBuffer(points, f"{sum(1 << bit for bit in channels):0{digits}x}", channels)

    def _chunks(self, session: Session, buffer: IioBuffer, length: int) -> Iterator[bytes]:
        points, odd_bytes = divmod(length, self._word.size_bytes * len(buffer.channels))
        if odd_bytes or not 0 < points <= buffer.points:
            raise _RefusedError(_EINVAL)
        mask = f"{buffer.mask}\n".encode()
        for data in self._packets(buffer, points):
            chunks = []
            for start in range(0, len(data), _CHUNK_BYTES):
                chunk = data[start : start + _CHUNK_BYTES]
                chunks.append(b"%d\n%b%b" % (len(chunk), mask, chunk))
                mask = b""
            yield b"".join(chunks)

    def _packets(self, buffer: IioBuffer, points: int) -> Iterator[bytes]:
        transit = self._rig.transit(points)
        for codes in self._rig.capture(points):
            yield transit.binary(self._word.pack(codes[:, buffer.channels]), len(codes))


def find_device(device: str) -> None:
    if device not in (_ID, _NAME):
        raise _RefusedError(_ENODEV)


def _number(text: str) -> int:
    if not _NUMBER.fullmatch(text):
        raise _RefusedError(_EINVAL)
    return int(text)


def counted(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)
