"""A command that a sequence sends as text, and the reading of its reply."""

import codecs
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from drivers.errors import InstrumentError, SilenceError
from drivers.transports import Transport
from drivers.transports.base import ERROR_LINE, ERROR_WORD, shown

_COLOUR_CODES = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_MOST_LINES = 1000


class Pattern(Protocol):
    """A compiled regular expression, from any engine."""

    @property
    def pattern(self) -> str: ...

    def search(self, text: str, /) -> Any: ...


@dataclass(frozen=True)
class Command:
    text: str
    expect: Pattern | None = None
    """What the reply must hold. With None, no reply is waited for."""
    timeout_s: float | None = None
    """How long the reply may take, if not as long as the link allows."""


@dataclass(frozen=True)
class Reply:
    text: str = ""
    """The whole lines that came back, without the echo of the command."""
    error: str = ""
    """The device's own words, if it refused the command."""

    def problem(self, command: Command) -> str:
        """Return why this is not the reply that `command` asks for, or nothing if it is."""
        if self.error:
            return f"{command.text!r} was refused"
        if command.expect and not command.expect.search(self.text):
            return f"the reply to {command.text!r} must hold '{command.expect.pattern}'"
        for line in re.finditer(".+", self.text):
            if ERROR_LINE.match(line[0]) and not _asks_for(command.expect, line):
                return f"the reply to {command.text!r} has an error line, {line[0][:80]!r}"
        return ""


def _asks_for(expect: Pattern | None, line: re.Match[str]) -> bool:
    """Return whether a pattern spells out an error word of a line, as a wildcard does not.

    It does if it stops matching there once that word has other letters.
    """
    text = line.string
    if not (expect and (found := expect.search(text))):
        return False
    start, end = max(found.start(), line.start()), min(found.end(), line.end())
    disguised = ERROR_WORD.sub(lambda word: codecs.encode(word[0], "rot13"), text[start:end])
    again = expect.search(text[:start] + disguised + text[max(start, end) :])
    return not again or again.span() != found.span()


def error_lines(raw_lines: Iterable[bytes]) -> list[bytes]:
    return [raw for raw in raw_lines if ERROR_LINE.match(_decoded(raw))]


def refuse_late_errors(transport: Transport, raw_lines: Iterable[bytes]) -> None:
    """Raise `InstrumentError` for an error among lines that came between two replies."""
    if errors := error_lines(raw_lines):
        raise InstrumentError(
            f"{transport} said {_decoded(errors[0])!r} after its last reply had ended, so an "
            "earlier command may have failed. Test the board again, and check that firmware"
        )


def _decoded(raw: bytes) -> str:
    return _COLOUR_CODES.sub("", raw.decode(errors="replace")).strip()


class CommandPort(ABC):
    """A driver through which a sequence can send commands of its own."""

    def check_command(self, text: str) -> None:  # noqa: B027
        """Raise ValueError if `text` cannot be sent as one command. Sends nothing."""

    def only_reads(self, text: str) -> bool:
        """Return whether `text` is known to leave the device's state as it is."""
        return False

    def check_late_errors(self) -> None:  # noqa: B027
        """Raise `InstrumentError` if the device has reported an error since its last reply."""

    @abstractmethod
    def execute(self, command: Command) -> Reply:
        """Send a command exactly once, and leave no part of its reply unread.

        A reply that is wrong is returned. One that is missing or damaged raises `LinkError`.
        """


class ReplyLines:
    """Collects the lines of one reply. `echoes` is None for a device that may or may not."""

    def __init__(self, transport: Transport, command: Command, *, echoes: bool | None) -> None:
        self._transport, self._command, self._echoes = transport, command, echoes
        self._lines: list[str] = []
        self._echo = ""
        self._damaged: list[bytes] = []

    @property
    def text(self) -> str:
        return "\n".join(self._lines)

    def add(self, raw_lines: Iterable[bytes]) -> None:
        for raw in raw_lines:
            line = _decoded(raw)
            if "\ufffd" in line or not line.replace("\t", " ").isprintable():
                self._damaged.append(raw)
            elif self._is_echo(line):
                self._echo = line
            elif line:
                self._lines.append(line)

    def wait(self, *, one_line: bool = False, cr_ends: bool = False) -> None:
        """Read until the reply is as expected, is an error, or has had its time.

        Raise `SilenceError` if no line came at all.
        """
        timeout_s = self._command.timeout_s or self._transport.timeout_s
        with suppress(SilenceError):
            for line in self._transport.lines_within(timeout_s, cr_ends=cr_ends):
                self.add([line])
                if self.is_complete(one_line=one_line):
                    break
        self.refuse_silence(timeout_s)

    def refuse_silence(self, timeout_s: float) -> None:
        if self._lines or self._damaged:
            return
        # Some devices acknowledge a command by repeating it, which only looked like an echo.
        if self._echoes is None and self._matches(self._echo):
            self._lines.append(self._echo)
            return
        raise self._transport.silent(timeout_s)

    def reply(self, error: str = "") -> Reply:
        """Return the reply. Damage on the wire must not count as the device's wrong answer."""
        is_unmet = self._command.expect and not self._matches(self.text)
        if damaged := self._damaged if is_unmet else error_lines(self._damaged):
            raise self._transport.garbled(shown(damaged[-1]))
        if self._command.expect is None:
            error = error or next(filter(ERROR_LINE.match, self._lines), "")
        return Reply(self.text, error)

    def _is_echo(self, line: str) -> bool:
        if self._echoes is False or self._echo or self._lines:
            return False
        # A prompt may stand before the echo.
        sent = self._command.text.strip()
        return line.endswith(sent) and not ERROR_LINE.match(line.removesuffix(sent))

    def is_complete(self, *, one_line: bool = False) -> bool:
        if one_line and (self._lines or self._damaged):
            return True
        if not self._lines:
            return False
        refused = ERROR_LINE.match(self._lines[-1])
        return bool(refused) or self._matches(self.text) or len(self._lines) >= _MOST_LINES

    def _matches(self, text: str) -> bool:
        return bool(text and self._command.expect and self._command.expect.search(text))
