"""A second look at a histogram's empty and widest codes, with a small ramp across each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from station.analysis.histogram import Histogram
from station.analysis.records import Floats, Ints
from station.analysis.sweeps.cycles import Swing, find_cycles
from station.analysis.sweeps.empty_codes import hits_to_prove, unproven_doubts

# The share of the samples at each end of the ramp, where it turns and noise thins it.
_TURNING_SHARE = 0.03
# The ramp's last part cycle misses some codes, so this share of the samples is counted on.
_EVEN_SHARE = 0.9
# A filter rounds the ramp's turns, so a width is measured only this far from them.
_ROUNDED_SHARE = 0.15
# A code's hits are compared with those of this many codes on each side.
_NEIGHBOURS = 8


@dataclass(frozen=True)
class CloseUp:
    """One channel's capture of a small ramp."""

    codes: NDArray[Any]
    sorted_codes: NDArray[Any]
    crossed: tuple[int, int]
    """The ramp passed right through the codes between these two."""
    hits_per_lsb: float
    aimed_at: int | None
    """The code that the ramp was taken for, if that is on this channel."""

    @classmethod
    def of(cls, codes: NDArray[Any], applied_lsb: float, aimed_at: int | None = None) -> Self:
        ordered, turning = np.sort(codes), int(_TURNING_SHARE * len(codes))
        low, high = int(ordered[turning]), int(ordered[-1 - turning])
        # Noise can spread the samples wider than the ramp that was applied.
        span_lsb = max(applied_lsb, (high - low) / (1 - 2 * _TURNING_SHARE))
        return cls(codes, ordered, (low, high), _EVEN_SHARE * len(codes) / span_lsb, aimed_at)

    def hits(self, codes: Ints) -> Ints:
        ordered = self.sorted_codes
        return np.searchsorted(ordered, codes, "right") - np.searchsorted(ordered, codes)

    def due(self, codes: Ints) -> Floats:
        """Return the hits that each of these codes would have, if it were one LSB wide."""
        return np.where((self.crossed[0] < codes) & (codes < self.crossed[1]), self.hits_per_lsb, 0)

    def is_centred_on(self, code: int) -> bool:
        """Return whether the ramp passed this code at a steady speed."""
        rounded = int(_ROUNDED_SHARE * len(self.codes))
        return bool(self.sorted_codes[rounded] < code < self.sorted_codes[-1 - rounded])


def with_close_ups(histogram: Histogram, close_ups: Sequence[CloseUp]) -> Histogram:
    """Return the histogram with what the close-ups add to it. INL stays that of the sweeps."""
    return _with_empty_codes(_with_widths(histogram, close_ups), close_ups)


def _with_widths(histogram: Histogram, close_ups: Sequence[CloseUp]) -> Histogram:
    """Measure again the width of each code that has hits, and that a close-up was aimed at."""
    if not close_ups:
        return histogram
    first, last = histogram.tested_codes
    swept_lsb = histogram.dnl_lsb + 1
    hits_per_lsb = histogram.hits_per_lsb.copy()
    hits = swept_lsb * hits_per_lsb
    for close_up in close_ups:
        code, codes = close_up.aimed_at, close_up.codes
        if code is None or not (first <= code <= last and swept_lsb[code - first] > 0):
            continue
        # In a part cycle, the ramp would pass some of the neighbours once more than the code.
        if not (close_up.is_centred_on(code) and (cycles := find_cycles(codes, Swing.of(codes)))):
            continue
        low = max(code - _NEIGHBOURS, close_up.crossed[0] + 1, first)
        high = min(code + _NEIGHBOURS, close_up.crossed[1] - 1, last)
        if high - low < _NEIGHBOURS:
            continue
        # The sweeps give the width of all these codes together, and so the ramp's speed there.
        whole = codes[: cycles.length]
        hits_nearby = np.count_nonzero((low <= whole) & (whole <= high))
        hits_per_lsb[code - first] += hits_nearby / swept_lsb[low - first : high + 1 - first].sum()
        hits[code - first] += np.count_nonzero(whole == code)
    dnl_lsb = hits / hits_per_lsb - 1
    return replace(
        histogram,
        dnl_lsb=dnl_lsb,
        dnl_min_lsb=float(dnl_lsb.min()),
        dnl_max_lsb=float(dnl_lsb.max()),
        hits_per_lsb=hits_per_lsb,
    )


def _with_empty_codes(histogram: Histogram, close_ups: Sequence[CloseUp]) -> Histogram:
    """Find the empty codes, or prove them missing, by all other samples.

    A code that whole cycles left empty gets its width from the hits outside them.
    """
    first, last = histogram.tested_codes
    tested = slice(first - histogram.first_code, last + 1 - histogram.first_code)
    places = np.flatnonzero(histogram.cycle_counts[tested] == 0)
    if not len(places):
        return histogram
    codes = first + places
    hits, due = histogram.counts[tested][places], np.zeros(len(places))
    was_empty = hits == 0
    for close_up in close_ups:
        hits, due = hits + close_up.hits(codes), due + close_up.due(codes)

    dnl_lsb, hits_per_lsb = histogram.dnl_lsb.copy(), histogram.hits_per_lsb.copy()
    hits_per_lsb[places] += due
    # Where the ramp turned, hits show that a code exists, but overstate its width.
    dnl_lsb[places] = np.minimum(hits / hits_per_lsb[places] - 1, 0)
    proved = codes[due >= hits_to_prove(histogram.confidence, len(dnl_lsb))]
    missing = np.setdiff1d(np.union1d(histogram.missing_codes, proved), codes[hits > 0])
    unproven = np.setdiff1d(codes[hits == 0], missing)
    before, after = (
        unproven_doubts(len(each), histogram.samples_needed, histogram.samples)
        for each in (histogram.unproven_codes, unproven)
    )
    return replace(
        histogram,
        dnl_lsb=dnl_lsb,
        dnl_min_lsb=float(dnl_lsb.min()),
        hits_per_lsb=hits_per_lsb,
        codes_exercised=histogram.codes_exercised + int(np.count_nonzero(hits[was_empty])),
        missing_codes=missing,
        unproven_codes=unproven,
        warnings=(*(each for each in histogram.warnings if each not in before), *after),
    )
