"""Making contact with a board that may be booting, or still sending an old reply."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

from drivers.errors import SilenceError
from drivers.transports import Transport

KNOCK_EVERY_S = 0.25
# A Mega 2560's boot loader waits 1.2 s after every byte before it starts the sketch.
_BOOT_SILENCE_S = 1.4


def knock_waits_s(timeout_s: float) -> Iterator[float]:
    """Yield how long to wait for an answer to each knock. Some waits are long, if time allows."""
    left_s = timeout_s
    for count in itertools.count():
        is_long = count % 4 == 1 and left_s >= _BOOT_SILENCE_S + KNOCK_EVERY_S
        yield (wait_s := _BOOT_SILENCE_S if is_long else KNOCK_EVERY_S)
        if (left_s := left_s - wait_s) <= 0:
            return


def knock(transport: Transport, query: bytes, answer: re.Pattern[str]) -> str:
    """Repeat `query`, which a booting board drops, until a line is an `answer`. Return that line.

    More answers may follow it. To get past them, ask something else and use `await_line`.
    """
    for wait_s in knock_waits_s(transport.timeout_s):
        transport.write(query)
        with suppress(SilenceError):
            return await_line(transport, answer, wait_s)
    raise transport.silent(transport.timeout_s)


def await_line(transport: Transport, pattern: re.Pattern[str], timeout_s: float) -> str:
    """Return the first line that matches, discarding those before it."""
    for raw in transport.lines_within(timeout_s):
        if pattern.fullmatch(line := raw.decode("latin-1").strip()):
            return line
    raise transport.silent(timeout_s)
