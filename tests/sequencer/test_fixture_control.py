import math

import pytest

from tests.wire import ask
from tests.workspace import CHECK, FIXTURE, RUN, SEQUENCE


def test_the_supply_is_on_only_for_the_test(workspace, taps, switched_supply):
    seen = []

    def look(send, reply):
        seen.append(taps.board_is_powered())
        send(reply)

    taps.daq.spoil(rb"ACQ:DATA", look)
    taps.switch.spoil(
        rb"\*OPC", lambda send, it: (seen.append(taps.output_is_on()), send(it)), times=math.inf
    )
    assert workspace.run("SN1").status == 0
    # No relay moves while the output is on: only the capture saw anything switched on.
    assert seen.count(True) == 1
    assert not taps.board_is_powered()


def test_a_relay_that_does_not_move_is_an_error(workspace, taps, switched_supply):
    taps.switch.spoil(rb"CLOS \(@201\)", instead=b"CLOS (@101)")
    (run,) = workspace.run("SN1").json
    assert run["verdict"] == "ERROR"
    assert "the switch relays" in run["error"]


def test_an_overdue_calibration_needs_an_override_which_is_recorded(workspace, taps):
    workspace.edit(FIXTURE, "[generator]", "[generator]\ncalibration_due = 2020-01-31")
    workspace.edit(FIXTURE, "[daq]", "[daq]\ncalibration_due = 2999-01-31")
    for refused in (workspace.run("SN1"), workspace.station(*CHECK)):
        assert refused.status == 3
        assert "--allow-overdue" in refused.err
    assert not taps.daq.heard
    assert workspace.run("SN1", options=["--allow-overdue"]).status == 0
    (run,) = workspace.station("results", "--json").json
    assert run["overrides"] == ["the generator's calibration was due on 2020-01-31"]


def test_the_trace_holds_the_whole_conversation(workspace, taps):
    workspace.run("SN1", options=["--trace", "wire.log"])
    log = workspace.read("wire.log")
    for role, tap in (("generator", taps.generator), ("board", taps.daq)):
        sent = "".join(line for line in log.splitlines() if f" {role} > " in line)
        assert all(command in sent for command in tap.heard)
    assert "Agilent Technologies" in log


def test_a_relay_that_opens_between_boards_fails_neither(workspace, taps):
    with workspace.start(*RUN, stdin=-1) as station:
        assert "Scan" in station.stderr.readline()
        ask(taps.switch.address, "ROUT:OPEN (@103);*OPC?")
        assert station.communicate("A\n")[0].startswith("PASS")


@pytest.mark.parametrize(
    ("file", "old", "new", "status", "complaint"),
    [
        (FIXTURE, "[generator]", "[generator]\nload_ohm = 50", 3, "load_ohm"),
        (FIXTURE, "101, 102,", "102, 101,", 3, "ch0 alone"),
        (FIXTURE, "101, 102,", "101, 101,", 2, "one target"),
        (FIXTURE, '["ROUT:CLOS (@101:108)"]', "[]", 2, "all inputs"),
        (SEQUENCE, "samples = 1024", "samples = 70000", 3, "70000"),
        (SEQUENCE, "frequency_hz = 1000", "frequency_hz = 5", 2, "more samples"),
    ],
)
def test_check_finds_what_would_spoil_a_test(workspace, taps, file, old, new, status, complaint):
    workspace.edit(file, old, new)
    outcome = workspace.station(*CHECK)
    assert (outcome.status, complaint in outcome.err) == (status, True), outcome.err


def test_piped_serials_stop_after_three_errors_too(workspace, taps):
    workspace.edit(FIXTURE, "ROUT:CLOS (@101:108)", "ROUT:OPEN (@101:108)")
    assert len(workspace.station(*RUN, "--json", stdin="A\nB\nC\nD\n").json) == 3
