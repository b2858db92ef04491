"""A serial port, or a pyserial URL such as `socket://host:port`."""

import serial

from drivers.transports.base import Transport, send_promptly

# Deadlines are kept by polling, because changing pyserial's timeout reconfigures the port.
_POLL_S = 0.02


class SerialTransport(Transport):
    # pyserial raises ValueError for an unknown URL scheme or a baud rate the port cannot do.
    _failures = (OSError, ValueError)

    def __init__(self, role: str, address: str, timeout_s: float, baud: int) -> None:
        super().__init__(role, address, timeout_s, None if address.startswith("socket:") else baud)
        self._baud = baud

    def _open(self) -> None:
        self._port = serial.serial_for_url(
            self.address,
            baudrate=self._baud,
            timeout=_POLL_S,
            write_timeout=None if self.address.startswith("rfc2217:") else self.timeout_s,
            exclusive=True,
        )
        send_promptly(getattr(self._port, "_socket", None))

    def _close(self) -> None:
        self._port.close()

    def _write(self, data: bytes) -> None:
        self._port.write(data)

    def _read(self, count: int | None, timeout_s: float) -> bytes:
        return bytes(self._port.read(count or self._port.in_waiting or 1))
