import pytest

from station.sim import BenchOptions
from station.sim.bench import BenchServer
from tests.sim.clients import Client


@pytest.fixture
def bench():
    """A bench for one test, so that its noise does not depend on the tests before it."""
    with BenchServer(BenchOptions(link="visa", paced=False)) as bench:
        bench.load_board("SN1", [])
        yield bench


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
