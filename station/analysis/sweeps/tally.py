"""Counting the codes of a record."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from station.analysis.converter import Converter, unchanging_bits
from station.analysis.flaws.clipping import Rails
from station.analysis.records import (
    CHUNK_SAMPLES,
    MIN_SAMPLES,
    Ints,
    UnmeasurableError,
    as_rows,
    screen,
)
from station.analysis.sweeps.cycles import Stimulus, Swing, find_cycles
from station.analysis.sweeps.order import SweepFit, fit_sweep

CodeRange = tuple[int, int]
"""The lowest and the highest code, both included."""

# The counts of a wider span would take over 128 MB for each part.
_MAX_SPAN_BITS = 24
_ONES = np.ones(CHUNK_SAMPLES, dtype=np.int32)
MOST_PARTS = 8
"""The disagreement of this many stretches gives an uncertainty to about a quarter."""


@dataclass(frozen=True)
class Tally:
    """Hits on each code from `first_code` up."""

    records: list[NDArray[Any]]
    lengths: list[int]
    """How many leading samples of each record make whole cycles."""
    swing: Swing
    first_code: int
    counts: Ints
    parts: Ints
    """The hits of whole cycles, in a row for each of a few separate stretches of time."""
    whole_cycles: bool
    period_samples: float | None = None
    """Of the first record's stimulus, if an edge came twice."""
    fit: SweepFit | None = None
    """Of the first records, if it was made before the others came."""

    def fit_sweep(self, stimulus: Stimulus, converter: Converter | None, rails: Rails) -> SweepFit:
        return fit_sweep(self.records, self.swing, self.period_samples, stimulus, converter, rails)

    def within(self, code_range: CodeRange) -> "Tally":
        """Return the tally with the hits outside a range counted on its nearer end."""
        codes = np.clip(self.first_code + np.arange(len(self.counts)), *code_range)
        starts = np.flatnonzero(np.diff(codes, prepend=codes[0] - 1))
        return replace(
            self,
            first_code=int(codes[0]),
            counts=np.add.reduceat(self.counts, starts),
            parts=np.add.reduceat(self.parts, starts, axis=1),
        )

    def even_and_odd(self) -> Ints:
        """Return the hits of whole cycles in two rows, of the even and of the odd samples."""
        halves = np.zeros((2, len(self.counts)), dtype=np.intp)
        last_code = self.first_code + len(self.counts) - 1
        for record, length in zip(self.records, self.lengths, strict=True):
            for parity, half in enumerate(halves):
                codes = record[parity:length:2].clip(self.first_code, last_code)
                _count(half, codes, self.first_code)
        return halves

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
        swept = self.swing.high - self.swing.low
        # A stuck top bit halves the range seen, and only the known input can show that.
        if converter and applied_codes:
            low, high = np.clip(applied_codes, converter.min_code, converter.max_code)
            swept = max(swept, int(0.9 * (high - low)))
        return unchanging_bits(self.first_code + np.flatnonzero(self.counts), swept)


def as_codes(
    codes: ArrayLike, converter: Converter | None, minimum: int = MIN_SAMPLES
) -> tuple[NDArray[Any], CodeRange]:
    """Return the records as rows of integers, and their range. Refuse what cannot be codes."""
    rows, _ = as_rows(codes, minimum)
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
    return rows, (low, high)


def span_of(low: int, high: int) -> int:
    """Return how many codes run from `low` to `high`. Refuse more than can be counted."""
    if (high - low) >> _MAX_SPAN_BITS:
        raise UnmeasurableError(
            f"too many codes: the record spans over {_MAX_SPAN_BITS} bits. If the codes are "
            "left-justified in their words, shift them down"
        )
    return high - low + 1


def tally_codes(codes: ArrayLike, converter: Converter | None) -> Tally:
    rows, (low, high) = as_codes(codes, converter)
    records = list(rows)
    span = span_of(low, high)
    swing = Swing.of(rows)
    part_count = min(max(rows.size // span, 2), MOST_PARTS)
    # Captures are more surely independent than the cycles of one, so only a lone record is cut.
    found = [find_cycles(each, swing, part_count if len(records) == 1 else 1) for each in records]
    lengths = [c.length if c else len(each) for c, each in zip(found, records, strict=True)]
    parts, spare = np.zeros((part_count, span), dtype=np.intp), np.zeros(span, dtype=np.intp)
    for row, (record, length, cycles) in enumerate(zip(records, lengths, found, strict=True)):
        if cycles and cycles.pattern_samples and len(records) == 1:
            # Each part needs every phase, so the patterns are dealt out in turn.
            patterns = record[:length].reshape(-1, cycles.pattern_samples)
            for number, hits in enumerate(parts):
                _count(hits, patterns[number::part_count].reshape(-1), low)
        else:
            cuts = cycles.cuts if cycles and len(cycles.cuts) > 1 else []
            for stretch, (start, end) in enumerate(pairwise([0, *cuts, length])):
                # The last stretch completes the cycle that the first one began.
                part = stretch % len(cuts) if cuts else row % part_count
                _count(parts[part], record[start:end], low)
        _count(spare, record[length:], low)
    parts = parts[parts.any(axis=1)]
    counts = parts.sum(axis=0) + spare
    period = found[0].period_samples if found[0] else None
    return Tally(records, lengths, swing, low, counts, parts, None not in found, period)


def _count(hits: Ints, codes: NDArray[Any], first_code: int) -> None:
    """Add the hits of these codes, which must all lie within `hits`."""
    for start in range(0, len(codes), CHUNK_SAMPLES):
        chunk = codes[start : start + CHUNK_SAMPLES]
        places = (chunk if chunk.itemsize >= 4 else chunk.astype(np.int32)) - first_code
        if len(hits) > len(places) // 16:
            np.add.at(hits, places.astype(np.intp, copy=False), 1)
            continue
        # A sparse row adds up the entries that share a place, in two thirds of the time.
        ends = np.array([0, len(places)], dtype=np.int32)
        row = _ONES[: len(places)], places.astype(np.int32, copy=False), ends
        hits += csr_array(row, shape=(1, len(hits))).toarray()[0]


def _as_integers(rows: NDArray[Any]) -> NDArray[Any]:
    if problem := screen(rows.reshape(1, -1))[0]:
        raise UnmeasurableError(problem)
    fractional = (rows != np.round(rows)) | (np.abs(rows) > 2**53)
    if fractional.any():
        raise UnmeasurableError(
            f"not codes: {rows[fractional][0]:g} is not a converter's whole number. "
            "This needs the raw codes, not volts"
        )
    return rows.astype(np.int64)
