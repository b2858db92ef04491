"""Whole numbers written in binary, octal or hex, and how to tell which a column holds."""

import re
from collections.abc import Sequence

import numpy as np

from station.analysis.records import Floats
from station.captures.cells import PLAIN

RADIXES = {"binary": 2, "octal": 8, "decimal": 10, "hex": 16}
NAMES = {radix: name for name, radix in RADIXES.items()}

_BINARY = re.compile(r"(?:0b|\d\d?'b)?([01]{1,64})b?", re.I)
_OCTAL = re.compile(r"(?:0o)?([0-7]{1,22})[oq]?", re.I)
_HEX = re.compile(r"(?:0x|\$|\d\d?'h)?([0-9a-f]{1,16})h?", re.I)
_PATTERNS = {2: _BINARY, 8: _OCTAL, 16: _HEX}
# The largest 24-bit code has eight decimal digits.
_MAX_DECIMAL_DIGITS = 8
# Noise around 1000 or 1010 gives decimals of ones and zeros only, but never this many.
_BINARY_VALUES = 5
# The chance that this many decimals avoid 8 and 9, or hex numbers A to F, is under one in 10,000.
TELLING_VALUES = 40


def parse_number(radix: int, cell: str) -> float | None:
    """Return the value of a cell, with or without its radix's mark, or None if it has none."""
    if radix == 10:
        return PLAIN.number(cell)
    match = _PATTERNS[radix].fullmatch(cell)
    return float(int(match[1], radix)) if match else None


def radix_of_digits(cells: Sequence[str]) -> int:
    """Return 2 or 8 for a column that lacks the digits that decimals would have, or else 10."""
    distinct = set(cells)
    longest = max(map(len, distinct))
    if all(map(_BINARY.fullmatch, distinct)):
        # `0b10` and `101b` are hex numbers too.
        is_marked = longest > 4 and not any(cell.isdigit() for cell in distinct)
        is_padded = longest > 4 and any(cell[0] == "0" and len(cell) > 1 for cell in distinct)
        if is_marked or is_padded or longest > _MAX_DECIMAL_DIGITS:
            return 2
        if len(distinct) >= _BINARY_VALUES:
            return 2
    if all(map(_OCTAL.fullmatch, distinct)):
        if not any(cell.isdigit() for cell in distinct):
            return 8
        if len(distinct) >= TELLING_VALUES and len({cell[-1] for cell in distinct}) == 8:
            return 8
    return 10


def twos_complement(words: Floats, bits: int) -> Floats:
    return np.where(words >= 2.0 ** (bits - 1), words - 2.0**bits, words)


def binary_width(cells: Sequence[str], radix: int) -> int | None:
    """Return the number of digits, if every binary word is padded to it."""
    widths = {len(match[1]) for cell in cells if (match := _BINARY.fullmatch(cell))}
    return widths.pop() if radix == 2 and len(widths) == 1 else None


def radix_warning(cells: Sequence[str], radix: int) -> str | None:
    """Return a warning if the digits of a column, with no mark on them, leave its radix open."""
    distinct = set(cells)
    if not all(cell.isascii() and cell.isdigit() for cell in distinct):
        return None
    shown = f"Numbers such as '{cells[0]}'"
    if radix in (2, 8):
        return f"{shown} are read as {NAMES[radix]}. If they are not, give --radix decimal."
    widths = set(map(len, distinct))
    if radix != 10 or len(widths) > 1 or min(widths) < 4 or len(distinct) < 3:
        return None
    if all(map(_BINARY.fullmatch, distinct)):
        return f"{shown} are read as decimal. If they are binary, give --radix binary."
    # A step from 9 to 10 shows that the digits are decimal.
    values = set(map(int, distinct))
    carries = any(value % 10 == 9 and value + 1 in values for value in values)
    if all(cell[0] == "0" for cell in distinct) and not carries and len(values) < TELLING_VALUES:
        return f"{shown} are read as decimal. If they are hex, give --radix hex."
    return None
