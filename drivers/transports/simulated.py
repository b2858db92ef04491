"""A link to a simulated stream, on which time passes only while the station listens.

A slow board then takes no real time, and its driver works just as it does on a port. Each way,
a message is a line: the station sends its bytes in hex, or none to listen. Listening is answered
with the seconds that passed, and the bytes that came.
"""

import socket
from urllib.parse import urlsplit

from drivers.errors import UnsupportedError
from drivers.transports.base import Transport, send_promptly

_ANSWER_WITHIN_S = 30


class SimulatedTimeTransport(Transport):
    _failures = (OSError, ValueError)

    def __init__(self, role: str, address: str, timeout_s: float) -> None:
        super().__init__(role, address, timeout_s, None)
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def _open(self) -> None:
        url = urlsplit(self.address)
        with socket.create_connection((url.hostname, url.port or 0), _ANSWER_WITHIN_S) as link:
            send_promptly(link)
            self._file = link.makefile("rwb")

    def _close(self) -> None:
        self._file.close()

    def _write(self, data: bytes) -> None:
        self._file.write(data.hex().encode() + b"\n")
        self._file.flush()

    def _poll(self) -> bytes:
        self._write(b"")
        elapsed_s, _, data = self._file.readline().decode().partition(" ")
        self._now_s += float(elapsed_s)
        return bytes.fromhex(data)

    def _read(self, count: int | None, timeout_s: float) -> bytes:
        raise UnsupportedError(f'{self} sends its samples unasked. Give it driver = "stream"')
