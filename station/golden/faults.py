"""A fault dictionary: what each single wrong part does to the frame, simulated once.

It is stored in the window file, so that a production station needs neither the netlist nor ngspice.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from station.analysis import align_frames
from station.analysis.records import Floats
from station.golden.channel import ChannelWindow

FAULTS: Final[Mapping[str, float | str]] = {
    "open": "open",
    "short": "short",
    "x0.5": 0.5,
    "x2": 2.0,
    "x0.82": 0.82,
    "x1.2": 1.2,
}
"""By name, what is done to a part: it is broken, or its value is multiplied."""

# A harmonic below this fraction of the fundamental is too noisy in a golden frame to be scaled.
# In a pulse that fills most of 12 bits it is about 6 LSB.
_MIN_HARMONIC_RATIO = 0.003


@dataclass(frozen=True, eq=False)
class FaultDictionary:
    """The simulated frames of the nominal circuit and of each single-part fault.

    The frames are not clipped or aligned one by one. All start at the phase of the stimulus at
    which the nominal frame is aligned.
    """

    nominal: Floats
    parts: Mapping[str, Mapping[str, Floats | str]]
    """By part and fault, the frame, or the simulator's error message."""

    def at_factors(self, part: str, factors: Floats) -> Floats | None:
        """Return a frame for each factor on the part's value, if its E12 steps were simulated.

        By Bode's bilinear theorem, each harmonic of a linear circuit changes by x / (a + b x)
        when one part changes by x. Two steps give a and b, and so every other value.
        """
        lower, higher = (self.parts[part][fault] for fault in ("x0.82", "x1.2"))
        if isinstance(lower, str) or isinstance(higher, str):
            return None
        down, up = np.fft.rfft([lower - self.nominal, higher - self.nominal])
        x, x_down, x_up = factors[:, None] - 1, 0.82 - 1, 1.2 - 1
        above = x * down * up * (x_up - x_down)
        below = x_down * up * (x_up - x) + x_up * down * (x - x_down)
        change = np.divide(above, below, out=np.zeros_like(above), where=below != 0)
        return np.asarray(self.nominal + np.fft.irfft(change, len(self.nominal)))

    def unsimulated(self) -> Iterator[str]:
        for part, entries in self.parts.items():
            for fault, entry in entries.items():
                if isinstance(entry, str):
                    yield f"{part} {fault} could not be simulated: {entry.rstrip('.')}"

    def coverage(self, bands: Sequence[ChannelWindow]) -> dict[str, dict[str, float | None]]:
        """Return, by part and fault, the share of golden channels that would fail with it."""

        def caught(faulty: Floats) -> float:
            ratios = [
                band.worst_ratio(self._inject_fault(faulty, band.population)) for band in bands
            ]
            return 1 - float(np.mean(np.concatenate(ratios) <= 1))

        return {
            part: {name: None if isinstance(e, str) else caught(e) for name, e in entries.items()}
            for part, entries in self.parts.items()
        }

    def _inject_fault(self, faulty: Floats, population: Floats) -> Floats:
        """Return the golden frames as they would be with the fault that gives `faulty`.

        The stages of a filter multiply, so each harmonic is scaled as the nominal one was. The
        frames keep their own tolerances and noise. One that no longer crosses its level is NaN.
        """
        nominal, golden = np.fft.rfft(self.nominal), np.fft.rfft(population)
        strong = np.abs(nominal) > _MIN_HARMONIC_RATIO * np.abs(nominal[1])
        strong[0] = False
        scale = np.divide(golden, nominal, out=np.ones_like(golden), where=strong)
        frames = np.fft.irfft(golden + (np.fft.rfft(faulty) - nominal) * scale, len(faulty))
        levels = population[:, :1]
        return align_frames(frames - levels).aligned + levels
