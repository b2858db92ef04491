"""The virtual bench on threads of this process, where its model can be changed and looked at."""

from unittest import mock

from station import virtual_handler
from station.sim.bench import BenchServer


class _Bench(BenchServer):
    start, stop = BenchServer.__enter__, BenchServer.__exit__


def benches_in_process():
    return mock.patch.object(virtual_handler, "VirtualBench", _Bench)
