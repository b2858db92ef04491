"""The virtual bench: a physical board model behind emulated instruments, in its own process.

Importing this package is cheap. NumPy is loaded only in the process that serves the bench.
"""

from station.sim.faults import check_fault
from station.sim.options import MOST_SITES, BenchOptions, BenchSetup, role_at
from station.sim.process import VirtualBench, serve

__all__ = [
    "MOST_SITES",
    "BenchOptions",
    "BenchSetup",
    "VirtualBench",
    "check_fault",
    "role_at",
    "serve",
]
