"""Find codes that were read with the wrong sign convention, byte order or order of bits.

One test serves tones, sweeps and pulses: the right reading is the one that can be predicted. The
readings are compared where the record crosses the middle of its range. A wrong sign convention
makes its jumps there, and however long or slow the record is, a few crossings are enough.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from station.analysis.converter import Converter, bits_needed, changing_bits
from station.analysis.flaws.glitches import least_glitch
from station.analysis.flaws.prediction import prediction_errors, unpredicted_rms
from station.analysis.records import ROUNDING_LSB, Floats, Ints, Mask, robust_rms
from station.doubts import Doubt

Codes = NDArray[np.int64]

# These bound the time taken: samples to look for crossings in, crossings, and samples at each.
_PROBES, _MOST_CROSSINGS, _STRETCH_SAMPLES = 1024, 16, 48
# Another reading must leave this many times less error. With this and the next value,
# benchmarks/flag_rates.py finds under one false flag in 1,000.
_BETTER = 2.5
# It must also leave under this share of its own rms. Noise leaves all. An edge of one sample, which
# looks alike in either sign convention, leaves 2 / √48 = 0.29 in a stretch.
_MOST_UNPREDICTED = 0.2
# A wrong sign convention leaves about this share of the rms if only 1 sample in 1,000 wraps.
_LEAST_WRAPPED = 0.1
# A stretch with no more samples than this beyond the level holds a glitch, in any reading.
_GLITCH_SAMPLES = 3
# Crossed bits below these leave the sweep in sight, and `monotonicity` finds them.
_TOP_BITS = 5
# The best of some fifty exchanges must gain twice as much as one other reading.
_BETTER_UNCROSSED = 2 * _BETTER


class Miscoding(NamedTuple):
    codes: Codes
    """The record in the reading that makes sense."""
    doubt: Doubt


class _Recoding(NamedTuple):
    """Another way to read the same bits."""

    word: Converter
    swaps_bytes: bool = False
    offset: int = 0

    def applied_to(self, samples: NDArray[Any]) -> Codes:
        codes = samples.astype(np.int64)
        if self.swaps_bytes:
            shifts = range(0, self.word.bits, 8)
            codes = np.asarray(sum((codes >> n & 255) << shifts[-1] - n for n in shifts))
        codes -= self.word.min_code
        codes &= self.word.codes - 1
        codes += self.word.min_code + self.offset
        return codes

    def doubt(self) -> Doubt:
        reading, cure = f"as {self.word.coding} {self.word.bits}-bit numbers", "sign convention"
        if self.swaps_bytes:
            reading, cure = "with their bytes swapped", "byte order"
        return Doubt(f"the codes make far more sense {reading}. Correct the {cure}", "miscoded")


def find_miscoding(record: NDArray[Any], converter: Converter | None = None) -> Miscoding | None:
    """Return another reading of a record's codes, if that makes far more sense than they do."""
    probes = record[:: _stride(record)].astype(float)
    # A sound tone or sweep is cleared by the probes alone. One wrap among them would leave a
    # sixteenth of their rms, and so their rms is cut for the comparison.
    is_clear = not may_be_miscoded(prediction_errors(probes).std(), probes.std() / 4)
    if (is_clear and np.ptp(probes)) or (probes != probes.round()).any():
        return None
    low, high = record.min().item(), record.max().item()
    if max(-low, high) >= 2**32 or low == high:
        return None
    recodings = list(_recodings(int(low), int(high), converter))
    whole, crossings = probes.astype(np.int64), _at_crossings(record, low, high)
    # Near a simple fraction of the sample rate, even a wrong reading repeats through a stretch.
    # The probes show how its pattern changes.
    for stretches in (crossings, whole[None]):
        for each in _far_better(recodings, stretches, whole):
            codes = each.applied_to(record)
            # Lone samples that wrap are glitches, unless that reading puts them right.
            if not _jumps(codes) and (len(crossings) or not _has_outliers(codes)):
                return Miscoding(codes, each.doubt())
    return None


def may_be_miscoded(error_rms: Floats | float, signal_rms: Floats | float) -> Mask:
    """Return whether a fit or a predictor leaves as much error as a miscoding would."""
    # Swapped bytes make the rounding 256 times as large. With a margin of 2 on that, the error is
    # still over a thousandth of any 16-bit signal.
    swapped_rms = np.maximum(128 * ROUNDING_LSB, signal_rms / 1000)
    return np.asarray(error_rms > np.minimum(swapped_rms, _LEAST_WRAPPED * signal_rms))


def crossed_top_bits(codes: Ints, converter: Converter | None) -> tuple[int, ...]:
    """Return two bits whose exchange makes a record far easier to predict, if any do."""
    best: tuple[int, ...] = ()
    bits = converter.bits if converter else bits_needed(int(codes.min()), int(codes.max()))
    least_rms = unpredicted_rms(codes.astype(float)) / _BETTER_UNCROSSED
    sign = 2 ** (bits - 1) if codes.min() < 0 else 0
    words = codes & (2**bits - 1)
    for high in range(max(bits - _TOP_BITS, 1), bits):
        for low in range(high):
            differ = (words >> low ^ words >> high) & 1
            exchanged = words ^ (differ << low | differ << high) ^ sign
            if (error_rms := unpredicted_rms(exchanged.astype(float))) < least_rms:
                best, least_rms = (low, high), error_rms
    return best


def lost_top_bit(codes: Ints) -> int | None:
    """Return the bit above those that change, if the codes wrap up and down for want of it."""
    bit = changing_bits(codes).bit_length()
    whole = np.unwrap(codes.astype(float), period=2**bit)
    wraps = np.diff(whole - codes)
    # A sawtooth flies back one way only, and a square wave would unwrap to almost nothing.
    if not (wraps.min() < 0 < wraps.max() and 2**bit < np.ptp(whole) < 2 ** (bit + 3)):
        return None
    is_better = _BETTER * unpredicted_rms(whole) < unpredicted_rms(codes.astype(float))
    return bit if is_better else None


def _far_better(recodings: list[_Recoding], stretches: Codes, probes: Codes) -> list[_Recoding]:
    """Return the recodings that make stretches far easier to predict, the best first."""
    own_error, own_share = _unpredicted(stretches, probes)
    if not len(stretches) or not may_be_miscoded(own_error, own_error / own_share):
        return []
    errors = {}
    for each in recodings:
        if each.swaps_bytes or own_share > _LEAST_WRAPPED:
            error, share = _unpredicted(each.applied_to(stretches), each.applied_to(probes))
            if _BETTER * error < own_error and share < _MOST_UNPREDICTED:
                errors[each] = error
    return sorted(errors, key=errors.__getitem__)


def _stride(record: NDArray[Any]) -> int:
    return len(record) // _PROBES | 1


def _jumps(codes: Codes) -> bool:
    """Return whether a reading cannot be predicted at its own crossings."""
    stretches = _at_crossings(codes, codes.min(), codes.max())
    return _unpredicted(stretches, codes[:: _stride(codes)])[1] >= _MOST_UNPREDICTED


def _has_outliers(codes: Codes) -> bool:
    """Return whether any probe of a reading is as far from its prediction as a glitch."""
    errors = np.abs(prediction_errors(codes[:: _stride(codes)].astype(float)))
    return bool(errors.max() > least_glitch(robust_rms(errors), 1))


def _at_crossings(record: NDArray[Any], low: float, high: float) -> Codes:
    """Return, as rows, the samples around some crossings of the middle of a record's range."""
    places, level = np.arange(0, len(record), _stride(record)), (low + high) / 2
    is_above = record[places] > level
    if is_above.all() or not is_above.any():
        # A narrow pulse lies between the probes.
        places = np.union1d(places, [record.argmin(), record.argmax()])
        is_above = record[places] > level
    found = np.flatnonzero(is_above[1:] != is_above[:-1])
    # An odd stride takes rising and falling crossings alike.
    found = found[:: len(found) // _MOST_CROSSINGS | 1][:_MOST_CROSSINGS]
    before, after, was_above = places[found], places[found + 1], is_above[found]
    while (after - before > 1).any():
        middle = (before + after) // 2
        is_past = (record[middle] > level) != was_above
        before, after = np.where(is_past, before, middle), np.where(is_past, middle, after)
    size = min(_STRETCH_SAMPLES, len(record))
    starts = (after - size // 2).clip(0, len(record) - size)
    stretches = record[starts[:, None] + np.arange(size)]
    above = np.count_nonzero(stretches > level, axis=1)
    return np.asarray(stretches[np.minimum(above, size - above) > _GLITCH_SAMPLES], dtype=np.int64)


def _unpredicted(stretches: Codes, probes: Codes) -> tuple[float, float]:
    """Return the prediction error in codes, and as a share of the signal's rms.

    Both are of the better third of the stretches, since a sawtooth jumps at every other crossing.
    """
    if not len(stretches):
        return np.inf, np.inf
    errors = prediction_errors(stretches.astype(float)).reshape(len(stretches), -1).std(axis=1)
    # A slow sweep hardly moves in a stretch, and a narrow pulse hardly shows in the probes. The
    # median drops the lone samples that a wrong reading leaves on a sharp edge.
    signals = np.maximum(stretches.std(axis=1), max(median_filter(probes, 3).std(), ROUNDING_LSB))
    # Unused low bits do not count, or a left-justified code would look better swapped.
    changing = changing_bits(np.append(probes, stretches))
    code = changing & -changing or 1
    # No reading is predicted better than its rounding allows.
    errors = np.maximum(errors, ROUNDING_LSB * code)
    error, share = np.sort([errors / code, errors / signals])[:, (len(errors) - 1) // 3]
    return error, share


def _recodings(low: int, high: int, converter: Converter | None) -> Iterator[_Recoding]:
    """Yield the other ways to read codes from `low` to `high`."""
    bits = bits_needed(low, high)
    other = Converter(bits, "unsigned" if low < 0 else "signed")
    # The codes are put back into the converter's range, so that its rails still apply.
    offset = converter.mid_code - other.mid_code if converter and converter.bits == bits else 0
    yield _Recoding(other, offset=offset)
    if bits > 8:
        for coding in ("signed", "unsigned"):
            yield _Recoding(Converter(-(-bits // 8) * 8, coding), swaps_bytes=True)
