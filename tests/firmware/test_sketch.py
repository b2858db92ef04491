"""The sketch as Arduino's builder makes it, on a simulated Uno, where an int has 16 bits."""

import re
import subprocess
import tomllib

import numpy as np
import pytest

from tests.firmware.programs import (
    HERE,
    NO_ERROR,
    SKETCH,
    STRICT,
    answers,
    block,
    build,
    build_sketch,
    build_uno,
    record,
)
from tests.support import needs_pty, program
from tests.workspace import station

pytestmark = needs_pty

CODES = np.random.default_rng(1).integers(0, 1023, 512)
LOST = b'-230,"Sample lost"\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sketch")
    outcome = station("init", folder, "--board", "mcu")
    assert "firmware/adc_board holds" in outcome.out
    return folder


@pytest.fixture(scope="module")
def uno(folder):
    elf, said = build_sketch(folder / "build", folder / "firmware/adc_board")
    assert not re.search(r"adc_(board|station)\.\w+:\d+:\d+: warning", said)
    return [build_uno(folder), elf]


def test_the_protocol_compiles_strictly_for_an_avr():
    flags = *STRICT, "-mmcu=atmega328p", "-fsyntax-only"
    assert not build(program("avr-gcc"), *flags, SKETCH / "adc_station.c")


def test_the_sketch_is_what_its_fixture_says(folder, uno):
    board = tomllib.loads((folder / "fixtures/arduino.toml").read_text("utf-8"))["board"]
    most = board["max_samples"]
    sent = f"ACQ:CHAN?\nACQ:BITS?\nACQ:COD?\nACQ:SRAT?\nACQ:POIN {most}\nACQ:POIN {most + 1}\n"
    sent += f"ACQ:POIN {2**16 + 5}\nACQ:POIN?\n*CLS\nLED 1\nPIN2?\nSYST:ERR?\n"
    facts = len(board["channels"]), board["bits"], board["coding"].upper(), board["sample_rate_hz"]
    expected = "{}\n{}\n{}\n{:g}\n{}\n0\n".format(*facts, most).encode() + NO_ERROR
    assert answers(uno, sent.encode()) == expected


def test_every_sample_is_on_the_beat(uno):
    said = answers(uno, b"ACQ:DATA?\nSYST:ERR?\n", record(CODES))
    assert said == block(CODES, "<u2") + NO_ERROR


def test_a_long_interrupt_spoils_no_sample_unreported(uno):
    """Conversions are 200 µs apart, and each takes 108 µs."""
    whole = block(CODES[:8], "<u2") + NO_ERROR
    for stall_us, outcomes in ((40, {whole}), (150, {whole, LOST}), (430, {LOST})):
        records = [record(CODES, at_us, stall_us) for at_us in range(400, 600, 7)]
        sent = b"ACQ:POIN 4\n" + b"ACQ:DATA?\nSYST:ERR?\n" * len(records)
        replies = re.findall(rb"(?s)#220.{20}\n[^\n]*\n", answers(uno, sent, *records))
        assert len(replies) == len(records)
        assert {LOST if each.endswith(LOST) else each for each in replies} == outcomes


@pytest.mark.parametrize("core", ["SAMD", "ESP32"])
def test_the_sketch_keeps_its_beat_and_its_bits_on_other_cores(tmp_path, core):
    sources = HERE / "other_core.cpp", "-xc", SKETCH / "adc_station.c"
    build(program("c++"), f"-DARDUINO_ARCH_{core}", "-I", SKETCH, *sources, "-o", tmp_path / "it")
    sent = b"ACQ:POIN 4\nACQ:DATA?\nSYST:ERR?\n"
    said = subprocess.run([tmp_path / "it"], input=sent, capture_output=True, check=True).stdout
    assert said == block([1023] * 8, "<u2") + NO_ERROR
