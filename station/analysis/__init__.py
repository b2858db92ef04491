"""Measurements on sampled data: arrays in, frozen results out, and no I/O.

The names below are the public interface. `docs/measurements.md` gives the definitions.
"""

from station.analysis.alignment import Alignment, align_frames
from station.analysis.coherence import coherent_frequency
from station.analysis.converter import Converter
from station.analysis.histogram import Histogram, measure_histogram
from station.analysis.linearity import Linearity, measure_linearity
from station.analysis.pulse import measure_pulse
from station.analysis.pulses.result import Pulse
from station.analysis.records import UnmeasurableError
from station.analysis.sine import Sine, measure_sine
from station.analysis.two_tone import TwoTone, measure_two_tone

__all__ = [
    "Alignment",
    "Converter",
    "Histogram",
    "Linearity",
    "Pulse",
    "Sine",
    "TwoTone",
    "UnmeasurableError",
    "align_frames",
    "coherent_frequency",
    "measure_histogram",
    "measure_linearity",
    "measure_pulse",
    "measure_sine",
    "measure_two_tone",
]
