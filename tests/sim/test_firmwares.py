"""Each board behind each firmware, byte for byte over the wire."""

import re
import subprocess
import zlib
from types import SimpleNamespace

import numpy as np
import pytest

from station.sim import BenchOptions, VirtualBench
from tests.sim.clients import TIMEOUT_S, Client, port_of
from tests.sim.served import command, exchange, serving
from tests.support import program

BOOT = b"\r\nMCU3 booting\r\nadc ready\r\n> "


def read_daq(bench, points=200):
    reply = exchange(bench, b"read %d\n" % points)
    assert reply[:6] == b"\xa5\x5a" + points.to_bytes(4, "little")
    assert reply[-4:] == zlib.crc32(reply[6:-4]).to_bytes(4, "little")
    return np.frombuffer(reply[6:-4], "<i2").reshape(points, 4).astype(int)


def first_record(**options):
    """Return what a good SN1 sends first on any bench."""
    with serving("daq", **options) as bench:
        return read_daq(bench)


def test_the_console_boots_echoes_and_prompts():
    with serving("mcu") as bench:
        assert exchange(bench, b"id\r\n") == BOOT + b"id\r\nMCU3 firmware 0.9.1\r\n> "
        assert re.fullmatch(rb"uid\r\nuid [0-9a-f]{16}\r\n> ", exchange(bench, b"uid\r\n"))
        reply = exchange(bench, b"read 2048\r\n")
        assert re.fullmatch(rb"read 2048\r\n(12\d\d,12\d\d,12\d\d\r\n){2048}> ", reply)
        reply = exchange(bench, b"read 2049\r\n")
        assert reply == b"read 2049\r\nerror: at most 2048 samples\r\n> "
        for line in (b"ID\r\n", b"id\n", b"\r\n", b"read\r\n", b"read 0\r\n", b"read -1\r\n"):
            assert exchange(bench, line) == line + b"error: unknown command\r\n> "
        command(bench, "switch", "ROUT:OPEN (@201);CLOS (@201)")
        assert exchange(bench, b"id\r\n").startswith(BOOT)


def test_the_daq_names_itself_by_seed_and_serial():
    names = []
    for seed, serials in ((0, "ABA"), (1, "A")):
        with serving("daq", seed=seed) as bench:
            for serial in serials:
                bench.load_board(serial, [])
                names.append(exchange(bench, b"id\r\n"))
    assert all(re.fullmatch(rb"fw 1\.4\.2\r\nuid [0-9a-f]{16}\r\n", name) for name in names)
    assert names[0] == names[2]
    assert len(set(names)) == 3


def test_the_daq_refuses_anything_wrong_in_one_line():
    lines = ["", "ID", "gain 2", "gain", "cal 4 1 0", "cal -1 1 0", "cal 0 nan 0", "cal 0 1 x"]
    lines += ["cal 0 1", "cal? 4", "read 0", "read 65537", "read 1.5", "read " + "9" * 5000]
    with serving("daq") as bench:
        for line in lines:
            assert re.fullmatch(rb"error: [ -~]+\r\n", exchange(bench, line.encode() + b"\n")), line
        assert read_daq(bench, 65536).shape == (65536, 4)


def test_the_gain_is_8_until_the_power_goes():
    with serving("daq", level_v=0.5) as bench:
        assert exchange(bench, b"gain?\ngain 8\ngain?\n") == b"gain 1\r\nok\r\ngain 8\r\n"
        expected = 4 / np.array([20, 20, 20, 10]) * 2**16
        assert read_daq(bench).mean(axis=0) == pytest.approx(expected, rel=0.005)
        command(bench, "supply", "OUTP OFF;OUTP ON")
        assert exchange(bench, b"gain?\n") == b"gain 1\r\n"
        assert read_daq(bench).mean(axis=0) == pytest.approx(expected / 8, rel=0.008)


def test_calibration_is_applied_and_stays_with_its_board():
    with serving("daq") as bench:
        assert exchange(bench, b"cal 1 1.00123456789 -7.5\ncal 3 8 0\n") == b"ok\r\nok\r\n"
        raw = first_record()
        expected = np.rint(raw * [1, 1.00123456789, 1, 8] + [0, -7.5, 0, 0]).clip(max=32767)
        assert np.array_equal(read_daq(bench), expected)
        bench.load_board("SN2", [])
        assert exchange(bench, b"cal? 1\n") == b"cal 1 0\r\n"
        bench.load_board("SN1", [])
        command(bench, "switch", "ROUT:OPEN (@201);CLOS (@201)")
        assert exchange(bench, b"cal? 1\n") == b"cal 1.00123456789 -7.5\r\n"
        assert read_daq(bench).mean(axis=0) == pytest.approx(expected.mean(axis=0), abs=0.5)


@pytest.mark.parametrize(
    ("fault", "sent", "reply"),
    [
        ("gain-stuck", b"gain 8\ngain?\n", b"ok\r\ngain 1\r\n"),
        ("cal-lost", b"cal 0 2 5\ncal? 0\n", b"ok\r\ncal 1 0\r\n"),
        ("cal-refused", b"cal 0 2 5\ncal? 0\n", b"error: eeprom write failed\r\ncal 1 0\r\n"),
    ],
)
def test_a_faulty_daq_ignores_a_setting(fault, sent, reply):
    with serving("daq", f"board {fault}") as bench:
        assert exchange(bench, sent) == reply
        assert np.array_equal(read_daq(bench), first_record())


def test_stale_constants_are_wrong_until_they_are_overwritten():
    good = first_record(level_v=4)
    with serving("daq", "board cal-stale", level_v=4) as bench:
        stale = np.array([exchange(bench, b"cal? %d\n" % k).split()[1:] for k in range(4)], float)
        assert np.abs(stale[:, 0] - 1).min() >= 0.01
        assert read_daq(bench) == pytest.approx(good * stale[:, 0] + stale[:, 1], abs=0.51)
        exchange(bench, b"".join(b"cal %d 1 0\n" % k for k in range(4)))
        bench.load_board("SN1", ["board cal-stale"])
        assert read_daq(bench).mean(axis=0) == pytest.approx(good.mean(axis=0), abs=0.5)


@pytest.mark.parametrize("again", [[], ["ch1 gain 0.5"]])
def test_a_board_that_was_not_changed_is_the_same_but_for_its_noise(again):
    with serving("daq", "ch1 gain 0.5") as bench:
        exchange(bench, b"cal 0 1.5 7\n")
        name, records = exchange(bench, b"id\ncal? 0\n"), [read_daq(bench)]
        for serial, before in (("SN2", "SN1"), ("SN3", "SN2")):
            bench.load_board(serial, [f"board same-as {before}", *again])
            assert exchange(bench, b"id\ncal? 0\n") == name
            records.append(read_daq(bench))
            assert records[-1].mean(axis=0) == pytest.approx(records[0].mean(axis=0), abs=0.7)
    assert len({each.tobytes() for each in records}) == 3


@pytest.mark.parametrize(
    ("board", "daq", "sent", "wanted"),
    [
        ("audio", None, b"*IDN?\n", b"adc-station,Virtual board,0,2.0 RC1\n"),
        ("mcu", None, b"id\r\n", b"MCU3 firmware 2.0 RC1\r\n"),
        ("daq", None, b"id\n", b"fw 2.0 RC1\r\n"),
        ("reference", "custom-binary", b"\r\nid\r\n", b"ready\r\nDAQ8-B firmware 2.0 RC1\r\n"),
        ("reference", "iio", b"PRINT\r\n", b"firmware 2.0 RC1"),
    ],
)
def test_another_version_and_a_mute_board(board, daq, sent, wanted):
    with serving(board, "board firmware 2.0 RC1", daq=daq) as bench:
        assert wanted in exchange(bench, sent)
        bench.load_board("SN2", ["board mute"])
        assert exchange(bench, sent) == b""
        bench.load_board("SN3", [])
        assert b"RC1" not in (reply := exchange(bench, sent))
        assert reply


@pytest.mark.parametrize(("board", "sent"), [("mcu", b"uid\r\n"), ("daq", b"id\n")])
def test_a_given_uid(board, sent):
    with serving(board, "board uid c0ffee") as bench:
        assert b"uid 0000000000c0ffee\r\n" in exchange(bench, sent)


# The audio board reads a level only with its coupling capacitor shorted.
AUDIO_SHORT = ("ch0 part C1 short",)
BOARDS = [
    SimpleNamespace(name="mcu", bits=12, signed=False, rate=10000, span=3.3, volts=3, faults=()),
    SimpleNamespace(
        name="audio", bits=24, signed=True, rate=48000, span=-5, volts=2, faults=AUDIO_SHORT
    ),
    SimpleNamespace(name="daq", bits=16, signed=True, rate=250000, span=20, volts=-4, faults=()),
]
each_board = pytest.mark.parametrize("board", BOARDS, ids=lambda board: board.name)


def one_channel(board, daq):
    return serving(board.name, *board.faults, level_v=board.volts, daq=daq, channels=1)


def expected_code(board):
    return pytest.approx(board.volts / board.span * 2**board.bits, rel=0.012)


@each_board
def test_behind_the_board_protocol(board):
    with one_channel(board, "scpi-board") as bench:
        coding = "SIGNED" if board.signed else "UNSIGNED"
        reply = exchange(bench, b"ACQ:BITS?\nACQ:COD?\nACQ:SRAT?\n")
        assert reply.decode().split() == [str(board.bits), coding, str(board.rate)]
        reply = exchange(bench, b"ACQ:POIN 1\nACQ:DATA?\n")
    word = reply[3:-5]
    assert reply[:3] == (b"#18" if board.bits > 16 else b"#16")
    assert reply[-5:] == zlib.crc32(word).to_bytes(4, "little") + b"\n"
    assert int.from_bytes(word, "little", signed=True) == expected_code(board)


@each_board
def test_behind_the_custom_firmwares(board):
    sent = b"\r\nadc on\r\nread 1\r\n"
    with one_channel(board, "custom-binary") as bench:
        word = exchange(bench, sent)[-5:-2]
    assert int.from_bytes(word, signed=board.signed) >> 24 - board.bits == expected_code(board)
    with one_channel(board, "custom-text") as bench:
        assert int(exchange(bench, sent).split()[-2]) == expected_code(board)


@each_board
def test_behind_iio_as_libiio_reads_it(board):
    with one_channel(board, "iio") as bench:
        uri = f"ip:127.0.0.1:{port_of(bench.addresses['daq'])}"
        arguments = [program("iio_readdev"), "-u", uri, "-b", "8", "-s", "8", "virtual-adc"]
        data = subprocess.run(arguments, capture_output=True, timeout=TIMEOUT_S, check=True).stdout
        xml = exchange(bench, b"PRINT\r\n").decode()
        assert b"\n%d\0" % board.rate in exchange(bench, b"READ iio:device0 sampling_frequency\r\n")
    sign, *sizes = re.search(r"be:([su])(\d+)/(\d+)&gt;&gt;(\d)", xml).groups()
    bits, storage, shift = map(int, sizes)
    assert (sign == "s", bits, len(data)) == (board.signed, board.bits, storage)
    code = int.from_bytes(data[: storage // 8]) >> shift & 2**bits - 1
    if board.signed and code >= 2 ** (bits - 1):
        code -= 2**bits
    assert code == expected_code(board)


def test_the_options_reach_a_bench_in_its_own_process():
    with VirtualBench(BenchOptions(board="daq", generator_thd_dbc=-60)) as bench:
        assert list(bench.addresses) == ["generator", "daq", "switch", "supply", "meter"]
        with pytest.raises(ValueError, match="from ch0 to ch3"):
            bench.load_board("SN1", ["ch4 dead"])
        bench.load_board("SN1", ["board firmware 9"])
        with Client(bench.addresses["daq"]) as board:
            assert board.ask("id") == "fw 9\r"
