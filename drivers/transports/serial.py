"""A serial port, or a pyserial URL such as `socket://host:port`."""

import socket
import sys
from contextlib import suppress
from time import perf_counter, sleep

import serial

from drivers.errors import UnsupportedError
from drivers.transports.addresses import is_serial
from drivers.transports.base import Transport, send_promptly
from drivers.transports.serial_settings import SerialSettings

if sys.platform == "win32":
    _TerminalError = OSError
else:
    from termios import error as _TerminalError  # noqa: N812

# Deadlines are kept by polling, because changing pyserial's timeout reconfigures the port.
_POLL_S = 0.02
# A device server that takes one client may need this long to notice that the last has left.
_RECONNECT_S = 0.3
# Windows takes tens of milliseconds to list its ports.
_LOOK_AGAIN_S = 0.1
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_TRANSMIT_BUFFER_BYTES = 4096
_MOST_POLLED_BYTES = 2**17


class SerialTransport(Transport):
    # pyserial raises ValueError for an unknown URL scheme or a baud rate the port cannot do.
    _failures = (OSError, ValueError, _TerminalError)
    _reads_unended_lines = True

    def __init__(
        self, role: str, address: str, timeout_s: float, settings: SerialSettings, port_name: str
    ) -> None:
        super().__init__(role, address, timeout_s, None)
        self._settings, self._port_name = settings, port_name
        self._closed_at_s = -_RECONNECT_S
        if is_serial(address):
            self._follow(settings)

    def _open(self) -> None:
        if self._settings.flow_control == "dtr-dsr" and sys.platform != "win32":
            # pyserial would take the setting, and do nothing.
            raise UnsupportedError(
                f'{self} has flow_control = "dtr-dsr", which only Windows has. '
                "Remove it from the fixture, and DTR stays on"
            )
        # A board's own USB port appears some time after its power, and its permissions later yet.
        is_local = is_serial(self.address) and not self.address.startswith("rfc2217:")
        deadline = perf_counter() + self.timeout_s if is_local else self._closed_at_s + _RECONNECT_S
        while (left_s := deadline - perf_counter()) > 0:
            with suppress(OSError):
                return self._connect()
            self._check_stop()
            sleep(min(left_s, _LOOK_AGAIN_S))
        return self._connect()

    def _connect(self) -> None:
        settings = self._settings
        self._port = port = serial.serial_for_url(
            self._port_name,
            do_not_open=True,
            baudrate=settings.baud,
            bytesize=settings.data_bits,
            parity=_PARITIES[settings.parity],
            stopbits=settings.stop_bits,
            rtscts=settings.flow_control == "rts-cts",
            dsrdtr=settings.flow_control == "dtr-dsr",
            xonxoff=settings.flow_control == "xon-xoff",
            timeout=_POLL_S,
            write_timeout=None if self.address.startswith("rfc2217:") else self.timeout_s,
            exclusive=True,
        )
        # Set before the port is opened, so that pyserial does not pulse them.
        port.dtr, port.rts = settings.dtr, settings.rts
        port.open()
        # Only Windows has this.
        if set_buffer_size := getattr(port, "set_buffer_size", None):
            set_buffer_size(settings.receive_buffer_bytes, _TRANSMIT_BUFFER_BYTES)
        send_promptly(getattr(port, "_socket", None))

    def _close(self) -> None:
        if link := self._socket():
            # pyserial would wait out `_RECONNECT_S` now, which every board would pay for.
            self._port.is_open, self._closed_at_s = False, perf_counter()
            link.close()
        self._port.close()

    def _discard_input(self) -> None:
        self._port.reset_input_buffer()
        # On Windows, only this call fails for a port that has been unplugged.
        _ = self._port.in_waiting

    def _write(self, data: bytes) -> None:
        self._port.write(data)

    def _poll(self) -> bytes:
        return bytes(self._port.read(_MOST_POLLED_BYTES))

    def _read(self, count: int | None, timeout_s: float) -> bytes:
        return bytes(self._port.read(count or self._bytes_waiting() or 1))

    def _read_waiting(self) -> bytes:
        return bytes(self._port.read(self._bytes_waiting()))

    def _bytes_waiting(self) -> int:
        waiting = self._port.in_waiting
        if waiting and (link := self._socket()):
            # pyserial says 1 for any number, and a capture in text would be read byte by byte.
            return len(link.recv(_MOST_POLLED_BYTES, socket.MSG_PEEK))
        return waiting

    def _socket(self) -> socket.socket | None:
        """Return the socket of a `socket://` link."""
        return getattr(self._port, "_socket", None) if self.address.startswith("socket:") else None
