"""What a generator is asked to produce."""

from dataclasses import dataclass
from typing import Literal

Shape = Literal["sine", "square", "triangle", "dc"]


@dataclass(frozen=True)
class Waveform:
    """Volts are those across the generator's load. A DC level is its `offset_v`."""

    shape: Shape
    frequency_hz: float = 0.0
    amplitude_vpp: float = 0.0
    offset_v: float = 0.0
    edge_s: float | None = None
    """A square wave's 10 to 90 % time; None for the generator's fastest."""
    second_hz: float | None = None
    """A second sine, equal to the first. The two share `amplitude_vpp`."""
    dither_vpp: float = 0.0
    """Noise, added on top of `amplitude_vpp`."""

    @property
    def extremes_v(self) -> tuple[float, float]:
        reach_v = (self.amplitude_vpp + self.dither_vpp) / 2
        return self.offset_v - reach_v, self.offset_v + reach_v

    @property
    def is_pulse(self) -> bool:
        """Whether it is a square wave with a set edge, which generators make as a pulse."""
        return self.shape == "square" and bool(self.edge_s)

    @property
    def carrier_vpp(self) -> float:
        """The amplitude of the first tone alone."""
        return self.amplitude_vpp / 2 if self.second_hz else self.amplitude_vpp
