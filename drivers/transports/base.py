"""What all links share: lines, counted reads, deadlines, and the trace."""

import logging
import re
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import perf_counter

from drivers.errors import LinkError, SilenceError, UnsupportedError
from drivers.transports.serial_settings import SerialSettings

wire_log = logging.getLogger("drivers.wire")

QUIET_S = 0.04
"""A device that is silent for this long has finished. A USB adapter may hold bytes for 16 ms."""
ERROR_WORD = re.compile(r"(?i:err(or)?|fail(ed|ure)?|unknown|invalid|bad|unsupported|nak)\b")
ERROR_LINE = re.compile(rf"\W*{ERROR_WORD.pattern}")
"""How a device with no error queue starts the line with which it refuses a command."""

_WORDS = re.compile(rb"[ -~]*[A-Za-z]{3}[ -~]*")
_LINE_END, _ANY_LINE_END = re.compile(rb"\n"), re.compile(rb"[\r\n]")
_LONGEST_MESSAGE_BYTES = 400
_CHUNK_BYTES = 16384
_SHOWN_BYTES = 60
_BITS_PER_BYTE = 10


class Transport(ABC):
    """A link to an instrument. After a `LinkError` it must be closed and opened again."""

    _failures: tuple[type[Exception], ...] = (OSError,)
    # VISA's own lines end only at LF, and it drops what it has read when time runs out.
    _reads_unended_lines = False

    def __init__(self, role: str, address: str, timeout_s: float, baud: int | None) -> None:
        self.role, self.address, self.timeout_s = role, address, timeout_s
        self.byte_s = _BITS_PER_BYTE / baud if baud else 0.0
        """How long a byte takes on a serial port. It is 0 on any other link."""
        self._received = bytearray()
        self._last_sent = b""
        self._heard = b""
        self._missed_deadline = 0.0
        self._keeps_open = self._is_released = False
        self.is_open = False
        self._check_stop: Callable[[], None] = lambda: None

    def __str__(self) -> str:
        return f"the {self.role} at {self.address}"

    @property
    def is_uart(self) -> bool:
        """Whether bytes can be damaged unnoticed. TCP and USB have checksums."""
        return bool(self.byte_s)

    def open(self) -> None:
        if self._is_released:
            # A port that went away with the last board is opened anew.
            with suppress(*self._failures):
                self._discard_input()
                self._is_released, self.is_open = False, True
                wire_log.debug("%s kept %s open", self.role, self.address)
                return
        self.close()
        with self._translated("cannot connect to"):
            self._open()
        self.is_open = True
        wire_log.debug("%s opened %s", self.role, self.address)

    def close(self) -> None:
        self._received.clear()
        if self.is_open or self._is_released:
            self.is_open = self._is_released = False
            # A link that is already broken has nothing more to tell.
            with suppress(*self._failures):
                self._close()
            wire_log.debug("%s closed", self.role)

    def release(self) -> None:
        """Close the link after a board. With `keep_open`, the port itself waits for `open`."""
        if not self._keeps_open:
            self.close()
        elif self.is_open:
            self._received.clear()
            self._is_released, self.is_open = True, False

    @contextmanager
    def stopped_by(self, check: Callable[[], None]) -> Iterator[None]:
        """Call `check` before each write and while waiting. It stops the block by raising."""
        outer, self._check_stop = self._check_stop, check
        try:
            yield
        finally:
            self._check_stop = outer

    def write(self, data: bytes) -> None:
        self._check_stop()
        wire_log.debug("%s > %s", self.role, shown(data))
        self._last_sent, self._heard = data, b""
        with self._translated("cannot reach"):
            self._write(data)

    def read_line(
        self, timeout_s: float | None = None, *, cr_ends: bool = False, keeps_prompt: bool = False
    ) -> bytes:
        """Return the next line, without its ending. With `cr_ends`, a lone CR ends one too.

        With `keeps_prompt`, a line that does not end in time is sure to be kept for the next read.
        """
        timeout_s = timeout_s or self.timeout_s
        deadline = perf_counter() + timeout_s
        by_bytes = (cr_ends or keeps_prompt) and not self._reads_unended_lines
        while not (end := (_ANY_LINE_END if cr_ends else _LINE_END).search(self._received)):
            self._receive(1 if by_bytes else None, deadline, timeout_s)
        return self._take(end.end()).rstrip(b"\r\n")

    def lines_within(self, timeout_s: float, *, cr_ends: bool = False) -> Iterator[bytes]:
        """Yield lines under one deadline. A wait that reaches it raises `SilenceError`."""
        deadline = perf_counter() + timeout_s
        while (left_s := deadline - perf_counter()) > 0:
            yield self.read_line(left_s, cr_ends=cr_ends)

    def discard_unread(self) -> None:
        if self._received:
            self._take(len(self._received))

    def read_exactly(self, count: int, extra_s: float = 0.0) -> bytes:
        """Return `count` bytes. `extra_s` is how long the instrument needs to produce them."""
        allowed_s = self.timeout_s + extra_s
        final = perf_counter() + allowed_s + count * self.byte_s
        # Each chunk has a deadline of its own, so silence does not wait out a long transfer.
        while (wanted := min(count - len(self._received), _CHUNK_BYTES)) > 0:
            chunk_s = allowed_s + wanted * self.byte_s
            deadline, goal = min(perf_counter() + chunk_s, final), len(self._received) + wanted
            while len(self._received) < goal:
                self._receive(goal - len(self._received), deadline, chunk_s)
        return self._take(count)

    def now_s(self) -> float:
        """Return the time by which arrivals on this link are measured."""
        return perf_counter()

    def listen(self) -> bytes:
        """Return what has arrived, or does within about 20 ms, which may be nothing."""
        self._check_stop()
        with self._translated("lost the link to"):
            self._received += self._poll()
        return self._take(len(self._received)) if self._received else b""

    def garbled(self, what: str) -> LinkError:
        """Return the error for a reply that makes no sense."""
        if refusal := self.refusal():
            return LinkError(refusal)
        return LinkError(
            f"{self} answered {shown(self._last_sent)} with {what}. "
            "Check the cable, and that the fixture names the right driver"
        )

    def silent(self, waited_s: float) -> SilenceError:
        if refusal := self.refusal():
            return SilenceError(refusal)
        if message := self._message_heard():
            return SilenceError(
                f"{self} answered {shown(self._last_sent)} with {message!r}, and nothing more "
                f"within {waited_s:.2g} s. Check that it can do what the sequence asks"
            )
        return SilenceError(
            f"{self} gave no complete answer to {shown(self._last_sent)} within {waited_s:.2g} s. "
            "Check its power and cable, and the address in the fixture"
        )

    def refusal(self) -> str:
        """Return a sentence with the device's own error message, if it has just sent one."""
        if not ERROR_LINE.match(message := self._message_heard()):
            return ""
        return (
            f"{self} answered {shown(self._last_sent)} with {message!r}. "
            "Check that it can do what the sequence and the fixture ask"
        )

    def _follow(self, settings: SerialSettings) -> None:
        """Take the timing of a link that is a serial port, and whether it stays open."""
        self.byte_s, self._keeps_open = 1 / settings.bytes_per_s, settings.keep_open

    def _message_heard(self) -> str:
        """Return the last line of a short reply in words: the device's own account of a fault."""
        *lines, _unfinished = self._heard.replace(b"\r", b"\n").split(b"\n")
        last = next(filter(None, map(bytes.strip, reversed(lines))), b"")
        is_echo = last.endswith(self._last_sent.strip()) and not ERROR_LINE.match(shown(last))
        if len(self._heard) >= _LONGEST_MESSAGE_BYTES or is_echo or not _WORDS.fullmatch(last):
            return ""
        return last.decode()

    def _take(self, count: int) -> bytes:
        data = bytes(self._received[:count])
        del self._received[:count]
        wire_log.debug("%s < %s", self.role, shown(data))
        return data

    def _receive(self, count: int | None, deadline: float, allowed_s: float) -> None:
        self._check_stop()
        data = None
        with self._translated("lost the link to"), suppress(TimeoutError):
            if (left_s := deadline - perf_counter()) > 0:
                data = self._read(count, left_s)
            elif deadline != self._missed_deadline:
                # It may be this computer that is late. One more look cannot make a reply endless.
                self._missed_deadline, data = deadline, self._read_waiting()
        if data is None:
            raise self.silent(allowed_s)
        self._received += data
        self._heard += data[: _LONGEST_MESSAGE_BYTES - len(self._heard)]

    @contextmanager
    def _translated(self, verb: str) -> Iterator[None]:
        try:
            yield
        except self._failures as error:
            reason = getattr(error, "strerror", None) or str(error) or "no response"
            raise LinkError(
                f"{verb} {self} ({reason.splitlines()[0].rstrip('.')}). Check its power and cable, "
                "the address in the fixture, and that no other program is using it"
            ) from error

    def _discard_input(self) -> None:
        """Drop what the system has received. Only a link that can stay open needs this."""
        raise NotImplementedError

    def _read_waiting(self) -> bytes:
        """Return what the system has already received, if this link can tell."""
        return b""

    def _poll(self) -> bytes:
        # VISA drops what it has read when its time runs out.
        raise UnsupportedError(
            f"{self} cannot be followed as a stream through VISA. "
            "Give its address as a port, such as COM3, or as socket://host:port"
        )

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    @abstractmethod
    def _read(self, count: int | None, timeout_s: float) -> bytes:
        """Return up to `count` bytes, or with None any part of a line. May raise TimeoutError."""


def shown(data: bytes) -> str:
    """Return a message as it can be put in a log or an error."""
    if data.isascii() and (text := data.decode().rstrip("\r\n")).isprintable() and len(text) < 400:
        return repr(text)
    more = f"... ({len(data)} bytes)" if len(data) > _SHOWN_BYTES else ""
    return repr(data[:_SHOWN_BYTES])[1:] + more


def send_promptly(link: object) -> None:
    """Switch Nagle's algorithm off, which stalls a query after a write for about 44 ms."""
    if isinstance(link, socket.socket):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
