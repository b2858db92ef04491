"""A table-driven SCPI instrument: messages, headers, the error queue and the status registers."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import ClassVar

from station.sim.instruments.scpi_data import ERRORS, ScpiError, pattern
from station.sim.links import Stream
from station.sim.model.rig import Rig

# A handler takes the command's parameter, if its entry in the table ends in " <value>", or in
# " [<value>]" for an optional one. It takes several, as one text, if the entry shows a comma.
# A query's returns text, or bytes that are sent as they come. One that must wait returns a
# function, which is called for the text once the rig's lock is free.
Reply = str | Iterable[bytes] | Callable[[], str]
Commands = Mapping[str, Callable[..., Reply | None]]

_MAX_LINE_BYTES = 2**20
_QUEUE_LENGTH = 20
_ERROR_AVAILABLE = 4
_OPERATION_COMPLETE = 1
# The bit of the event status register for each hundred of error codes.
_EVENT_BITS = {1: 32, 2: 16, 3: 8, 4: 4}


class ScpiInstrument:
    """Its state belongs to the instrument, and so is shared by every connection."""

    identity: str
    error_texts: ClassVar[Mapping[int, str]] = ERRORS
    integer_format = "{:+d}"
    """Of error codes and status registers."""
    suffixes: tuple[str, ...] = ("1",)
    """The numbers that a header can have in place of #. A handler finds its own in `suffix`."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self._errors: list[int] = []
        self._events = 0
        self.suffix = 1
        self._table = [
            (pattern(entry.partition(" ")[0]), entry.partition(" ")[2], handler)
            for entry, handler in self.commands().items()
        ]

    def commands(self) -> Commands:
        """Return those of IEEE 488.2. Every command is complete as soon as it is parsed."""
        return {
            "*IDN?": lambda: self.identity,
            "*CLS": self.clear_status,
            "SYSTem:ERRor[:NEXT]?": self._next_error,
            "*OPC": self._operation_complete,
            "*OPC?": lambda: "1",
            "*WAI": lambda: None,
            "*STB?": lambda: self.integer_format.format(_ERROR_AVAILABLE if self._errors else 0),
            "*ESR?": self._take_events,
        }

    def converse(self, stream: Stream) -> None:
        for line in self._lines(stream):
            done_s = time.perf_counter() + self.latency_s(line)
            # A setting takes effect at the end of its time, and a query is answered then.
            if "?" not in line:
                _sleep_until(done_s)
            with self.rig.changing():
                replies = self.execute(line)
            _sleep_until(done_s)
            # Outside the lock, since a capture or a slow client can take long.
            for data in _frame(replies):
                stream.sendall(data)

    def execute(self, line: str) -> list[Reply]:
        """Run one message, and return its queries' replies."""
        replies, path = [], ""
        for unit in filter(None, map(str.strip, self.split(line))):
            header, *parameter = unit.split(maxsplit=1)
            if not header.startswith("*"):
                header = header[1:] if header.startswith(":") else path + header
                # The next header starts from this one's parent node.
                path = header[: header.rfind(":") + 1]
            try:
                if (reply := self._dispatch(header, parameter)) is not None:
                    replies.append(reply)
            except ScpiError as error:
                self.queue_error(error.code)
            self.rig.update_power()
        return replies

    def latency_s(self, line: str) -> float:
        """Return how long a message keeps the instrument busy."""
        return 0.0

    def split(self, line: str) -> list[str]:
        return line.split(";")

    def first_message(self, received: bytes) -> tuple[bytes, bytes] | None:
        """Return the first message and what follows it, if it is complete."""
        message, end, rest = received.partition(b"\n")
        return (message, rest) if end else None

    def queue_error(self, code: int) -> None:
        self._events |= _EVENT_BITS[-code // 100]
        if len(self._errors) < _QUEUE_LENGTH:
            self._errors.append(code)
        else:
            self._errors[-1] = -350

    def clear_status(self) -> None:
        self._errors.clear()
        self._events = 0

    def _dispatch(self, header: str, parameter: list[str]) -> Reply | None:
        for headers, takes, handler in self._table:
            if match := headers.fullmatch(header):
                suffixes = [suffix or "1" for suffix in match.groups()] or ["1"]
                if any(suffix not in self.suffixes for suffix in suffixes):
                    raise ScpiError(-114)
                self.suffix = int(suffixes[0])
                if not parameter and takes.startswith("<"):
                    raise ScpiError(-109)
                several = parameter and re.match("[^(]*,", parameter[0])
                if (parameter and not takes) or (several and "," not in takes):
                    raise ScpiError(-108)
                return handler(*parameter)
        raise ScpiError(-113)

    def _lines(self, stream: Stream) -> Iterator[str]:
        pending, overrun = b"", False
        while data := stream.recv(65536):
            pending += data
            while found := self.first_message(pending):
                line, pending = found
                if not overrun:
                    yield line.decode("ascii", errors="replace")
                overrun = False
            if len(pending) > _MAX_LINE_BYTES:
                if not overrun:
                    self.queue_error(-363)
                pending, overrun = b"", True

    def _next_error(self) -> str:
        code = self._errors.pop(0) if self._errors else 0
        return f'{self.integer_format.format(code)},"{self.error_texts[code]}"'

    def _operation_complete(self) -> None:
        self._events |= _OPERATION_COMPLETE

    def _take_events(self) -> str:
        events, self._events = self._events, 0
        return self.integer_format.format(events)


def _sleep_until(due_s: float) -> None:
    if (left_s := due_s - time.perf_counter()) > 0:
        time.sleep(left_s)


def _frame(replies: list[Reply]) -> Iterator[bytes]:
    """Yield one response message, with its text in as few pieces as can be."""
    text = ""
    for index, reply in enumerate(replies):
        if index:
            text += ";"
        if isinstance(reply, str):
            text += reply
        elif callable(reply):
            text += reply()
        else:
            yield text.encode()
            yield from reply
            text = ""
    if replies:
        yield text.encode() + b"\n"
