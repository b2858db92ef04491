"""The board's protocol on each link, and the relays."""

import socket
import time

import numpy as np
import pytest
import serial

from station.sim import BenchOptions, VirtualBench
from tests.sim.clients import FS_HZ, TIMEOUT_S, Client, phasors_v, port_of


def test_the_board_describes_itself(daq):
    queries = ("ACQ:CHAN?", "ACQ:BITS?", "acquire:coding?", "\nACQ:SRAT?\r", "SYST:ERR?")
    assert [daq.ask(query) for query in queries] == ["8", "12", "SIGNED", "48800", '0,"No error"']
    _, _, serial_number, _ = daq.ask("*IDN?").split(",")
    assert serial_number == "0"


@pytest.mark.parametrize("command", ["BOGUS?", "*RST", "*OPC?", "ACQ:POIN 5;:ACQ:POIN?"])
def test_what_the_protocol_does_not_promise_gets_no_reply(daq, command):
    assert daq.ask(f"{command}\nSYST:ERR?") == '-113,"Undefined header"'
    assert daq.errors(f"{command}\n*CLS") == []


@pytest.mark.parametrize("count", ["0", "65537", "2.5", "1e999", "many"])
def test_a_count_out_of_range_leaves_the_setting(daq, count):
    assert daq.errors(f"ACQ:POIN 77\nACQ:POIN {count}") == [-222]
    assert daq.ask("ACQ:POIN?") == "77"


@pytest.mark.parametrize("link", ["serial", "socket"])
def test_a_link_survives_a_client_that_leaves_mid_block(link):
    with VirtualBench(BenchOptions(link=link, channels=64, paced=False)) as bench:
        with serial.serial_for_url(bench.addresses["daq"], timeout=TIMEOUT_S) as port:
            port.write(b"ACQ:POIN 2500\nACQ:DATA?\n")
            assert port.read(8) == b"#6320004"
        with Client(bench.addresses["daq"]) as daq:
            daq.write("ACQ:SRAT?")
            received = b""
            while not received.endswith(b"48800\n"):
                data = daq.wire.read(getattr(daq.wire, "in_waiting", 0) or 1)
                assert data
                received += data
            assert daq.capture(100).shape == (64, 100)


def test_a_paced_capture_takes_its_real_time():
    with VirtualBench(BenchOptions()) as bench, Client(bench.addresses["daq"]) as daq:
        began_s = time.perf_counter()
        daq.capture(10000)
        assert time.perf_counter() - began_s >= 10000 / (FS_HZ * (1 + 30e-6))


def test_relays_route_the_generator(drive, daq, switch):
    assert switch.ask("ROUT:CLOS? (@101:108,201)") == "1,1,1,1,1,1,1,1,1"
    switch.do("ROUT:CLOS:EXCL (@108);:ROUT:CLOS (@101,103:105);OPEN (@104)")
    assert switch.ask("ROUT:CLOS? (@201,101:104);*OPC?") == "1,1,0,1,0;1"
    drive("FREQ 100;VOLT 2")
    tones_v = np.abs(phasors_v(daq.capture(488), 100))
    assert tones_v == pytest.approx([1, 0, 1, 0, 1, 0, 0, 1], abs=0.004)


@pytest.mark.parametrize(
    ("relays", "code"), [("(@101,109)", -222), ("(@101:201)", -222), ("101", -102), ("(@)", -102)]
)
def test_a_wrong_list_moves_no_relay(switch, relays, code):
    assert switch.errors(f"ROUT:OPEN {relays}") == [code]
    assert switch.ask("ROUT:CLOS? (@101)") == "1"


def test_without_its_supply_the_board_is_silent_and_forgets(bench, daq, switch):
    daq.do("ACQ:POIN 77")
    switch.do("ROUT:OPEN (@201)")
    address = ("127.0.0.1", port_of(bench.addresses["daq"]))
    with socket.create_connection(address, TIMEOUT_S) as link:
        link.sendall(b"*IDN?\n")
        link.shutdown(socket.SHUT_WR)
        assert link.recv(1) == b""
    switch.do("ROUT:CLOS (@201)")
    assert daq.ask("ACQ:POIN?") == "1024"
