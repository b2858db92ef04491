"""The text protocol of libiio 0.x (`iiod/parser.y`, `iiod/ops.c`), which no-OS also serves."""

import re
from time import perf_counter

from drivers.daqs.handshake import await_line, knock
from drivers.errors import InstrumentError
from drivers.transports import Transport
from drivers.transports.base import shown

_VERSION = re.compile(r"\d+\.\d+\.[!-~]*")
_LENGTH = re.compile(r"[1-9]\d{0,17}")
_STATUS = re.compile(rb"0|-?[1-9]\d{0,17}")
_LONGEST_TEXT_BYTES = 2**22
# Half of what 9600 baud carries. A slower buffer is given up, even if each chunk comes in time.
_SLOWEST_BYTES_PER_S = 480
# These are the board's error numbers, which the station's own system may number differently.
_CAUSES = {
    12: "out of memory. Ask for fewer samples in the sequence",
    16: "busy. Stop the other program that is using it",
    22: "invalid. Check [daq.options], and whether the device needs a trigger",
    110: "timed out. Check the converter's clock, and whether the device needs a trigger",
}


class RefusedError(InstrumentError):
    """The daemon answered with an error number."""

    def __init__(self, message: str, number: int) -> None:
        super().__init__(message)
        self.number = number


class IioClient:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._command = self.version = ""

    def describe(self) -> bytes:
        """Make contact on a new link, and return the XML that describes the devices."""
        self.version = knock(self._transport, b"VERSION\r\n", _VERSION)
        self._send("PRINT")
        return self._text(int(await_line(self._transport, _LENGTH, self._transport.timeout_s)))

    def attempt(self, command: str) -> None:
        """Send a command that the daemon is free to refuse."""
        self._send(command)
        self._status()

    def do(self, command: str) -> None:
        self._send(command)
        if count := self._count():
            raise self._transport.garbled(f"{count}, not 0")

    def set_trigger(self, device_id: str, trigger_id: str) -> None:
        self._send(f"SETTRIG {device_id} {trigger_id}")
        # libiio answers 0, and no-OS the length of the trigger's id.
        if (count := self._count()) not in (0, len(trigger_id)):
            raise self._transport.garbled(f"{count}, not 0")

    def has_trigger(self, device_id: str) -> bool:
        self._send(f"GETTRIG {device_id}")
        return (length := self._status()) > 0 and bool(self._text(length))

    def read(self, attribute: str) -> str:
        self._send(f"READ {attribute}")
        # An empty value is followed by LF on some daemons only.
        if not (length := self._count()):
            raise InstrumentError(self._answered("an empty value. Check [daq.options]"))
        return self._text(length).decode(errors="replace").strip("\0 \n")

    def write(self, attribute: str, value: str) -> None:
        data = value.encode() + b"\0"
        self._send(f"WRITE {attribute} {len(data)}", data)
        self._count()

    def read_buffer(self, device_id: str, mask: str, length: int, capture_s: float) -> bytes:
        self._send(f"READBUF {device_id} {length}")
        allowed_s, began_s = self._transport.timeout_s + capture_s, perf_counter()
        data = bytearray()
        while (left := length - len(data)) > 0:
            if (waited_s := perf_counter() - began_s) > allowed_s + len(
                data
            ) / _SLOWEST_BYTES_PER_S:
                raise self._transport.silent(waited_s)
            if not 0 < (count := self._count(allowed_s)) <= left:
                raise self._transport.garbled(f"a chunk of {count} bytes when {left} were due")
            if not data and (sent := self._transport.read_line()).lower() != mask.encode():
                raise self._transport.garbled(
                    f"the channels {shown(sent)}, not {mask!r}, as if another program used it too"
                )
            data += self._transport.read_exactly(count, capture_s)
        return bytes(data)

    def confirm_in_step(self) -> None:
        """Ask for the version, which surplus samples cannot pass for, as they can for a status."""
        self._send("VERSION")
        if (line := self._transport.read_line()).rstrip() != self.version.encode():
            raise self._transport.garbled(f"{shown(line)}, so an earlier reply was too long")

    def _send(self, command: str, data: bytes = b"") -> None:
        self._command = command
        self._transport.write(command.encode() + b"\r\n" + data)

    def _status(self, timeout_s: float | None = None) -> int:
        if not _STATUS.fullmatch(line := self._transport.read_line(timeout_s)):
            raise self._transport.garbled(f"{shown(line)}, which is no status")
        return int(line)

    def _count(self, timeout_s: float | None = None) -> int:
        if (status := self._status(timeout_s)) < 0:
            cause = _CAUSES.get(-status, "look that errno up, and read the board's log")
            raise RefusedError(self._answered(f"error {status}: {cause}"), status)
        return status

    def _text(self, length: int) -> bytes:
        if length > _LONGEST_TEXT_BYTES:
            raise self._transport.garbled(f"a text of {length} bytes")
        text = self._transport.read_exactly(length)
        if self._transport.read_line():
            raise self._transport.garbled("a text that is longer than it says")
        return text

    def _answered(self, what: str) -> str:
        return f"{self._transport} answered {self._command!r} with {what}"
