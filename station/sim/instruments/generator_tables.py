"""Arbitrary waveforms as they arrive: lists of numbers, and binary blocks."""

import re
import struct
from array import array
from collections.abc import Sequence

from station.sim.instruments.scpi_data import ScpiError, number

_END_OR_BLOCK = re.compile(rb"\n|, ?#([1-9])")


def spell_blocks(received: bytes) -> tuple[bytes, bytes] | None:
    """Return the first message and what follows it, if it is complete.

    A block can hold any byte, so each is spelt in hexadecimal after a #.
    """
    message, start = b"", 0
    while found := _END_OR_BLOCK.search(received, start):
        message += received[start : found.start()]
        if not found[1]:
            return message, received[found.end() :]
        start = found.end() + int(found[1])
        if (length := received[found.end() : start]).isdigit():
            message += b",#" + received[start : start + int(length)].hex().encode()
            start += int(length)
        else:
            message, start = message + b",#?", found.end()
    return None


def points(given: Sequence[str], word: str) -> Sequence[float]:
    """Return a list's numbers, or those of one spelt block, whose `word` is a struct format."""
    if len(given) != 1 or not given[0].startswith("#"):
        return [number(each) for each in given]
    try:
        return [point for (point,) in struct.iter_unpack(word, bytes.fromhex(given[0][1:]))]
    except (ValueError, struct.error):
        raise ScpiError(-161) from None


def table_of(points: Sequence[float], low: float, high: float, lengths: range) -> bytes:
    """Return a table for the model, from points that must lie from `low` to `high`."""
    if len(points) not in lengths or not all(low <= point <= high for point in points):
        raise ScpiError(-222)
    return array("d", (2 * (point - low) / (high - low) - 1 for point in points)).tobytes()
