"""Counting the codes of a record."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from station.analysis.converter import Converter
from station.analysis.cycles import whole_cycles_length
from station.analysis.records import Ints, UnmeasurableError, as_rows, screen

CodeRange = tuple[int, int]
"""The lowest and the highest code, both included."""

_MAX_SPAN_BITS = 24
# Small enough to stay in the processor's cache.
_CHUNK_SAMPLES = 2**16


@dataclass(frozen=True)
class Tally:
    """Hits on each code from `first_code` up: in all, and on the samples of whole cycles."""

    records: list[NDArray[Any]]
    first_code: int
    counts: Ints
    even: Ints
    odd: Ints
    whole_cycles: bool

    def within(self, code_range: CodeRange) -> "Tally":
        """Return the tally with the hits outside a range counted on its nearer end."""
        codes = np.clip(self.first_code + np.arange(len(self.counts)), *code_range)
        counts, even, odd = (
            np.bincount(codes - codes[0], each).astype(np.intp)
            for each in (self.counts, self.even, self.odd)
        )
        return replace(self, first_code=int(codes[0]), counts=counts, even=even, odd=odd)

    def unreached(self, code_range: CodeRange | None) -> tuple[CodeRange, ...]:
        if code_range is None:
            return ()
        below = (code_range[0], self.first_code - 1)
        above = (self.first_code + len(self.counts), code_range[1])
        return tuple((start, end) for start, end in (below, above) if start <= end)

    def stuck_bits(
        self, converter: Converter | None, applied_codes: tuple[float, float] | None
    ) -> tuple[int, ...]:
        """Return the bits that never change, though the input swept far enough to change them."""
        seen = self.first_code + np.flatnonzero(self.counts)
        changing = int(np.bitwise_or.reduce(seen ^ seen[0]))
        swept = len(self.counts) - 1
        # A stuck top bit halves the range seen, and only the known input can show that.
        if converter and applied_codes:
            low, high = np.clip(applied_codes, converter.min_code, converter.max_code)
            swept = max(swept, int(0.9 * (high - low)))
        return tuple(bit for bit in range(swept.bit_length()) if not changing >> bit & 1)


def tally_codes(codes: ArrayLike, converter: Converter | None) -> Tally:
    rows, _ = as_rows(codes)
    if rows.dtype.kind == "f":
        rows = _as_integers(rows)
    low, high = int(rows.min()), int(rows.max())
    if low == high:
        raise UnmeasurableError(screen(rows)[0])
    if converter and not converter.min_code <= low <= high <= converter.max_code:
        raise UnmeasurableError(
            f"out of range: codes run from {low} to {high}, which {converter.bits} "
            f"{converter.coding} bits cannot hold"
        )
    if (high - low) >> _MAX_SPAN_BITS:
        raise UnmeasurableError(
            f"too many codes: the record spans over {_MAX_SPAN_BITS} bits. If the codes are "
            "left-justified in their words, shift them down"
        )

    span = high - low + 1
    even_and_odd, spare = np.zeros((2, span), dtype=np.intp), np.zeros(span, dtype=np.intp)
    lengths = [whole_cycles_length(record, low, high) for record in rows]
    for record, length in zip(rows, lengths, strict=True):
        whole = record[:length]
        spare += np.bincount(np.subtract(record[len(whole) :], low, dtype=np.intp), minlength=span)
        for first in range(0, len(whole), chunk := max(_CHUNK_SAMPLES, 4 * span)):
            places = np.subtract(whole[first : first + chunk], low, dtype=np.intp)
            places[1::2] += span
            even_and_odd += np.bincount(places, minlength=2 * span).reshape(2, span)
    even, odd = even_and_odd
    return Tally(list(rows), low, even + odd + spare, even, odd, None not in lengths)


def _as_integers(rows: NDArray[Any]) -> NDArray[Any]:
    if problem := screen(rows.reshape(1, -1))[0]:
        raise UnmeasurableError(problem)
    fractional = (rows != np.round(rows)) | (np.abs(rows) > 2**53)
    if fractional.any():
        raise UnmeasurableError(
            f"not codes: {rows[fractional][0]:g} is not a converter's whole number. "
            "A histogram needs the raw codes, not volts"
        )
    return rows.astype(np.int64)
