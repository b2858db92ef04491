"""adc_station.c against docs/board-protocol.md, under the address and behaviour sanitizers."""

import random
import re

import numpy as np
import pytest

from tests.firmware.programs import NO_ERROR, SKETCH, STRICT, answers, block, build, record
from tests.support import ROOT, code_blocks, needs_pty, program

pytestmark = needs_pty

PAGE = ROOT / "docs/board-protocol.md"
UNDEFINED, OUT_OF_RANGE = b'-113,"Undefined header"\n', b'-222,"Data out of range"\n'


def board(host, channels=2, bits=12, signed=True, rate=(48800, 0), max_points=2048):
    return [host, channels, bits, int(signed), *rate, max_points]


def test_it_needs_no_allocation_and_no_stdio(tmp_path):
    flags = *STRICT, "-O2", "-fno-stack-protector", "-c"
    build(program("cc"), *flags, SKETCH / "adc_station.c", "-o", tmp_path / "library.o")
    assert set(re.findall(r"U _?(\w+)", build("nm", "-u", tmp_path / "library.o"))) <= {"memset"}


def test_the_manuals_example_compiles(tmp_path):
    (tmp_path / "example.c").write_text("".join(code_blocks(PAGE, "c")), "utf-8")
    assert not build(program("cc"), *STRICT, "-fsyntax-only", "-I", SKETCH, tmp_path / "example.c")


def test_queries_in_every_form(host):
    sent = b"*idn?\r\n\n  ACQ:CHAN? \nacquire:bits?\nACQuire:CODing?\nACQ:SRATE?\nACQ:POIN?\n"
    said = answers(board(host, 300, 24, False, (48828, 25)), sent + b"SYSTEM:ERROR?\n")
    assert said == b"Acme,Host,0,1.0\n300\n24\nUNSIGNED\n48828.025\n1024\n" + NO_ERROR


def test_the_documented_block(host):
    documented = bytes.fromhex(re.search(r"^23 32 .*", PAGE.read_text("utf-8"), re.M)[0])
    said = answers(board(host), b"ACQ:POIN 2\nACQ:DATA?\n", record([1, -2, 2047, -2048]))
    assert said == documented


@pytest.mark.parametrize(
    ("bits", "word", "points"), [(16, "<u2", 70000), (17, "<i4", 15), (31, "<u4", 1)]
)
def test_a_block_is_what_numpy_and_zlib_make_of_the_codes(host, bits, word, points):
    lowest = -(2 ** (bits - 1)) if "i" in word else 0
    codes = np.linspace(lowest, lowest + 2**bits - 1, 2 * points).astype(int)
    command = board(host, 2, bits, lowest < 0, max_points=points)
    sent = b"ACQ:POIN %d\nACQ:DATA?\nACQ:DATA?\nSYST:ERR?\n" % points
    assert answers(command, sent, *[record(codes)] * 2) == 2 * block(codes, word) + NO_ERROR


@pytest.mark.parametrize(
    ("taken", "sent", "error"),
    [
        (record([1, 2, 3, 4], stall_us=1), [1, 2, 3, 4], b"Sample lost"),
        (record([1]), [1, 0, 0, 0], b"Wrong count of codes"),
        (record([1, 2, 3, 4, 5]), [1, 2, 3, 4], b"Wrong count of codes"),
    ],
    ids=["lost", "few", "many"],
)
def test_a_spoilt_capture_keeps_its_length_and_queues_an_error(host, taken, sent, error):
    commands = b"ACQ:POIN 2\n" + b"ACQ:DATA?\nSYST:ERR?\n" * 2
    said = answers(board(host), commands, taken, record([5, 6, 7, 8]))
    spoilt, sound = block(sent, "<i2"), block([5, 6, 7, 8], "<i2")
    assert said == spoilt + b'-230,"%b"\n' % error + sound + NO_ERROR


@pytest.mark.parametrize(("max_points", "most"), [(2048, 2048), (2**32 - 1, (10**9 - 5) // 4)])
def test_a_count_that_cannot_be_captured_changes_nothing(host, max_points, most):
    counts = [0, -1, most + 1, 2**32 + 5, 2**64 + 5, "9" * 50, "1.5", "1e3", "5 5", "0x10"]
    sent = "".join(f"ACQ:POIN {each}\nSYST:ERR?\nACQ:POIN?\n" for each in counts)
    said = answers(board(host, max_points=max_points), f"ACQ:POIN {most}\n{sent}".encode())
    assert said == (OUT_OF_RANGE + b"%d\n" % most) * len(counts)


def test_no_part_of_a_bad_line_is_obeyed(host):
    lines = [b"*RST", b"ACQ:", b"ACQU:BITS?", b"ACQ:BITS", b"ACQ:POIN5", b"ACQ:BITS?;*IDN?"]
    lines += [b"*IDN?\0", b"\xff*IDN?", b"SAY? " + b"x" * 59, b"x" * 70000 + b"*IDN?"]
    sent = b"".join(line + b"\nSYST:ERR?\n" for line in lines)
    assert answers(board(host), sent + b"SYST:ERR?\n") == UNDEFINED * len(lines) + NO_ERROR


def test_it_answers_after_any_noise(host):
    pieces = [b"ACQ:", b"POIN", b"SYST", b"uire", b":", b" ", b"\n", b"\r", b"9999", b"*CLS"]
    pieces += [bytes([byte]) for byte in range(0, 256, 17)]
    noise = b"".join(random.Random(1).choices(pieces, k=50000))
    assert answers(board(host), noise + b"\n*CLS\nSYST:ERR?\n") == NO_ERROR


def test_the_boards_own_commands_answer_and_refuse(host):
    sent = b"SAY? " + b"x" * 58 + b"\nCAL\nWHAT\nSYST:ERR?\n"
    assert answers(board(host), sent) == b"x" * 58 + b'\n-240,"No EEPROM"\n'
