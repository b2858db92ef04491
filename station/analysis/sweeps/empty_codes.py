"""Which empty codes of a histogram are missing, and which only had too few samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis.records import Floats, Ints, Mask, run_numbers
from station.analysis.sweeps.cycles import sorted_sine_inputs
from station.analysis.sweeps.tally import Tally
from station.doubts import Doubt

# No count proves that a code has no width at all, so missing means narrower than this.
_MISSING_WIDTH_LSB = 1 / 8
# A gap between the inputs can hide a whole code from this width on, less the error of the fit.
_STEPPED_OVER_LSB = 0.9


def hits_to_prove(confidence: float, codes: int) -> float:
    """Return the hits a code one LSB wide must be due, for one that is empty to be missing."""
    narrow_code_is_hit = -np.log(1 - confidence) / _MISSING_WIDTH_LSB
    return float(max(narrow_code_is_hit, _hits_to_fill(confidence, codes)))


def sort_empty_codes(
    tally: Tally,
    tested: slice,
    hits_per_lsb: Floats,
    confidence: float,
    stuck_bits: tuple[int, ...],
    sine_amplitude_lsb: float | None,
) -> tuple[Mask, Mask, bool]:
    """Flag the tested codes that are missing, and the unproven. Say if a sine steps over any."""
    empty = tally.counts[tested] == 0
    places = np.flatnonzero(empty)
    if not len(places):
        return empty, empty, False
    # Neighbours that are all empty are one gap, which was due the hits of them all.
    gaps = run_numbers(places)
    due = np.zeros(len(empty))
    due[places] = np.bincount(gaps, hits_per_lsb[places])[gaps]
    missing = due >= hits_to_prove(confidence, len(empty))

    stuck_mask = sum(1 << bit for bit in stuck_bits)
    seen_code = tally.first_code + int(tally.counts.argmax())
    missing[places] |= (tally.first_code + tested.start + places ^ seen_code) & stuck_mask != 0

    stepped_over = np.zeros_like(empty)
    if tally.records and sine_amplitude_lsb and due.max() >= _hits_to_fill(confidence, len(empty)):
        below = np.cumsum(tally.counts)[tested]
        stepped_over = empty & _stepped_over(tally.records, below, hits_per_lsb, sine_amplitude_lsb)
    missing &= ~stepped_over
    return missing, empty & ~missing, bool(stepped_over.any())


def unproven_doubts(count: int, samples_needed: int, samples: int) -> list[Doubt]:
    if not count:
        return []
    sentence = (
        f"{count} empty codes are unproven: that takes {samples_needed} samples, "
        f"and there are {samples}"
    )
    return [Doubt(sentence, "few-samples")]


def _hits_to_fill(confidence: float, codes: int) -> float:
    """Return the hits a code at which a faultless converter leaves none empty, at `confidence`."""
    return float(np.log(codes / (1 - confidence)))


def _stepped_over(
    records: list[NDArray[Any]], below: Ints, hits_per_lsb: Floats, amplitude_lsb: float
) -> Mask:
    """Flag the codes near which the sampled inputs leave a gap of most of an LSB."""
    gaps = np.flatnonzero(np.diff(sorted_sine_inputs(records)) * amplitude_lsb > _STEPPED_OVER_LSB)
    reach = hits_per_lsb + 1
    return np.asarray(np.searchsorted(gaps, below + reach) > np.searchsorted(gaps, below - reach))
