"""A serial port, or a pyserial URL such as `socket://host:port`."""

from contextlib import suppress
from time import monotonic, sleep

import serial

from drivers.transports.base import Transport, send_promptly

# Deadlines are kept by polling, because changing pyserial's timeout reconfigures the port.
_POLL_S = 0.02
# A device server that takes one client may need this long to notice that the last has left.
_RECONNECT_S = 0.3


class SerialTransport(Transport):
    # pyserial raises ValueError for an unknown URL scheme or a baud rate the port cannot do.
    _failures = (OSError, ValueError)

    def __init__(self, role: str, address: str, timeout_s: float, baud: int) -> None:
        super().__init__(role, address, timeout_s, None if address.startswith("socket:") else baud)
        self._baud, self._closed_at_s = baud, -_RECONNECT_S

    def _open(self) -> None:
        if (left_s := self._closed_at_s + _RECONNECT_S - monotonic()) > 0:
            with suppress(OSError):
                return self._connect()
            sleep(left_s)
        return self._connect()

    def _connect(self) -> None:
        self._port = serial.serial_for_url(
            self.address,
            baudrate=self._baud,
            timeout=_POLL_S,
            write_timeout=None if self.address.startswith("rfc2217:") else self.timeout_s,
            exclusive=True,
        )
        send_promptly(getattr(self._port, "_socket", None))

    def _close(self) -> None:
        if self.address.startswith("socket:") and (link := getattr(self._port, "_socket", None)):
            # pyserial would wait out `_RECONNECT_S` now, which every board would pay for.
            self._port.is_open, self._closed_at_s = False, monotonic()
            link.close()
        self._port.close()

    def _write(self, data: bytes) -> None:
        self._port.write(data)

    def _read(self, count: int | None, timeout_s: float) -> bytes:
        return bytes(self._port.read(count or self._port.in_waiting or 1))
