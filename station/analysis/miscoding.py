"""The other ways to read a record's bits. Each stimulus has its own test of which makes sense."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.analysis.converter import Converter

Codes = NDArray[np.int64]


class Reading(NamedTuple):
    mistake: Literal["sign convention", "byte order"]
    words: str
    codes: Codes


def bits_needed(codes: Codes) -> int:
    low, high = int(codes.min()), int(codes.max())
    return max(high, ~low).bit_length() + (low < 0)


def other_readings(codes: Codes, converter: Converter | None) -> Iterator[Reading]:
    bits = bits_needed(codes)
    other = Converter(bits, "unsigned" if codes.min() < 0 else "signed")
    flipped = _read_as(codes, other)
    if converter and converter.bits == bits:
        flipped += converter.mid_code - other.mid_code
    yield Reading("sign convention", f"as {other.coding} {bits}-bit numbers", flipped)

    if bits <= 8:
        return
    size = -(-bits // 8)
    swapped = sum(((codes >> 8 * byte) & 255) << 8 * (size - 1 - byte) for byte in range(size))
    for word in (Converter(8 * size, "signed"), Converter(8 * size, "unsigned")):
        yield Reading("byte order", "with their bytes swapped", _read_as(np.asarray(swapped), word))


def _read_as(codes: Codes, word: Converter) -> Codes:
    return np.asarray((codes - word.min_code) % word.codes + word.min_code)
