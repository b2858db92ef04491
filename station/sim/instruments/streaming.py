"""Two firmwares that send samples unasked."""

import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress

from station.sim.links import Reader, Stream
from station.sim.model.rig import Rig
from station.sim.model.stream import Row

_PACED_TICK_S, _UNPACED_TICK_S = 0.008, 0.02
# The UART is only a little faster than the samples need, so a backlog drains slowly.
_UART_HEADROOM = 1.4
_SLOWEST_BYTES_PER_S = 960
# `link_error_chance` is that of one error in this many samples.
_TRANSIT_POINTS = 256


class StreamingFirmware(ABC):
    banner: bytes
    streams_from_boot: bool
    _ticked_s: float
    _age_s: float
    _credit_bytes: float
    _bytes_per_s: float

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._lock = threading.Lock()
        self._booted_at_cycle: int | None = None
        self._is_awake = self.is_streaming = False
        self.unsent = bytearray()

    def converse(self, stream: Stream) -> None:
        if not self.rig.paced:
            # The link keeps the time: an empty line lets a tick pass, and any other is bytes.
            for line in Reader(stream).lines():
                if line:
                    self._receive(bytes.fromhex(line.decode()))
                else:
                    data = self._tick(_UNPACED_TICK_S)
                    stream.sendall(f"{_UNPACED_TICK_S} {data.hex()}\n".encode())
            return
        has_left = threading.Event()
        sender = threading.Thread(target=self._send_in_time, args=(stream, has_left), daemon=True)
        sender.start()
        try:
            while data := stream.recv(256):
                self._receive(data)
        finally:
            has_left.set()
            sender.join()

    def _send_in_time(self, stream: Stream, has_left: threading.Event) -> None:
        with suppress(OSError):
            while not has_left.wait(_PACED_TICK_S):
                if data := self._tick(None):
                    stream.sendall(data)

    def _receive(self, data: bytes) -> None:
        self._tick(None if self.rig.paced else 0.0, data)

    def _tick(self, elapsed_s: float | None, heard: bytes = b"") -> bytes:
        """Let this much time pass, or with None what really has. Return what the UART sends."""
        with self._lock:
            if not self.rig.answering:
                return b""
            if self._booted_at_cycle != self.rig.power_cycles:
                self._boot()
            now_s = time.perf_counter()
            if elapsed_s is None:
                elapsed_s = now_s - self._ticked_s
            self._ticked_s, self._age_s = now_s, self._age_s + elapsed_s
            if not self._is_awake and self._age_s >= self.rig.flaws.stream_boot_s:
                self._is_awake, self.is_streaming = True, self.streams_from_boot
                self.unsent += self.banner
            self._sample(elapsed_s)
            if heard:
                if self._is_awake:
                    self.obey(heard)
                return b""
            self._credit_bytes = self._credit_bytes % 1 + elapsed_s * self._bytes_per_s
            data = bytes(self.unsent[: int(self._credit_bytes)])
            del self.unsent[: len(data)]
            return data

    def _boot(self) -> None:
        self._booted_at_cycle, self._samples = self.rig.power_cycles, self.rig.stream()
        self._ticked_s, self._age_s, self._credit_bytes = time.perf_counter(), 0.0, 0.0
        self._is_awake = self.is_streaming = False
        self.unsent, self.count = bytearray(), 0
        widest = [-self.rig.board.design.adc.highest_code] * len(self.rig.board.channels)
        needed_per_s = len(self.encode(widest)) / self._samples.interval_s
        self._bytes_per_s = max(_UART_HEADROOM * needed_per_s, _SLOWEST_BYTES_PER_S)

    def _sample(self, elapsed_s: float) -> None:
        if not self.is_streaming:
            return self._samples.skip(elapsed_s)
        for row in self._samples.take(elapsed_s):
            if self.count % _TRANSIT_POINTS == 0:
                self.transit = self.rig.transit(_TRANSIT_POINTS)
            self.unsent += self.on_the_wire(self.encode(row))
            self.count += 1
        return None

    def obey(self, data: bytes) -> None:  # noqa: B027
        """Act on what the host has sent."""

    @abstractmethod
    def encode(self, row: Row) -> bytes: ...

    @abstractmethod
    def on_the_wire(self, message: bytes) -> bytes: ...


class LinePrinter(StreamingFirmware):
    banner = b"\xff\x00Scale demo 1.2\r\nRate: 10\r\n\r\n"
    streams_from_boot = True

    def encode(self, row: Row) -> bytes:
        return ",".join(map(str, row)).encode() + b"\r\n"

    def on_the_wire(self, message: bytes) -> bytes:
        return self.transit.text(message, 1)


class PacketSender(StreamingFirmware):
    """After an OpenBCI Cyton, whose radio loses a damaged packet whole."""

    banner = b"BIO8 V3 8-16 channel\nFirmware: v3.1.2\n$$$"
    streams_from_boot = False

    def obey(self, data: bytes) -> None:
        for letter in data.decode("latin-1"):
            if letter in "bsv":
                self.is_streaming = letter == "b"
            if letter == "v":
                self.unsent += self.banner

    def encode(self, row: Row) -> bytes:
        words = b"".join(code.to_bytes(3, "big", signed=True) for code in row)
        # The accelerometer lies still, and its bytes happen to look like the end of a packet.
        return bytes([0xA0, self.count % 256]) + words + b"\x00\xc0\xa0\x10\x1f\x40\xc0"

    def on_the_wire(self, message: bytes) -> bytes:
        return message if self.transit.binary(message, 1) == message else b""
