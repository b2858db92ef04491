"""The ways in which an engineer can say how wide a window is."""

import math
from dataclasses import dataclass
from typing import ClassVar

from station.errors import InputError
from station.population.prediction import FEWEST_BOARDS


@dataclass(frozen=True)
class FalseRejectRate:
    """A band and a test of shape that together reject at most this fraction of good boards."""

    rate: float = 0.001

    kind: ClassVar[str] = "false_reject_rate"
    min_boards: ClassVar[int] = FEWEST_BOARDS

    def __post_init__(self) -> None:
        if not 1e-9 <= self.rate <= 0.5:
            raise InputError(
                f"A false-reject rate of {self.rate:g} is out of range. "
                "Give a fraction from 1e-9 to 0.5, such as 0.001 for 0.1 %."
            )


@dataclass(frozen=True)
class Sigmas:
    """The mean ± `k` standard deviations of each sample."""

    k: float

    kind: ClassVar[str] = "sigmas"
    min_boards: ClassVar[int] = 3

    def __post_init__(self) -> None:
        if not 0 < self.k < math.inf:
            raise InputError(f"A window cannot be {self.k:g} σ wide. Give a positive number.")


@dataclass(frozen=True)
class FixedBand:
    """The mean ± `half_width`, in the frames' units."""

    half_width: float

    kind: ClassVar[str] = "band"
    min_boards: ClassVar[int] = 1

    def __post_init__(self) -> None:
        if not 0 < self.half_width < math.inf:
            raise InputError(
                f"A band cannot have a half-width of {self.half_width:g}. Give a positive number."
            )


@dataclass(frozen=True)
class Envelope:
    """From the least golden value of each sample to the greatest, and `margin` beyond."""

    margin: float = 0.0

    kind: ClassVar[str] = "envelope"
    min_boards: ClassVar[int] = 2

    def __post_init__(self) -> None:
        if not 0 <= self.margin < math.inf:
            raise InputError(
                f"An envelope cannot have a margin of {self.margin:g}. Give zero or more."
            )


Width = FalseRejectRate | Sigmas | FixedBand | Envelope
WIDTHS: dict[str, type[Width]] = {
    width.kind: width for width in (FalseRejectRate, Sigmas, FixedBand, Envelope)
}
