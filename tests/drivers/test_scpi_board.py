import re

import pytest

from drivers import InstrumentError, Layout, LinkError
from drivers.daqs.scpi_board import ScpiBoard
from tests.drivers.scripted import conversation
from tests.support import ROOT

LAYOUT = Layout(channels=2, sample_rate_hz=48800, bits=12, coding="signed")
NO_ERROR = ("SYST:ERR?", '0,"No error"')
POINTS = ("ACQ:POIN 2", ("ACQ:POIN?", "2"))
PROTOCOL = (ROOT / "docs/board-protocol.md").read_text(encoding="utf-8")
BLOCK = bytes.fromhex(re.search(r"^23 32 .*", PROTOCOL, re.MULTILINE)[0])


def test_the_documented_block_gives_the_documented_codes():
    with conversation(*POINTS, ("ACQ:DATA?", BLOCK), NO_ERROR) as link:
        assert ScpiBoard(link, LAYOUT).capture(2).tolist() == [[1, 2047], [-2, -2048]]


def test_start_gets_past_boot_messages_and_repeated_answers():
    with conversation(
        ("SYST:ERR?", b"\xff\x00boot, 1, 2, 3\r\n"),
        ("SYST:ERR?", b'ready\r\n0,"No error"\r\n0,"No error"\r\n'),
        ("*IDN?", "Acme,DAQ2,0,1.3"),
        "*CLS",
        ("ACQ:CHAN?", "2"),
        ("ACQ:BITS?", "12"),
        ("ACQ:COD?", "SIGNED"),
        ("ACQ:SRAT?", "48800"),
    ) as link:
        link.timeout_s = 1
        assert ScpiBoard(link, LAYOUT).start() == "Acme,DAQ2,0,1.3"


def test_a_board_unlike_the_fixture_is_refused():
    with (
        conversation(NO_ERROR, ("*IDN?", "Acme,DAQ4,0,1"), "*CLS", ("ACQ:CHAN?", "4")) as link,
        pytest.raises(InstrumentError, match="ACQ:CHAN as 4, not 2"),
    ):
        ScpiBoard(link, LAYOUT).start()


@pytest.mark.parametrize("position", range(len(BLOCK)))
def test_no_damaged_byte_goes_unnoticed(position):
    damaged = bytearray(BLOCK)
    damaged[position] ^= 0x10
    with conversation(*POINTS, ("ACQ:DATA?", bytes(damaged))) as link, pytest.raises(LinkError):
        ScpiBoard(link, LAYOUT).capture(2)


@pytest.mark.parametrize("reply", [BLOCK[:-1] + b"xx\n", b"#9999999999", b"#0"])
def test_a_block_of_the_wrong_length_is_refused(reply):
    with conversation(*POINTS, ("ACQ:DATA?", reply)) as link, pytest.raises(LinkError):
        ScpiBoard(link, LAYOUT).capture(2)


@pytest.mark.parametrize("reply", [BLOCK[:-4], b""])
def test_a_block_that_stops_short_is_refused(reply):
    with conversation(*POINTS, ("ACQ:DATA?", reply), NO_ERROR) as link, pytest.raises(LinkError):
        ScpiBoard(link, LAYOUT).capture(2)


@pytest.mark.parametrize(
    "start", [("ACQ:POIN 2", ("ACQ:POIN?", "1024")), (*POINTS, "ACQ:DATA?")], ids=["count", "data"]
)
def test_the_boards_own_error_is_quoted(start):
    with (
        conversation(*start, ("SYST:ERR?", '-240,"No clock"'), NO_ERROR) as link,
        pytest.raises(InstrumentError, match='-240,"No clock"') as raised,
    ):
        ScpiBoard(link, LAYOUT).capture(2)
    assert "cable" not in str(raised.value)
