"""Instrument drivers. The names below are what a driver in another package builds on."""

from drivers.errors import InstrumentError, LinkError, UnsupportedError
from drivers.options import Options
from drivers.roles import Daq, Generator, Layout
from drivers.transports import Transport
from drivers.waveform import Waveform

__all__ = [
    "Daq",
    "Generator",
    "InstrumentError",
    "Layout",
    "LinkError",
    "Options",
    "Transport",
    "UnsupportedError",
    "Waveform",
]
