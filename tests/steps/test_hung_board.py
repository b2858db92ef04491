"""A stop does not wait for a board that has hung, and a knob turned meanwhile does no harm."""

import pytest

from station import Station
from tests.wire import ask
from tests.workspace import FIXTURE, LIMITS, SEQUENCE

DC = {"test": "dc", "span_v": 1.0}
DC_LIMITS = "[dc]\ngain_error_pct = { low = -4, high = 4 }\n"
GAIN = {"test": "command", "send": "pga 1", "expect": "done", "repeatable": True}


@pytest.mark.parametrize("is_visa", [False, True])
def test_a_stop_ends_the_wait_and_nothing_is_sent_again(
    workspace, board, generator_address, is_visa
):
    # The test would take ten minutes if the stop waited for this.
    workspace.steps(DC, GAIN | {"timeout_s": 600}, limits=DC_LIMITS)
    workspace.edit(FIXTURE, "$ grab", "grab")
    if is_visa:
        port = board.address.rpartition(":")[2]
        workspace.edit(FIXTURE, board.address, f"TCPIP0::127.0.0.1::{port}::SOCKET")
    sequence, limits, fixture = (workspace.folder / each for each in (SEQUENCE, LIMITS, FIXTURE))
    with Station(sequence, fixture, limits=limits, db=str(workspace.folder / "a.db")) as station:
        usual = board.answer

        def answer(line):
            return station.stop.request("Abort") if "pga" in line else usual(line).rstrip(b"$ ")

        board.answer = answer
        run = station.test("A")
        assert ask(generator_address, "OUTP1?") == "0"
    assert (run.verdict, run.retries, board.heard[-1]) == ("ABORTED", [], "pga 1")
    assert (board.heard.count("pga 1"), board.connections) == (1, 1)


def test_a_knob_turned_during_a_command_stops_the_next_change(workspace, board, generator_address):
    usual = board.answer

    def answer(line):
        if "pga" in line:
            ask(generator_address, "VOLT:OFFS 4;*OPC?")
        return usual(line)

    board.answer = answer
    workspace.steps(DC, GAIN | {"settle_s": 0}, DC | {"name": "again"}, limits=DC_LIMITS)
    workspace.append(LIMITS, DC_LIMITS.replace("dc", "again"))
    (run,) = workspace.run("A").json
    assert (run["verdict"], "VOLT:OFFS as +4" in run["error"]) == ("ERROR", True)
