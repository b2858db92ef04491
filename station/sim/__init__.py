"""The virtual bench: a physical board model behind emulated instruments, in its own process.

Importing this package is cheap. NumPy is loaded only in the process that serves the bench.
"""

from station.sim.faults import check_fault
from station.sim.options import BenchOptions
from station.sim.process import VirtualBench, serve

__all__ = ["BenchOptions", "VirtualBench", "check_fault", "serve"]
