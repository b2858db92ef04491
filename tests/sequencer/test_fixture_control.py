import math

from tests.workspace import CHECK, FIXTURE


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
