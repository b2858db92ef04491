"""Making contact with a board that may be booting, or still sending an old reply."""

import re
from contextlib import suppress
from math import ceil

from drivers.errors import SilenceError
from drivers.transports import Transport

KNOCK_EVERY_S = 0.25


def knock(transport: Transport, query: bytes, answer: re.Pattern[str]) -> str:
    """Repeat `query`, which a booting board drops, until a line is an `answer`. Return that line.

    More answers may follow it. To get past them, ask something else and use `await_line`.
    """
    for _ in range(ceil(transport.timeout_s / KNOCK_EVERY_S)):
        transport.write(query)
        with suppress(SilenceError):
            return await_line(transport, answer, KNOCK_EVERY_S)
    raise transport.silent(transport.timeout_s)


def await_line(transport: Transport, pattern: re.Pattern[str], timeout_s: float) -> str:
    """Return the first line that matches, discarding those before it."""
    for raw in transport.lines_within(timeout_s):
        if pattern.fullmatch(line := raw.decode("latin-1").strip()):
            return line
    raise transport.silent(timeout_s)
