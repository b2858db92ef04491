import pytest

from station.sim import BenchOptions, VirtualBench
from tests.devices import ConsoleBoard
from tests.workspace import FIXTURE


@pytest.fixture(scope="session")
def generator_address():
    with VirtualBench(BenchOptions(paced=False)) as bench:
        yield bench.addresses["generator"]


@pytest.fixture
def board(workspace, generator_address):
    """A board that is not ours, in a real fixture."""
    with ConsoleBoard(generator_address) as board:
        workspace.write(
            FIXTURE,
            f"safe_voltage_v = [0, 4.2]\n[generator]\naddress = '{generator_address}'\n"
            + board.FIXTURE.format(address=board.address),
        )
        yield board
