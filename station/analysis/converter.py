"""The range of codes that an ADC can give."""

from dataclasses import dataclass
from typing import Literal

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
