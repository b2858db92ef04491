"""What the DAQ drivers share, and the production sequence through each of them."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import Layout
from drivers.catalog import DAQS
from drivers.daqs.checksums import CHECKSUMS
from drivers.daqs.words import Word
from drivers.transports import transport_for
from station.sim import BenchOptions
from station.sim.bench import BenchServer
from tests.sim.clients import LSB_V, Client
from tests.support import ROOT, needs_pty
from tests.workspace import FIXTURE, SEQUENCE, failures, values

MANUAL = (ROOT / "docs/daqs.md").read_text(encoding="utf-8")
EXAMPLES = {
    tomllib.loads(text)["daq"].get("driver"): text
    for text in re.findall(r"```toml\n(\[daq\].*?)```", MANUAL, re.DOTALL)
}
CUSTOM_FIXTURE = "fixtures/custom-board.toml"


@st.composite
def stored_codes(draw):
    size_bytes = draw(st.integers(1, 4))
    bits = draw(st.integers(2, min(8 * size_bytes, 31)))
    order, signed = draw(st.sampled_from(["little", "big"])), draw(st.booleans())
    word = Word(size_bytes, order, bits, signed, draw(st.integers(0, 8 * size_bytes - bits)))
    lowest = -(2 ** (bits - 1)) if signed else 0
    highest = lowest + 2**bits - 1
    return word, [lowest, highest, *draw(st.tuples(*[st.integers(lowest, highest)] * 4))]


@given(stored_codes())
def test_words_decode_as_python_encodes_them(case):
    word, codes = case
    data = b"".join(
        (code * 2**word.shift_bits).to_bytes(word.size_bytes, word.byte_order, signed=word.signed)
        for code in codes
    )
    assert word.decode(data, 2).tolist() == [codes[0::2], codes[1::2]]
    assert word.decode(data, 2, interleaved=False).tolist() == [codes[:3], codes[3:]]
    assert word.is_padded(data)


@pytest.mark.parametrize(
    ("words", "padded"),
    [("FFFF F800", True), ("0FFF 0800", True), ("FFFF 0800", False), ("1FFF 0800", False)],
)
def test_spare_bits_are_all_zeros_or_all_signs(words, padded):
    word = Word(2, "big", 12, signed=True)
    assert word.decode(bytes.fromhex(words), 1).tolist() == [[-1, -2048]]
    assert word.is_padded(bytes.fromhex(words)) == padded


def test_checksums_give_their_published_check_values():
    """The sums are by hand: the codes of "1" to "9" are 0x31 to 0x39."""
    assert {name: checksum.of(b"123456789") for name, checksum in CHECKSUMS.items()} == {
        "crc32": 0xCBF43926,
        "crc16-ccitt-false": 0x29B1,
        "crc16-xmodem": 0x31C3,
        "crc16-modbus": 0x4B37,
        "sum16": 9 * 0x35,
        "sum8": 9 * 0x35 - 256,
        "xor8": 0x31,
    }


@pytest.mark.parametrize("driver", ["custom", "iio", "keysight-u2300", "modbus"])
def test_the_manual_has_every_option(driver):
    assert [
        key for key in DAQS[driver].options_model.model_fields if f"`{key}`" not in MANUAL
    ] == []


def use_example(workspace, driver, emulator, link):
    """Put the manual's example on the virtual bench."""
    table = re.sub(r"address = .*\n", "", EXAMPLES[driver])
    workspace.edit(FIXTURE, "[virtual]", f"{table}[virtual]\ndaq = '{emulator}'\nlink = '{link}'")


def test_the_example_fixture_passes(workspace):
    workspace.edit(CUSTOM_FIXTURE, "paced = true", "paced = false")
    outcome = workspace.station("run", SEQUENCE, "--fixture", CUSTOM_FIXTURE, "--serial", "SN1")
    assert outcome.status == 0, outcome.err


@pytest.mark.parametrize(
    ("driver", "emulator", "link"),
    [
        ("custom", "custom-text", "socket"),
        ("iio", "iio", "socket"),
        pytest.param("iio", "iio-no-os", "serial", marks=needs_pty),
        ("keysight-u2300", "keysight-u2300", "visa"),
    ],
)
@pytest.mark.slow
def test_production_passes_a_good_board_and_finds_a_bad_channel(workspace, driver, emulator, link):
    use_example(workspace, driver, emulator, link)
    workspace.edit(SEQUENCE, "stop_on_failure = false", "stop_on_failure = true")
    outcome = workspace.run("SN1", "BAD-CAP")
    good, bad = outcome.json
    assert (good["verdict"], bad["verdict"]) == ("PASS", "FAIL"), outcome.err
    assert {channel for _, channel, _ in failures(bad)} == {"ch2"}


def test_no_os_over_tcp_gives_a_long_capture_only_with_a_trigger(workspace):
    use_example(workspace.quick(), "iio", "iio-no-os", "socket")
    (run,) = workspace.run("SN1").json
    assert (run["verdict"], "max_samples = 256" in run["error"]) == ("ERROR", True)
    workspace.edit(FIXTURE, "[daq.options.a", "[daq.options]\ntrigger = 'timer'\n[daq.options.a")
    (run,) = workspace.run("SN1").json
    assert (run["verdict"], run["retries"]) == ("PASS", [])


def test_a_keysight_that_ends_a_block_with_lf_passes_too(workspace):
    use_example(workspace.quick(), "keysight-u2300", "keysight-u2300-lf", "visa")
    (run,) = workspace.run("SN1").json
    assert (run["verdict"], run["retries"]) == ("PASS", [])


def test_a_multiplexer_leaves_no_skew_in_the_result(workspace):
    """Uncorrected, the last channel would be 7/8 of 20.5 µs early."""
    workspace.write(SEQUENCE, workspace.read(SEQUENCE).split('[[steps]]\ntest = "dc"')[0])
    workspace.write("limits/production.toml", "[pulse]\nspikes = { high = 0 }\n")
    (simultaneous,) = workspace.run("SN1").json
    use_example(workspace, "keysight-u2300", "keysight-u2300", "visa")
    (multiplexed,) = workspace.run("SN1").json
    skews_s = [values(run, "pulse", "skew_s") for run in (simultaneous, multiplexed)]
    assert len(skews_s[0]) == 8
    np.testing.assert_allclose(*skews_s, atol=0.1e-6)


@pytest.mark.parametrize(
    ("driver", "emulator", "commands"),
    [
        ("custom", "custom-text", b"read 8192\r\n"),
        ("iio", "iio", b"OPEN iio:device0 8192 000000ff\r\nREADBUF iio:device0 131072\r\n"),
    ],
)
@pytest.mark.slow
def test_a_serial_port_reopened_during_a_capture_gives_new_samples(driver, emulator, commands):
    options = DAQS[driver].options_model(**tomllib.loads(EXAMPLES[driver])["daq"]["options"])
    with BenchServer(BenchOptions(daq=emulator, link="serial", paced=False)) as bench:
        link = transport_for("board", bench.addresses["daq"], timeout_s=20)
        daq = DAQS[driver](link, Layout(8, 48800, 12, "signed"), options)
        link.open()
        daq.start()
        link.write(commands)
        link.read_exactly(1001)
        with Client(bench.addresses["generator"]) as generator:
            generator.do("OUTP:LOAD INF;:FUNC DC;:VOLT:OFFS 1;:OUTP ON")
        link.open()
        daq.start()
        codes = daq.capture(64)
        link.close()
    np.testing.assert_allclose(codes * LSB_V, np.ones((8, 64)), atol=0.02)
