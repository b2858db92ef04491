"""Quantisers: a successive-approximation ADC with its own code edges, and a sigma-delta."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from station.sim.design.schema import Adc, Sar
from station.sim.model.arrays import Codes, Floats
from station.sim.model.draws import Draws

_FEWEST_SHARING_CODES_A_SIDE = 2


class Converter(ABC):
    def __init__(self, adc: Adc) -> None:
        self._adc = adc

    @abstractmethod
    def convert(self, inputs_lsb: Floats) -> Codes:
        """Return the codes of inputs that are measured from the middle of the range."""

    @abstractmethod
    def lose_code(self, code: int) -> None:
        """Give the inputs of `code` to the nearest code that is left."""

    @abstractmethod
    def _remap(self, change: Callable[[Codes], Codes]) -> None:
        """Pass every code through `change` from now on, after any earlier changes."""

    def stick_bit(self, bit: int, value: int) -> None:
        self._remap(lambda codes: self._as_codes(codes & ~(1 << bit) | value << bit))

    def cross_bits(self, first: int, second: int) -> None:
        def crossed(codes: Codes) -> Codes:
            differ = (codes >> first ^ codes >> second) & 1
            return self._as_codes(codes ^ (differ << first | differ << second))

        self._remap(crossed)

    def _as_codes(self, words: Codes) -> Codes:
        count = 1 << self._adc.bits
        words = words & (count - 1)
        return np.where(words > self._adc.highest_code, words - count, words).astype(np.int32)


def make_converter(adc: Adc, draws: Draws) -> Converter:
    if isinstance(adc.architecture, Sar):
        return SarConverter(adc, adc.architecture, draws)
    return SigmaDeltaConverter(adc)


class SarConverter(Converter):
    def __init__(self, adc: Adc, sar: Sar, draws: Draws) -> None:
        super().__init__(adc)
        self._half = half = 1 << adc.bits - 1
        weights = _weight_errors_lsb(adc.bits, sar, draws)
        errors = _bits_of_steps(adc.bits) @ weights - weights.sum() / 2
        errors += sar.code_edge_tolerance_lsb * draws.spreads("edges", 2 * half - 1)
        for code, width_lsb in sar.wide_codes.items():
            # The edges above a wide code move up, and all codes narrow a little to make room.
            errors[code - adc.lowest_code :] += width_lsb - 1
            errors -= np.linspace(0, width_lsb - 1, len(errors))
        ideal = np.arange(-half, half - 1) + 0.5
        self._edges_lsb = np.concatenate([[-np.inf], ideal + errors, [np.inf]])
        self._corrections = int(np.abs(errors).max()) + 1
        self._codes: Codes = np.clip(
            np.arange(adc.lowest_code, adc.highest_code + 1, dtype=np.int32),
            adc.lowest_code + draws.whole("unreachable low", *sar.unreachable_codes),
            adc.highest_code - draws.whole("unreachable high", *sar.unreachable_codes),
        )

    def lose_code(self, code: int) -> None:
        lost = self._codes == code
        if not lost.all():
            left = self._codes[~lost]
            self._codes[lost] = left[np.abs(left - code).argmin()]

    def _remap(self, change: Callable[[Codes], Codes]) -> None:
        self._codes = change(self._codes)

    def set_width(self, code: int, width_lsb: float) -> None:
        """Make a code this wide at its neighbours' cost. No edge beyond those moves."""
        # The end codes have no width, so index 0 is the code above the lowest.
        edges_lsb, index = self._edges_lsb[1:-1], code - self._adc.lowest_code - 1
        widths_lsb = np.diff(edges_lsb)
        extra_lsb = width_lsb - widths_lsb[index]
        # Neighbours give in proportion to their widths, and at most half, so none goes missing.
        for reach in range(_FEWEST_SHARING_CODES_A_SIDE, len(widths_lsb)):
            low, high = max(index - reach, 0), min(index + reach + 1, len(widths_lsb))
            room_lsb = widths_lsb[low:high].sum() - widths_lsb[index]
            if room_lsb >= 2 * extra_lsb:
                break
        widths_lsb[low:high] *= 1 - extra_lsb / room_lsb
        widths_lsb[index] = width_lsb
        edges_lsb[low + 1 : high] = edges_lsb[low] + np.cumsum(widths_lsb[low : high - 1])
        self._corrections += int(abs(extra_lsb)) + 1

    def convert(self, inputs_lsb: Floats) -> Codes:
        # No edge is far out, so correcting the ideal step is faster than a search.
        steps = np.clip(inputs_lsb + (0.5 + self._half), 0, 2 * self._half - 1).astype(np.intp)
        for _ in range(self._corrections):
            steps -= inputs_lsb < self._edges_lsb.take(steps)
            steps += inputs_lsb >= self._edges_lsb[1:].take(steps)
        return np.asarray(self._codes.take(steps))


class SigmaDeltaConverter(Converter):
    """Its codes are rounded sums, so they are all alike and need no table."""

    def __init__(self, adc: Adc) -> None:
        super().__init__(adc)
        self._lost_codes: set[int] = set()
        self._faults: list[Callable[[Codes], Codes]] = []

    def lose_code(self, code: int) -> None:
        self._lost_codes.add(code)
        reach = len(self._lost_codes)
        nearby = range(
            max(code - reach, self._adc.lowest_code), min(code + reach, self._adc.highest_code) + 1
        )
        left = [each for each in nearby if each not in self._lost_codes]
        nearest = min(left, key=lambda each: abs(each - code))
        self._remap(lambda codes: np.where(codes == code, nearest, codes))

    def _remap(self, change: Callable[[Codes], Codes]) -> None:
        self._faults.append(change)

    def convert(self, inputs_lsb: Floats) -> Codes:
        adc = self._adc
        middle = adc.lowest_code + (1 << adc.bits - 1)
        rounded = np.clip(np.rint(inputs_lsb) + middle, adc.lowest_code, adc.highest_code)
        codes: Codes = rounded.astype(np.int32)
        for fault in self._faults:
            codes = fault(codes)
        return codes


def _weight_errors_lsb(bits: int, sar: Sar, draws: Draws) -> Floats:
    """Return how far each bit's weight is from its power of two, lowest bit first."""
    # A bit's capacitor is made of unit cells, so its error grows as the root of its weight.
    sizes = np.sqrt(2.0 ** np.arange(1 - bits, 1))
    errors: Floats = sar.top_bit_tolerance_lsb * sizes * draws.spreads("bits", bits)
    if sar.trimmed_bits:
        # A bit is trimmed against all those below it, which is what keeps every code present.
        for bit in range(bits - sar.trimmed_bits, bits):
            carry_lsb = sar.trim_residue_lsb * draws.uniform(f"carry {bit}", -1, 1)
            errors[bit] = errors[:bit].sum() + carry_lsb
        # What all the bits have in common is a gain error, and the amplifier has that.
        errors -= errors.sum() * 2.0 ** np.arange(bits) / (2**bits - 1)
    return errors


@cache
def _bits_of_steps(bits: int) -> Floats:
    """Return the bits of each step from 1 up, as a row of 0 and 1."""
    return np.asarray(np.arange(1, 2**bits)[:, None] >> np.arange(bits) & 1, np.float64)
