import os

# Tests run side by side, and spinning BLAS threads would starve them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Otherwise each of the many processes that the tests start would compile the station again.
os.environ["PYTHONDONTWRITEBYTECODE"] = ""

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from station.sim import BenchOptions, VirtualBench
from tests.workspace import Workspace

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")
# Hypothesis also draws on the constants of whatever modules are loaded, which varies by worker.
providers._get_local_constants = lambda: providers._local_constants

pytest_plugins = ["tests.speed"]


@pytest.fixture
def workspace(tmp_path):
    return Workspace(tmp_path / "station")


@pytest.fixture
def outside_bench(workspace):
    """A bench that outlives the station, so that its state can be read afterwards."""
    with VirtualBench(BenchOptions(paced=False)) as bench:
        workspace.use_addresses(bench.addresses)
        yield bench
