"""Pulses whose codes were read with the wrong sign convention or byte order."""

import numpy as np

from station.analysis.flags import Doubt
from station.analysis.records import Floats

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
    if _wraps(codes):
        reading = "sign convention. Check whether the codes are signed"
    elif _is_swapped(codes):
        reading = "byte order. Check how the words were read"
    else:
        return []
    return [Doubt(f"the record makes far more sense with the other {reading}", "miscoded")]


def _wraps(codes: np.ndarray) -> bool:
    """Return whether the edges leave by one end of the range, and come back at the other."""
    bits = int(np.ptp(codes)).bit_length()
    span = 1 << bits
    jump = np.abs(np.diff(codes)).max()
    fits = (
        codes.max() < span if codes.min() >= 0 else max(-codes.min(), codes.max() + 1) <= span / 2
    )
    if jump < span / 2 or bits % 2 or not fits:
        return False
    other = codes % span if codes.min() < 0 else (codes + span // 2) % span
    other_jump = np.abs(np.diff(other)).max()
    return bool(other_jump < min(jump / _FAR_SMOOTHER, _SHARP_SHARE * np.ptp(other)))


def _is_swapped(codes: np.ndarray) -> bool:
    if not 2**14 < np.ptp(codes) < 2**16:
        return False

    def travel(values: np.ndarray) -> float:
        return float(np.abs(np.diff(values)).sum() / np.ptp(values))

    swapped = codes.astype(np.uint16).byteswap()
    least = min(travel(each.astype(np.int64)) for each in (swapped, swapped.view(np.int16)))
    return least < travel(codes) / 2
