"""The output ranges of a generator model, and the check of a waveform against them."""

from dataclasses import dataclass

from drivers.waveform import Waveform

SOURCE_OHM = 50.0
# Edges are timed from 10 to 90 %, and may take this much of a pulse's width.
_EDGE_PER_WIDTH = 0.625


def load_share(load_ohm: float) -> float:
    """Return the fraction of the open-circuit voltage that appears across a load."""
    return 1 / (1 + SOURCE_OHM / load_ohm)


@dataclass(frozen=True)
class Ranges:
    """The highest frequency of each shape, and voltages across an open circuit."""

    sine_hz: float
    square_hz: float
    triangle_hz: float
    fastest_edge_s: float
    slowest_edge_s: float = float("inf")
    peak_v: float = 10.0
    least_vpp: float = 2e-3

    def obstacle(self, waveform: Waveform, load_ohm: float) -> str | None:
        """Return why `waveform` is out of range, as words to follow "cannot", or None."""
        share = load_share(load_ohm)
        if (peak_v := max(map(abs, waveform.extremes_v))) > (most_v := self.peak_v * share):
            return f"reach {peak_v:g} V into this load: its limit is {most_v:g} V"
        if waveform.second_hz and (waveform.shape != "sine" or waveform.dither_vpp):
            return "add a second tone to anything but a plain sine"
        if waveform.dither_vpp > (0 if waveform.shape == "dc" else waveform.amplitude_vpp):
            return "add more dither than the amplitude"
        if waveform.shape == "dc":
            return None
        if waveform.carrier_vpp < (least_vpp := self.least_vpp * share):
            return f"make {waveform.carrier_vpp:g} Vpp into this load: its least is {least_vpp:g}"
        most_hz = {"sine": self.sine_hz, "square": self.square_hz, "triangle": self.triangle_hz}
        for hz in (waveform.frequency_hz, waveform.second_hz or waveform.frequency_hz):
            if not 1e-6 <= hz <= most_hz[waveform.shape]:
                return (
                    f"make a {waveform.shape} wave of {hz:g} Hz: "
                    f"its range is 1e-06 to {most_hz[waveform.shape]:g} Hz"
                )
        slowest_s = min(self.slowest_edge_s, _EDGE_PER_WIDTH / waveform.frequency_hz / 2)
        if waveform.edge_s and not self.fastest_edge_s <= waveform.edge_s <= slowest_s:
            return (
                f"make an edge of {waveform.edge_s:g} s: at this frequency its range is "
                f"{self.fastest_edge_s:g} to {slowest_s:g} s"
            )
        return None
