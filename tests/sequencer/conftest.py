from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from station.sim import BenchOptions, VirtualBench
from tests.wire import Tap, ask
from tests.workspace import FIXTURE


@pytest.fixture(scope="session")
def shared_bench():
    with VirtualBench(BenchOptions(link="socket", paced=False)) as bench:
        yield bench


@pytest.fixture
def taps(workspace, shared_bench):
    """A tap on each instrument of a workspace with one short step."""
    addresses = shared_bench.addresses
    shared_bench.load_board("SN1")
    ask(addresses["switch"], "*RST;*OPC?")
    with ExitStack() as stack:
        taps = {role: stack.enter_context(Tap(address)) for role, address in addresses.items()}
        workspace.quick().use_taps(taps)
        yield SimpleNamespace(
            **taps,
            output_is_on=lambda: ask(addresses["generator"], "OUTP1?") == "1",
            board_is_powered=lambda: ask(addresses["switch"], "ROUT:CLOS? (@201)") == "1",
        )


@pytest.fixture
def switched_supply(workspace, taps):
    workspace.write(
        FIXTURE,
        workspace.read(FIXTURE)
        + '[[actions]]\naround = "board"\nswitch = "relays"\n'
        + 'before = ["ROUT:CLOS (@201)"]\nafter = ["ROUT:OPEN (@201)"]\n'
        + 'confirm = { "ROUT:CLOS? (@201)" = true }\n',
    )
