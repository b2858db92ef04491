import pytest

from station.sim import BenchOptions, VirtualBench
from tests.sim.clients import Client


@pytest.fixture(scope="session")
def running_bench():
    with VirtualBench(BenchOptions(link="visa", paced=False)) as bench:
        yield bench


@pytest.fixture
def bench(running_bench):
    """The shared bench, with its instruments reset and a good board loaded."""
    for role in ("generator", "switch"):
        with Client(running_bench.addresses[role]) as client:
            client.do("*RST;*CLS")
    running_bench.load_board("SN1")
    return running_bench


@pytest.fixture
def generator(bench):
    with Client(bench.addresses["generator"]) as client:
        yield client


@pytest.fixture
def daq(bench):
    with Client(bench.addresses["daq"]) as client:
        yield client


@pytest.fixture
def switch(bench):
    with Client(bench.addresses["switch"]) as client:
        yield client


@pytest.fixture
def drive(generator):
    """Apply settings in true volts, locked to the board's clock, and switch the output on."""
    return lambda settings: generator.do(f"OUTP:LOAD INF;:ROSC:SOUR EXT;:{settings};:OUTP ON")
