"""A fault on the wire ends in a recorded retry or an ERROR, and never judges the board."""

import math
import socket

import pytest
import serial

from station.sim import BenchOptions, VirtualBench
from tests import wire
from tests.support import needs_pty
from tests.workspace import CHECK, FIXTURE, LIMITS, RUN

pytestmark = pytest.mark.system

BLOCK = rb"ACQ:DATA\?"
READ_BACK = rb"^OUTP1\?$"


def only_error(outcome, *words):
    (run,) = outcome.json
    assert (outcome.status, run["verdict"], run["measurements"]) == (3, "ERROR", [])
    for word in (*words, "heck"):
        assert word in run["error"]


@pytest.mark.parametrize("fault", wire.REPLY_FAULTS)
@pytest.mark.slow
def test_a_spoilt_block_is_retried_once_and_then_is_an_error(workspace, taps, fault):
    taps.daq.spoil(BLOCK, fault, times=3)
    outcome = workspace.run("A", "B", "C")
    assert outcome.status == 3
    assert [(run["verdict"], len(run["retries"])) for run in outcome.json] == [
        ("ERROR", 1),
        ("PASS", 1),
        ("PASS", 0),
    ]
    assert f"the board at {taps.daq.address}" in outcome.json[0]["error"]
    assert not taps.output_is_on()


@pytest.mark.parametrize("fault", wire.REPLY_FAULTS)
@pytest.mark.slow
def test_a_spoilt_reply_of_the_generator_is_never_a_verdict(workspace, taps, fault):
    taps.generator.spoil(READ_BACK, fault, skip=2)
    first, second = workspace.run("A", "B").json
    said = first["retries"][0] if first["verdict"] == "PASS" else first["error"]
    assert f"the generator at {taps.generator.address}" in said
    assert (second["verdict"], second["retries"]) == ("PASS", [])
    assert not taps.output_is_on()


@pytest.mark.parametrize(("role", "name"), [("generator",) * 2, ("daq", "board"), ("switch",) * 2])
def test_a_refused_connection_names_the_instrument(workspace, taps, role, name):
    tap = getattr(taps, role)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = tap.address.replace(str(tap.port), str(closed.getsockname()[1]))
        workspace.edit(FIXTURE, tap.address, address)
        only_error(workspace.run("SN1"), f"the {name}", address)
        assert workspace.station(*CHECK).status == 3


@needs_pty
def test_a_port_that_vanishes_in_a_block(workspace, taps):
    port = taps.daq.as_serial_port()
    workspace.edit(FIXTURE, taps.daq.address, port)
    taps.daq.spoil(BLOCK, wire.close_midway)
    only_error(workspace.run("SN1"), f"the board at {port}")
    assert not taps.output_is_on()


def test_boot_chatter_is_passed_over(workspace, taps):
    taps.daq.greeting = b'\x00\xffU-Boot 2024.01\r\nadc: 8,12,ok,go\r\n0,"ready"\r\n#18\r\n> \r\n'
    (run,) = workspace.run("SN1").json
    assert (run["verdict"], run["retries"]) == ("PASS", [])
    assert "Virtual" in run["instruments"]["board"]


def test_a_clamped_setting_never_reaches_the_board(workspace, taps):
    taps.generator.spoil(rb"VOLT 4.72", instead=b"VOLT 2", times=math.inf)
    only_error(workspace.run("SN1"), "the generator", "4.72")
    assert not any(line.endswith("OUTP1 ON") for line in taps.generator.heard)


def test_a_queued_error_is_quoted(workspace, taps):
    taps.generator.spoil(rb"OUTP1 ON", instead=b"OUTP1 ON;:NONSENSE")
    (run,) = workspace.run("SN1").json
    assert run["verdict"] == "ERROR"
    assert "the generator" in run["error"]
    assert "-113" in run["error"]


def test_a_reference_that_is_lost_during_the_capture(workspace, taps):
    workspace.edit(FIXTURE, "[generator]", "[generator]\nexternal_reference = true")
    taps.generator.spoil(rb"ROSC:SOUR:CURR\?", wire.says(b"INT"), skip=1, times=math.inf)
    only_error(workspace.run("SN1"), "the generator", "10 MHz")
    assert "ACQ:DATA?" in taps.daq.heard


def test_an_output_that_cannot_be_confirmed_off_is_not_a_pass(workspace, taps):
    def until_captured(send, reply):
        send(b"1\n" if taps.daq.heard.count("ACQ:DATA?") else reply)

    taps.generator.spoil(rb"OUTP1\?", until_captured, times=math.inf)
    (run,) = workspace.run("SN1").json
    assert run["verdict"] == "ERROR"
    assert "may be ON" in run["error"]


def test_a_failing_measurement_is_not_retried(workspace, taps):
    workspace.write(LIMITS, "[sine]\nsinad_db = { low = 80.0 }\n")
    assert workspace.run("SN1").status == 1
    assert taps.daq.heard.count("ACQ:DATA?") == 1


@needs_pty
def test_a_port_that_another_program_holds(workspace):
    with VirtualBench(BenchOptions(paced=False)) as bench:
        workspace.quick().use_addresses(bench.addresses)
        with serial.Serial(bench.addresses["daq"], exclusive=True):
            only_error(workspace.run("SN1"), "the board", "other program")


def test_a_second_station_is_refused_and_disturbs_nothing(workspace, taps):
    with workspace.start(*RUN, stdin=-1) as first:
        assert "Scan" in first.stderr.readline()
        heard = len(taps.generator.heard)
        second = workspace.run("B")
        assert (second.status, second.out, len(taps.generator.heard)) == (3, "", heard)
        assert "in use by another station" in second.err
        assert first.communicate("A\n")[0].startswith("PASS")
