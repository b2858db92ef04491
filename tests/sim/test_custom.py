import pytest

from station.sim import BenchOptions
from station.sim.bench import BenchServer
from tests.sim.clients import LSB_V, Client


def serving(daq):
    return BenchServer(BenchOptions(daq=daq, channels=2, paced=False))


def boot(board):
    board.write("id\r")
    return list(iter(board.wire.readline, b"ready\r\n"))


def switch_on(bench, board, level_v):
    with Client(bench.addresses["generator"]) as generator:
        generator.do(f"OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS {level_v};:OUTP ON")
    boot(board)
    board.write("adc on\r")
    list(iter(board.wire.readline, b"ok\r\n"))


def crc16_ccitt_false(data):
    crc = 0xFFFF
    for bit in "".join(f"{byte:08b}" for byte in data):
        crc = (crc << 1 & 0xFFFF) ^ (0x1021 if crc >> 15 != int(bit) else 0)
    return crc


def test_the_binary_firmware_sends_what_the_manual_says():
    with serving("custom-binary") as bench, Client(bench.addresses["daq"]) as board:
        switch_on(bench, board, -1.0)
        board.write("read 3\r")
        assert board.wire.read(6) == bytes.fromhex("A55A 00000003")
        data = board.wire.read(3 * 2 * 3)
        assert board.wire.read(2) == crc16_ccitt_false(data).to_bytes(2, "big")
    words = [int.from_bytes(data[at : at + 3], "big", signed=True) for at in range(0, 18, 3)]
    assert [word / 2**12 * LSB_V for word in words] == pytest.approx([-1.0] * 6, abs=0.01)


def test_the_text_firmware_sends_what_the_manual_says():
    with serving("custom-text") as bench, Client(bench.addresses["daq"]) as board:
        switch_on(bench, board, 1.0)
        assert board.ask("read 3\r") == "read 3\r"
        rows = [line.split(b",") for line in iter(board.wire.readline, b"done\r\n")]
    assert [[int(code) * LSB_V for code in row] for row in rows] == [
        pytest.approx([1.0, 1.0], abs=0.01)
    ] * 3


def test_the_firmware_is_strict_and_forgets_its_setup_with_each_board():
    with serving("custom-binary") as bench, Client(bench.addresses["daq"]) as board:
        switch_on(bench, board, 0.0)
        for line in ("id", "ID\r", "read 0\r", "read 65537\r", "read  1\r", "read x\r"):
            assert board.ask(line).startswith("error")
        bench.load_board("SN2", [])
        assert b"DAQ8-B firmware 1.4\r\n" in boot(board)
        assert board.ask("read 1\r") == "error: the adc is off\r"
