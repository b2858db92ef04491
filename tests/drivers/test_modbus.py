"""The Modbus driver, against pymodbus's own server and against damaged replies."""

import asyncio
import logging
import os
import select
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from time import perf_counter

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers import InstrumentError, Layout, LinkError, UnsupportedError
from drivers.daqs.modbus import ModbusBoard, ModbusOptions
from drivers.transports import transport_for
from tests.drivers.scripted import conversation
from tests.support import needs_pty

LINKS = ["tcp", pytest.param("rtu", marks=needs_pty)]


@contextmanager
def null_modem():
    """Yield the paths of two pseudo-terminals that are joined to each other."""
    (one, one_end), (other, other_end), done = os.openpty(), os.openpty(), threading.Event()

    def carry():
        while not done.is_set():
            for source in select.select([one, other], [], [], 0.02)[0]:
                os.write(other if source == one else one, os.read(source, 4096))

    (thread := threading.Thread(target=carry)).start()
    try:
        yield os.ttyname(one_end), os.ttyname(other_end)
    finally:
        done.set()
        thread.join()
        for descriptor in (one, one_end, other, other_end):
            os.close(descriptor)


@contextmanager
def served(link, inputs, holding=(0,), action=None):
    """Yield an open link to pymodbus's device 7, whose registers start at 100."""
    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    holding, inputs = (
        [SimData(100, values=list(each), datatype=DataType.REGISTERS)] for each in (holding, inputs)
    )
    device = SimDevice(7, simdata=(bits, bits, holding, inputs), action=action)
    with ExitStack() as stack:
        ports = stack.enter_context(null_modem()) if link == "rtu" else None
        loop = stack.enter_context(closing(asyncio.new_event_loop()))
        (thread := threading.Thread(target=loop.run_forever)).start()
        stack.callback(thread.join)
        stack.callback(loop.call_soon_threadsafe, loop.stop)

        async def start():
            if ports:
                server = ModbusSerialServer(device, port=ports[0], baudrate=115200)
            else:
                framer = FramerType.SOCKET if link == "tcp" else FramerType.RTU
                server = ModbusTcpServer(device, address=("127.0.0.1", 0), framer=framer)
            await server.serve_forever(background=True)
            return server

        server = asyncio.run_coroutine_threadsafe(start(), loop).result(10)
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10))
        address = (
            ports[1]
            if ports
            else f"socket://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
        )
        transport = stack.enter_context(closing(transport_for("board", address)))
        transport.open()
        yield transport


def board_on(link, channels, bits=16, coding="unsigned", rate_hz=1000, **options):
    options = ModbusOptions(**{"device_id": 7, "first_register": 100} | options)
    board = ModbusBoard(link, Layout(channels, rate_hz, bits, coding), options)
    board.start()
    return board


@pytest.mark.parametrize("link", LINKS)
def test_registers_become_codes(link):
    with served(link, [0x0001, 0x8000, 0xFFFF, 0xFFFE], holding=[5, 6]) as port:
        for settings, codes in [
            ({"channels": 4}, [1, 32768, 65535, 65534]),
            ({"channels": 4, "coding": "signed"}, [1, -32768, -1, -2]),
            ({"channels": 1, "first_register": 103}, [65534]),
            ({"channels": 2, "registers": "holding"}, [5, 6]),
            ({"channels": 2, "bits": 24, "coding": "signed"}, [0x18000, -2]),
            (
                {"channels": 1, "bits": 24, "registers": "holding", "word_order": "little"},
                [0x60005],
            ),
        ]:
            assert board_on(port, **settings).capture(2).tolist() == [[each] * 2 for each in codes]


def test_rtu_passes_through_a_device_server():
    with served("rtu over tcp", [3, 4]) as port:
        assert board_on(port, 2, framing="rtu").capture(1).tolist() == [[3], [4]]


@pytest.mark.parametrize("link", LINKS)
def test_more_registers_than_one_request_holds(link):
    with served(link, range(300)) as port:
        assert board_on(port, 300).capture(1).ravel().tolist() == list(range(300))


@pytest.mark.parametrize("link", LINKS)
def test_a_wrong_map_is_named(link):
    with served(link, [1, 5000]) as port:
        with pytest.raises(
            InstrumentError, match=r"100 to 102 of device 7 with exception 2.*from 0"
        ):
            board_on(port, 3)
        with pytest.raises(InstrumentError, match="12 unsigned bits cannot hold"):
            board_on(port, 2, bits=12).capture(1)


def test_each_sample_is_a_new_scan_that_began_after_the_capture():
    scan_s, epoch_s = 1.03 / 50, perf_counter()

    def scan_in_hand():
        return int((perf_counter() - epoch_s) / scan_s) + 1

    async def hold_the_last_whole_scan(_function, start, address, _count, registers, _values):
        registers[address - start] = scan_in_hand() - 1

    with served("tcp", [0], action=hold_the_last_whole_scan) as port:
        board = board_on(port, 1, rate_hz=50)
        for samples in (1, 1, 1, 20):
            began_in = scan_in_hand()
            scans = board.capture(samples)[0].tolist()
            assert scans == sorted(set(scans))
            assert scans[0] > began_in


# The example in Simply Modbus's description of function 4.
REQUEST, REPLY = bytes.fromhex("11 04 0008 0001 B298"), bytes.fromhex("11 04 02 000A F8F4")
EXAMPLE = {"channels": 1, "device_id": 17, "first_register": 8}


def test_a_booting_board_is_asked_again():
    with conversation((REQUEST, None), (REQUEST, REPLY), (REQUEST, REPLY)) as link:
        assert board_on(link, **EXAMPLE).capture(1).tolist() == [[10]]


@pytest.mark.parametrize("bit", range(8 * len(REPLY)))
def test_any_flipped_bit_is_a_fault_of_the_link(bit):
    damaged = (int.from_bytes(REPLY) ^ 1 << bit).to_bytes(len(REPLY))
    with conversation((REQUEST, REPLY), (REQUEST, damaged)) as link, pytest.raises(LinkError):
        board_on(link, **EXAMPLE).capture(1)


def test_silence_names_the_device():
    with (
        conversation((REQUEST, None), (REQUEST, None)) as link,
        pytest.raises(LinkError, match=r"registers 8 to 8 of device 17.*device_id"),
    ):
        board_on(link, **EXAMPLE)


@pytest.mark.parametrize(
    ("settings", "key"),
    [({"first_register": 65535}, "first_register"), ({"bits": 24, "word_bytes": 2}, "word_bytes")],
)
def test_an_impossible_map_is_refused_before_anything_is_sent(settings, key):
    with conversation() as link, pytest.raises(ValueError, match=key):
        board_on(link, 2, **settings)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "drivers.daqs.modbus_client", raising=False)
    monkeypatch.setitem(sys.modules, "pymodbus", None)
    with conversation() as link, pytest.raises(UnsupportedError, match=r"\[modbus\]"):
        board_on(link, 1)


def test_pymodbus_prints_nothing_beside_our_error(monkeypatch, capsys):
    # As in a script that has set no logging up.
    monkeypatch.setattr(logging.root, "handlers", [])
    other_device = bytes.fromhex("12 04 02 00 0a bc f4")
    with conversation((REQUEST, other_device)) as link, pytest.raises(LinkError):
        board_on(link, **EXAMPLE)
    assert capsys.readouterr().err == ""
