"""Pulses whose codes were read with the wrong sign convention or byte order."""

from itertools import islice

import numpy as np

from station.analysis.miscoding import Codes, bits_needed, other_readings
from station.analysis.records import Floats
from station.doubts import Doubt

_MOST_SAMPLES = 1 << 18
_FEWEST_BITS = 8
_FAR_SMOOTHER = 2.5
# An edge that takes more of the step in one sample looks alike in either sign convention.
_SHARP_SHARE = 0.6


def miscoding_doubts(record: Floats) -> list[Doubt]:
    start = max(int(np.argmax(record > (record.min() + record.max()) / 2)) - _MOST_SAMPLES // 2, 0)
    record = record[start : start + _MOST_SAMPLES]
    if (record != np.round(record)).any() or not 2 ** (_FEWEST_BITS - 1) < np.ptp(record) < 2**32:
        return []
    codes = record.astype(np.int64)
    # Swapped bytes make the noise of the low one span most of the word.
    count = None if np.ptp(codes) > 2**14 else 1
    for mistake, words, other in islice(other_readings(codes, None), count):
        is_likelier = _unwraps if mistake == "sign convention" else _travels_less
        if is_likelier(codes, other):
            cure = f"Correct the {mistake}"
            return [Doubt(f"the codes make far more sense {words}. {cure}", "miscoded")]
    return []


def _unwraps(codes: Codes, other: Codes) -> bool:
    """Return whether the edges leave by one end of the range, and come back at the other."""
    bits = bits_needed(codes)
    jump, other_jump = (np.abs(np.diff(each)).max() for each in (codes, other))
    if jump < 2 ** (bits - 1) or bits % 2:
        return False
    return bool(other_jump < min(jump / _FAR_SMOOTHER, _SHARP_SHARE * np.ptp(other)))


def _travels_less(codes: Codes, other: Codes) -> bool:
    own, others = (np.abs(np.diff(each)).sum() / np.ptp(each) for each in (codes, other))
    return bool(others < own / 2)
