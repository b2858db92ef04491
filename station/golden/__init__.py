"""Golden windows: limits on a pulse response, built from good boards, and failure diagnosis.

Frames go in and a window comes out. `docs/methods/learning.md` gives the method.

No theory fixes a constant that is called empirical here. Its comment names the table of
`benchmarks/golden_rates.py` that measures what a change to it would do.
"""

from station.golden.boards import GoldenBoard
from station.golden.build import build_window
from station.golden.channel import ChannelWindow
from station.golden.conditions import Conditions
from station.golden.groups import alike_channels
from station.golden.widths import Envelope, FalseRejectRate, FixedBand, Sigmas, Width
from station.golden.window import Window

__all__ = [
    "ChannelWindow",
    "Conditions",
    "Envelope",
    "FalseRejectRate",
    "FixedBand",
    "GoldenBoard",
    "Sigmas",
    "Width",
    "Window",
    "alike_channels",
    "build_window",
]
