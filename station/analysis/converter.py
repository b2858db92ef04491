"""The range of codes that an ADC can give, and the bits that a record's codes use."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Coding = Literal["signed", "unsigned"]


@dataclass(frozen=True)
class Converter:
    """The resolution and output coding of an ADC, which set its range of codes.

    Parameters
    ----------
    bits : int
        The resolution.
    coding : {"signed", "unsigned"}, optional
        Two's complement if signed, which is the default, and straight binary if unsigned.

    Attributes
    ----------
    codes : int
        The number of codes, ``2 ** bits``.
    min_code, mid_code, max_code : int
        The lowest code, the mid-scale code and the highest code.

    Examples
    --------
    >>> from station.analysis import Converter
    >>> adc = Converter(12)
    >>> adc.codes, adc.min_code, adc.mid_code, adc.max_code
    (4096, -2048, 0, 2047)
    >>> Converter(12, "unsigned").mid_code
    2048
    """

    bits: int
    coding: Coding = "signed"

    @property
    def codes(self) -> int:
        return 1 << self.bits

    @property
    def min_code(self) -> int:
        return -self.codes // 2 if self.coding == "signed" else 0

    @property
    def max_code(self) -> int:
        return self.min_code + self.codes - 1

    @property
    def mid_code(self) -> int:
        return self.min_code + self.codes // 2


def bits_needed(low: int, high: int) -> int:
    """Return the width of a word that holds these codes, as two's complement if any is negative."""
    return max(high, ~low).bit_length() + (low < 0)


def changing_bits(codes: NDArray[Any]) -> int:
    """Return a mask of the bits that are not the same in all these codes."""
    return int(np.bitwise_or.reduce(codes ^ codes[0]))


def unchanging_bits(codes: NDArray[Any], swept_lsb: int) -> tuple[int, ...]:
    """Return the bits that are the same in all these codes, of those that the sweep must change."""
    changing = changing_bits(codes)
    return tuple(bit for bit in range(swept_lsb.bit_length()) if not changing >> bit & 1)
