"""The range of codes that an ADC can give."""

from dataclasses import dataclass
from typing import Literal

Coding = Literal["signed", "unsigned"]


@dataclass(frozen=True)
class Converter:
    """An ADC of `bits` bits: two's complement if signed, straight binary if unsigned."""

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
