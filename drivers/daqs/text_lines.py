"""Samples sent as text: a line for each instant, with a decimal code for each channel."""

import re

import numpy as np

from drivers.roles import Codes, Layout
from drivers.transports import Transport
from drivers.transports.base import shown

_WIDEST_CODE_BYTES = 24


def read_lines(transport: Transport, samples: int, layout: Layout) -> bytes:
    """Return `samples` lines with their endings, and take no byte that follows them.

    A line at a time is too slow, so each read asks for the least that the rest could be.
    """
    capture_s = samples / layout.sample_rate_hz
    text = bytearray()
    while (lines_left := samples - text.count(b"\n")) > 0:
        if len(text) - text.rfind(b"\n") > _WIDEST_CODE_BYTES * layout.channels:
            raise transport.garbled(f"{shown(bytes(text[-60:]))}, which is no line of codes")
        # Each code needs a digit and a separator, but the line in hand may lack only its LF.
        text += transport.read_exactly(2 * layout.channels * (lines_left - 1) + 1, capture_s)
    if lines_left or not text.endswith(b"\n"):
        raise transport.garbled(f"lines too short for {layout.channels} codes")
    return bytes(text)


def decode_lines(text: bytes, separator: bytes, layout: Layout) -> Codes:
    """Return the codes, with a row for each channel. Raise ValueError with what is wrong."""
    code = rb"[+-]?\d{1,10}"
    between = b" +" if separator == b" " else b" *" + separator + b" *"
    row = re.compile(
        b" *%b(?:%b%b){%d}(?:%b)? *\r?" % (code, between, code, layout.channels - 1, between)
    )
    for line in text.split(b"\n")[:-1]:
        if not row.fullmatch(line):
            raise ValueError(f"the line {shown(line)}, which is not {layout.channels} codes")
    codes = np.array(text.replace(separator, b" ").split(), dtype=np.int64)
    lowest = -(2 ** (layout.bits - 1)) if layout.coding == "signed" else 0
    if len(outside := codes[(codes < lowest) | (codes >= lowest + 2**layout.bits)]):
        raise ValueError(f"{outside[0]}, which {layout.bits} {layout.coding} bits cannot hold")
    return np.ascontiguousarray(codes.reshape(-1, layout.channels).T, dtype=np.int32)
