import os

# Tests run side by side, and spinning BLAS threads would starve them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from station.sim import BenchOptions, VirtualBench
from tests.workspace import Workspace

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "station")


@pytest.fixture
def outside_bench(workspace):
    """A bench that outlives the station, so that its state can be read afterwards."""
    with VirtualBench(BenchOptions(paced=False)) as bench:
        workspace.use_addresses(bench.addresses)
        yield bench
