"""What the firmwares with a command line share."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator

from station.sim.links import Reader, Stream
from station.sim.model.arrays import Codes
from station.sim.model.rig import Rig


class LineFirmware(ABC):
    """It takes a command a line, and is silent while the board has no supply."""

    usual_version: str

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._booted_at_cycle: int | None = None

    @property
    def version(self) -> bytes:
        return (self.rig.board.firmware_version or self.usual_version).encode()

    @property
    def is_up(self) -> bool:
        """Whether the board has kept its supply, and its place, since it last got a command."""
        return self._booted_at_cycle == self.rig.power_cycles

    def converse(self, stream: Stream) -> None:
        for line in Reader(stream).lines():
            if not self.rig.answering:
                continue
            if self.is_up:
                replies = self.reply(line)
            else:
                self._booted_at_cycle = self.rig.power_cycles
                replies = self.first_reply(line)
            for data in replies:
                stream.sendall(data)

    def text_record(self, points: int) -> Iterator[bytes]:
        """Take a capture, and yield a line of comma-separated codes for each sample."""
        transit = self.rig.transit(points)
        for codes in self.rig.capture(points):
            row = b",".join([b"%d"] * codes.shape[1]) + b"\r\n"
            yield transit.text(row * len(codes) % tuple(codes.ravel().tolist()), len(codes))

    def first_reply(self, line: bytes) -> Iterator[bytes]:
        """Yield what the first command after power-up gets."""
        return self.reply(line)

    @abstractmethod
    def reply(self, line: bytes) -> Iterator[bytes]:
        """Yield the reply to a line without its LF. It just stops if the board loses its supply."""


def binary_record(
    rig: Rig,
    points: int,
    pack: Callable[[Codes], bytes],
    checksum: Callable[[bytes], bytes] = lambda data: zlib.crc32(data).to_bytes(4, "little"),
) -> Generator[bytes, None, bool]:
    """Take a capture, and yield its packets and then their checksum. Return whether it is whole."""
    packets, transit = [], rig.transit(points)
    for codes in rig.capture(points):
        packets.append(data := pack(codes))
        points -= len(codes)
        yield transit.binary(data, len(codes))
    if not points:
        yield checksum(b"".join(packets))
    return not points


def little_endian(word_bytes: int) -> Callable[[Codes], bytes]:
    return lambda codes: codes.astype(f"<i{word_bytes}").tobytes()


def whole_number(word: bytes) -> int | None:
    """Return the value of a word of digits. No count needs more than 18 of them."""
    if word.isdigit() and len(digits := word.lstrip(b"0")) <= 18:
        return int(digits or b"0")
    return None
