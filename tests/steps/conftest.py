import pytest

from station.sim import BenchOptions, VirtualBench
from tests.bench_in_process import benches_in_process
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


@pytest.fixture
def quick_bench(monkeypatch):
    """Unpaced boards settle at once, so nothing need be waited for."""
    for name in ("site_bench._METER_SETTLE_S", "site_bench._LATE_SIGNAL_WAIT_S"):
        monkeypatch.setattr(f"station.bench.{name}", 0)
    for name in ("readings.UNKNOWN_SETTLE_S", "settling._SHORTEST_WATCH_S"):
        monkeypatch.setattr(f"station.bench.{name}", 0)
    with benches_in_process():
        yield
