"""The conventions of SCPI and IEEE 488.2 that most instruments follow."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from drivers.commands import Command, Reply, ReplyLines, refuse_late_errors
from drivers.errors import InstrumentError, SilenceError
from drivers.transports import Transport
from drivers.transports.base import ERROR_LINE

ERROR_ENTRY = re.compile(r'([+-]?\d+), ?"?[A-Za-z][^\n]*')

# SCPI's way to write infinity.
_INFINITY = 9.9e37
_LONGEST_QUEUE = 32
_TRUTHS = {"1": True, "ON": True, "0": False, "OFF": False}


@dataclass(frozen=True)
class Setting:
    """A value, and how nearly the instrument's report of it must agree."""

    header: str
    value: float | str | bool
    relative: float = 1e-6
    absolute: float = 0.0

    @property
    def text(self) -> str:
        if isinstance(self.value, bool):
            return "ON" if self.value else "OFF"
        if isinstance(self.value, str):
            return self.value
        # Six digits would move a coherent frequency off its bin.
        return "INF" if math.isinf(self.value) else f"{self.value:.12g}"

    def agrees(self, reply: str) -> bool:
        """Compare a read-back with the value. Raise ValueError if it is of another kind."""
        reply = reply.strip('"').upper()
        if isinstance(self.value, bool):
            if (truth := _TRUTHS.get(reply.lstrip("+"))) is None:
                raise ValueError(reply)
            return truth == self.value
        if isinstance(self.value, str):
            # A keyword may come back in its long form.
            return reply.startswith(self.value.upper())
        wanted, found = min(self.value, _INFINITY), min(float(reply), _INFINITY)
        return math.isclose(found, wanted, rel_tol=self.relative, abs_tol=self.absolute)


class Scpi:
    """A conversation of one command a line."""

    def __init__(self, transport: Transport, terminator: str = "\n") -> None:
        self.transport, self._terminator = transport, terminator
        self._has_written = False

    def send(self, command: str) -> None:
        self.transport.write((command + self._terminator).encode("ascii"))

    def ask(self, query: str, timeout_s: float | None = None) -> str:
        self.send(query)
        reply = self.transport.read_line(timeout_s).decode("latin-1").strip()
        if not (reply and reply.isascii() and reply.isprintable()):
            raise self.transport.garbled(ascii(reply[:60]))
        return reply

    def identity(self) -> str:
        reply = self.ask("*IDN?")
        if reply.count(",") < 3:
            raise self.transport.garbled(f"{reply!r}, which is no identity")
        return reply

    def set(self, *settings: Setting) -> None:
        """Send the settings in order, then read them back: a later one can move an earlier."""
        for setting in settings:
            self.send(f"{setting.header} {setting.text}")
        for setting in settings:
            self.confirm(setting)

    def confirm(self, setting: Setting, cure: str | None = None) -> None:
        self.compare(setting, self.ask(f"{setting.header}?"), cure)

    def agrees(self, setting: Setting, reply: str) -> bool:
        """Compare a read-back with a setting. A reply of another kind is a fault of the link."""
        try:
            return setting.agrees(reply)
        except ValueError:
            raise self.transport.garbled(repr(reply)) from None

    def compare(self, setting: Setting, reply: str, cure: str | None = None) -> None:
        if not self.agrees(setting, reply):
            raise InstrumentError(
                f"{self.transport} reports {setting.header} as {reply}, not {setting.text}. "
                + (cure or "Check that this is within its range, and within any limit set on it")
            )

    def check_errors(self, first: str | None = None, harmless: Collection[int] = ()) -> None:
        """Empty the error queue, and raise whatever `take_errors` returns."""
        if entries := self.take_errors(first, harmless):
            raise InstrumentError(
                f"{self.transport} reported {entries}. Look the code up in its manual"
            )

    def take_errors(self, first: str | None = None, harmless: Collection[int] = ()) -> str:
        """Empty the error queue and return its entries, except those with `harmless` codes.

        `first` is an entry already read.
        """
        entries: list[str] = []
        for _ in range(_LONGEST_QUEUE):
            entry, first = first or self.ask("SYST:ERR?"), None
            if not (match := ERROR_ENTRY.fullmatch(entry)):
                raise self.transport.garbled(repr(entry))
            if int(match[1]) == 0:
                break
            if int(match[1]) not in harmless:
                entries.append(entry)
        return "; ".join(dict.fromkeys(entries))

    def execute(self, command: Command, *, completes: bool) -> Reply:
        """Send a sequence's command. `completes` says that the instrument knows `*OPC?`."""
        if self._has_written:
            self.check_late_errors()
        self._has_written |= not is_query(command.text)
        self.send(command.text)
        lines = ReplyLines(self.transport, command, echoes=False)
        if "?" in command.text or command.expect:
            try:
                lines.wait(one_line="?" in command.text)
            except SilenceError:
                if error := self.errors_behind_silence():
                    return Reply(error=error)
                raise
            if '"No error"' in lines.text and "ERR" not in command.text.upper():
                raise self.transport.garbled(f"{lines.text!r}, which answers an earlier query")
        elif completes and ERROR_LINE.match(done := self.ask("*OPC?", command.timeout_s)):
            lines.add([done.encode()])
        extra_lines, error = self._read_up_to_errors(command.timeout_s)
        lines.add(extra_lines)
        return lines.reply(error)

    def check_late_errors(self) -> None:
        self._has_written = False
        lines, queued = self._read_up_to_errors(None)
        if queued:
            lines.append(f"error {queued}".encode())
        refuse_late_errors(self.transport, lines)

    def errors_behind_silence(self) -> str:
        """Return the queued errors, since an instrument does not answer a query that it refuses."""
        try:
            return self._read_up_to_errors(None)[1]
        except InstrumentError:
            return ""

    def _read_up_to_errors(self, timeout_s: float | None) -> tuple[list[bytes], str]:
        """Ask for the error queue. Return the lines that come before its answer, and its errors."""
        self.send("SYST:ERR?")
        lines: list[bytes] = []
        timeout_s = timeout_s or self.transport.timeout_s
        for line in self.transport.lines_within(timeout_s):
            if line.isascii() and ERROR_ENTRY.fullmatch(entry := line.decode().strip()):
                return lines, self.take_errors(first=entry)
            lines.append(line)
        raise self.transport.silent(timeout_s)


def is_query(message: str) -> bool:
    """Return whether every part of a message has a header that ends in a question mark."""
    return all(part.split()[0].endswith("?") for part in message.split(";") if part.strip())


def read_block(transport: Transport, length: int, extra_s: float = 0.0) -> bytes:
    """Read a definite-length block that must hold `length` bytes, leaving any LF after it.

    The header is not believed: a damaged one can claim gigabytes.
    """
    start = transport.read_exactly(2, extra_s)
    if not re.fullmatch(rb"#[1-9]", start):
        raise transport.garbled(f"{start!r}, which starts no block")
    digits = transport.read_exactly(int(start[1:]))
    if not digits.isdigit() or int(digits) != length:
        raise transport.garbled(f"a block of {digits.decode('latin-1')!a} bytes, not {length}")
    return transport.read_exactly(length, extra_s)
