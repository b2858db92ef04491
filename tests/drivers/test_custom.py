import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import Layout, LinkError, UnsupportedError
from drivers.daqs.custom import CustomBoard
from drivers.transports import transport_for
from tests.devices import Device
from tests.drivers.scripted import Scripted, conversation
from tests.workspace import SEQUENCE

LAYOUT = Layout(channels=2, sample_rate_hz=48800, bits=12, coding="signed")
BASICS = {"identify": "id", "identity": "Acme", "capture": "go {samples}", "framing": "fixed"}
ID = ("id", "Acme 1.0")
CODES = [[1, 2047, 10], [-2, -2048, 13]]
WORDS = struct.pack("<6h", 1, -2, 2047, -2048, 10, 13)
CRC = struct.pack("<I", zlib.crc32(WORDS))
TEXT = b"1,-2\r\n2047,-2048\r\n10,13\r\n"
FORMATS = {
    "fixed": ({}, WORDS),
    "block": ({"framing": "block", "trailer": "\n"}, b"#212" + WORDS + b"\n"),
    "checked block": ({"framing": "block", "checksum": "crc32"}, b"#40016" + WORDS + CRC),
    "packet": (
        {"header": "\xa5{bytes:u16le}", "checksum": "crc32", "trailer": "\x03"},
        b"\xa5\x0c\x00" + WORDS + CRC + b"\x03",
    ),
    "big checksum": ({"checksum": "crc32", "checksum_byte_order": "big"}, WORDS + CRC[::-1]),
    "24-bit": (
        {"word_bytes": 3, "byte_order": "big", "justification": "left", "interleaved": False},
        bytes.fromhex("001000 7FF000 00A000 FFE000 800000 00D000"),
    ),
    "tagged": (
        {"byte_order": "big", "ignore_spare_bits": True},
        bytes.fromhex("0001 1FFE 07FF 1800 000A 100D"),
    ),
    "lines": ({"framing": "lines"}, TEXT),
    "columns": (
        {"framing": "lines", "separator": " ", "header": "n={samples}\n", "trailer": "end\n"},
        b"n=3\n   +1    -2 \n 2047 -2048 \n   10    13 \nend\n",
    ),
    "checked lines": (
        {"framing": "lines", "checksum": "crc32"},
        TEXT + b"%08X\n" % zlib.crc32(TEXT),
    ),
}


class Prompt(Scripted):
    """It reports silence at once, as a script has nothing more to say however long it is given."""

    def __init__(self, script, timeout_s=5):
        super().__init__(script)
        self.timeout_s = timeout_s

    def _read(self, count, timeout_s):
        if not self._waiting:
            raise self.silent(timeout_s)
        return super()._read(count, timeout_s)


def board_on(link, layout=LAYOUT, **options):
    return CustomBoard(link, layout, CustomBoard.options_model.model_validate(BASICS | options))


def started(reply, **options):
    board = board_on(Prompt([ID, ID, ID, ("go 3", reply), ID]), **options)
    board.start()
    return board


@pytest.mark.parametrize(("options", "reply"), FORMATS.values(), ids=FORMATS)
def test_each_format_gives_the_codes(options, reply):
    board = started(reply, **options)
    assert board.capture(3).tolist() == CODES
    assert board.transport.script == []


def test_unsigned_codes_fill_a_24_bit_word():
    layout = Layout(channels=1, sample_rate_hz=1000, bits=24, coding="unsigned")
    board = started(bytes.fromhex("FFFFFF 000080 010000"), layout=layout, word_bytes=3)
    assert board.capture(3).tolist() == [[2**24 - 1, 2**23, 1]]


def test_the_whole_conversation_with_a_board_that_boots_echoes_and_prompts():
    identify = (b"id\r", b"id\r\nAcme 1.0\r\n> ")
    with conversation(
        (b"id\r", None),
        (b"id\r", b"\xff\x00Acme loader\r\n1,2\r\n"),
        (b"id\r", b"ready\r\n> " + identify[1]),
        identify,
        identify,
        (b"gain 2\r", b"gain 2\r\nok\r\n> "),
        identify,
        (b"n 3\r", b"n 3\r\n> "),
        (b"go\r", b"go\r\n" + TEXT + b"> "),
        identify,
    ) as link:
        link.timeout_s = 5
        board = board_on(
            link,
            terminator="\r",
            setup={"send": "gain 2", "reply": "> gain 2\r\nok\r\n"},
            capture=[{"send": "n {samples}", "reply": "> n {samples}\r\n"}, "go"],
            header="> go\r\n",
            framing="lines",
        )
        assert board.start() == "Acme 1.0"
        assert board.capture(3).tolist() == CODES


@pytest.mark.parametrize(
    ("template", "sent"),
    [
        ('{"n":{samples},"x":"{0}%s\\1"}', b'{"n":3,"x":"{0}%s\\1"}\n'),
        ("\xc0{samples:u16be}{bytes:u32le}", b"\xc0\x00\x03\x0c\x00\x00\x00\n"),
    ],
)
def test_only_the_counts_are_filled_in(template, sent):
    with conversation(ID, ID, ID, (sent, WORDS), ID) as link:
        link.timeout_s = 5
        board = board_on(link, capture=template)
        board.start()
        assert board.capture(3).tolist() == CODES


def test_a_count_too_large_for_its_field_is_never_sent():
    with conversation() as link, pytest.raises(UnsupportedError, match="fewer samples"):
        board_on(link, capture="{samples:u16le}").capture(65536)


class Parrot(Prompt):
    def _write(self, data):
        self._waiting += self.script[0][1]


@pytest.mark.parametrize(
    ("says", "message"), [(b"", "no complete answer"), (b"Other 2\n", "'Other 2'.*identity")]
)
def test_silence_or_another_board_is_refused(says, message):
    with pytest.raises(LinkError, match=message):
        board_on(Parrot([("id", says)], timeout_s=0.2)).start()


@pytest.mark.parametrize("setup", ["gain 9", {"send": "gain 9", "reply": "ok\n"}])
def test_a_refused_setup_is_quoted(setup):
    link = Prompt([ID, ID, ("gain 9", "error: no such gain"), ID])
    with pytest.raises(LinkError, match="error: no such gain"):
        board_on(link, setup=setup).start()


BINARY = [name for name, (options, _) in FORMATS.items() if options.get("framing") != "lines"]


@pytest.mark.parametrize("name", BINARY)
@given(
    place=st.integers(0, 24), extra=st.sampled_from([b"\0", b"\r", b"\n", b"A", b"\0" * 4, WORDS])
)
def test_no_byte_too_many_or_too_few_goes_unnoticed(name, place, extra):
    options, reply = FORMATS[name]
    place %= len(reply)
    for damaged in (reply[:place] + extra + reply[place:], reply[:place] + reply[place + 1 :]):
        with pytest.raises(LinkError):
            started(damaged, **options).capture(3)


@pytest.mark.parametrize("name", ["checked block", "packet", "checked lines"])
def test_with_a_checksum_no_damaged_byte_goes_unnoticed(name):
    options, reply = FORMATS[name]
    for place in range(len(reply)):
        damaged = bytearray(reply)
        damaged[place] ^= 1
        with pytest.raises(LinkError):
            started(bytes(damaged), **options).capture(3)


@pytest.mark.parametrize(
    ("name", "reply", "message"),
    [
        ("fixed", b"", "no complete answer"),
        ("fixed", WORDS + WORDS, "too long"),
        ("fixed", struct.pack(">6h", 1, -2, 2047, -2048, 10, 13), "byte_order"),
        ("fixed", b"watchdog!!\r\n", "more than a 12-bit code"),
        ("block", b"#9999999999" + WORDS, "999999999"),
        ("block", b"#0" + WORDS + b"\n", "starts no block"),
        ("lines", TEXT[:-7], "no complete answer"),
        ("lines", b"0,0\r\n" + TEXT, "too long"),
        ("lines", b"booting\r\n" + TEXT, "'booting'"),
        ("lines", TEXT.replace(b"2047", b"2048"), "2048, which 12 signed bits cannot hold"),
        ("lines", TEXT.replace(b"2047", b"20,7"), "not 2 codes"),
        ("lines", TEXT.replace(b"2047", b"20.7"), "not 2 codes"),
        ("lines", TEXT.replace(b"2047", b"20 7"), "not 2 codes"),
        ("lines", TEXT.replace(b"2047", b""), "not 2 codes"),
        ("lines", b"\n" * 30, "too short"),
        ("lines", b"7" * 100_000, "no line of codes"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_damaged_reply_is_refused(name, reply, message):
    with pytest.raises(LinkError, match=message):
        started(reply, **FORMATS[name][0]).capture(3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capture": "go {count}"}, "capture must say how many"),
        ({"capture": []}, "capture must say how many"),
        ({"capture": "go {samples:u8}"}, "no such form"),
        ({"capture": "go {samples}\n"}, "capture has a line ending"),
        ({"setup": ["a;b"], "terminator": ";"}, "setup has a line ending or the terminator"),
        ({"setup": ["n {samples}"]}, "setup has {samples}"),
        ({"identify": "id €"}, "not a byte"),
        ({"terminator": "€"}, "not a byte"),
        ({"framing": "lines", "header": "{bytes}"}, "header has {bytes}"),
        ({"framing": "lines", "byte_order": "big"}, "byte_order does not apply"),
        ({"separator": ";"}, "separator does not apply"),
        ({"checksum": "crc16"}, "crc16-modbus"),
        ({"checksum_byte_order": "big"}, "checksum_byte_order needs a checksum"),
        ({"word_bytes": 1}, "word_bytes is 1"),
    ],
)
def test_inconsistent_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        board_on(None, **options)


def test_a_refusal_names_the_file_and_the_key(workspace):
    fixture = "fixtures/custom-board.toml"
    workspace.edit(fixture, '"crc16-ccitt-false"', '"crc16"')
    outcome = workspace.station("check", SEQUENCE, "--fixture", fixture)
    assert outcome.status == 2
    assert "custom-board.toml: daq.options.checksum: there is no checksum" in outcome.err


def test_a_record_of_fixed_length_is_read_whole_and_cut():
    link = Prompt([ID, ID, ID, ("grab", WORDS + CRC), ID])
    board = board_on(link, capture="grab", record_samples=3, checksum="crc32")
    board.start()
    with pytest.raises(UnsupportedError, match="records of 3 samples"):
        board.capture(4)
    assert board.capture(2).tolist() == [row[:2] for row in CODES]
    assert link.script == []


def test_a_prompt_is_kept_over_visa():
    with Device(lambda line: "Acme 1\r\n> " if line == "id" else TEXT + b"> ") as device:
        link = transport_for("board", f"TCPIP0::127.0.0.1::{device.address.split(':')[2]}::SOCKET")
        board = board_on(link, framing="lines", header="> ")
        link.open()
        board.start()
        assert board.capture(3).tolist() == CODES
        link.close()
