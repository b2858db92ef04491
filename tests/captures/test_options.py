"""--fs, --bits, --coding and --channel."""

import numpy as np
import pytest

from station.errors import InputError

CODES = np.rint(2000 * np.sin(np.arange(300) / 7)).astype(int)
TABLE = "time (ms),CH1 (V),CH2 (V)\n0,1.5,2.5\n1,1.25,2.25\n2,1.75,2.75\n"


def column(values, form="{}"):
    return "".join(form.format(value) + "\n" for value in values)


def test_given_rate_wins_and_disagreement_is_reported(read):
    capture = read(TABLE, sample_rate_hz=2000)
    assert capture.sample_rate_hz == 2000
    assert "the file says 1000 S/s" in capture.warnings[0]
    assert read(TABLE, sample_rate_hz=1000).warnings == ()


def test_channels_come_in_the_order_asked_by_name_or_label(read):
    capture = read(TABLE, channels=["CH2", "CH1 (V)"])
    assert [(c.name, c.samples[0]) for c in capture.channels] == [("CH2", 2.5), ("CH1", 1.5)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": ["ch2"]}, "no channel 'ch2'. Did you mean 'CH2'"),
        ({"channels": ["left"]}, "Choose from: CH1, CH2"),
        ({"sample_rate_hz": 0}, "--fs"),
        ({"sample_rate_hz": float("nan")}, "--fs"),
        ({"bits": 0}, "--bits"),
        ({"coding": "gray"}, "--coding"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(TABLE, **options)


@pytest.mark.parametrize(
    ("codes", "coding", "guessed"),
    [([-1, 5], "signed", False), ([2048, 5], "unsigned", False), ([2047, 0], "unsigned", True)],
)
def test_coding_is_inferred(read, codes, coding, guessed):
    capture = read(column(codes), bits=12)
    assert (capture.coding, bool(capture.warnings)) == (coding, guessed)


@pytest.mark.parametrize(
    ("coding", "low", "high"), [("signed", -2048, 2047), ("unsigned", 0, 4095)]
)
def test_range_is_checked_to_the_code(read, coding, low, high):
    assert read(column([low, high, "nan"]), bits=12, coding=coding).bits == 12
    for code in (low - 1, high + 1):
        with pytest.raises(InputError, match=rf"line 5: {code} .*\({low} to {high}\)"):
            read(column(["code", low, "", high, code]), bits=12, coding=coding)


@pytest.mark.parametrize("coding", ["signed", None])
@pytest.mark.parametrize(
    ("form", "word_bits"),
    [("0x{:03X}", 12), ("{:03x}", 12), ("{:04X}", 16), ("0x{:x}", 32), ("0{:X}h", 12)],
)
def test_hex_is_twos_complement(read, form, word_bits, coding):
    capture = read(
        "ADC\n" * (word_bits == 16) + column(CODES % 2**word_bits, form), bits=12, coding=coding
    )
    np.testing.assert_array_equal(capture.channels[0].samples, CODES)
    assert capture.coding == "signed"


def test_hex_in_offset_binary_beside_a_decimal_index(read):
    capture = read(
        "".join(f"{n} {code + 2048:04X} 0800\n" for n, code in enumerate(CODES)), bits=12
    )
    np.testing.assert_array_equal(capture.channels[0].samples, CODES + 2048)
    assert set(capture.channels[1].samples) == {2048}
    assert capture.coding == "unsigned"


def test_hex_without_a_width(read):
    text = column(CODES % 4096, "0x{:03X}")
    assert "two's complement" in read(text).warnings[0]
    with pytest.raises(InputError, match="Give --bits"):
        read(text, coding="signed")


def test_hex_wider_than_the_converter(read):
    with pytest.raises(InputError, match="line 2: 0x1800 in channel 'ch0' is outside"):
        read("0x7FF\n0x1800\n", bits=12, coding="signed")


@pytest.mark.parametrize("scale", [2048, 2047])
def test_samples_scaled_to_one_become_codes(read, scale):
    capture = read(column(CODES / scale, "{:.6f}"), bits=12)
    np.testing.assert_array_equal(capture.channels[0].samples, CODES)
    assert (capture.bits, capture.coding) == (12, "signed")


def test_volts_have_no_width(read):
    capture = read(column(CODES / 3000), bits=12)
    np.testing.assert_array_equal(capture.channels[0].samples, CODES / 3000)
    assert capture.bits is None
    assert "not whole codes" in capture.warnings[0]


def test_averaged_codes_keep_their_width(read):
    assert read(column(CODES + 0.25), bits=12).bits == 12


@pytest.mark.parametrize(
    ("words", "form", "codes"),
    [
        (CODES * 16, "{}", CODES),
        ((CODES + 2048) * 16, "{}", CODES + 2048),
        (CODES * 16 % 2**16, "0x{:04X}", CODES),
        (CODES * 2**20, "{}", CODES),
        (CODES * 4, "{}", CODES),
        (CODES // 2 * 32, "{}", CODES // 2 * 2),
    ],
    ids=["signed", "unsigned", "hex", "32 bits", "14 bits", "stuck LSB"],
)
def test_left_justified_codes_are_shifted_down(read, words, form, codes):
    capture = read(column(words, form), bits=12)
    np.testing.assert_array_equal(capture.channels[0].samples, codes)
    assert "left-justified" in capture.warnings[0]


def test_codes_that_fit_keep_low_bits_that_may_be_stuck(read):
    capture = read(column(CODES // 16 * 16), bits=12)
    np.testing.assert_array_equal(capture.channels[0].samples, CODES // 16 * 16)
    assert "give --bits 16" in capture.warnings[0]


def test_two_quiet_columns_are_no_decimal_comma(read):
    first, second = 30500 + CODES // 400, 41200 + CODES // 300
    text = column(f"{a},{b}" for a, b in zip(first, second, strict=True))
    np.testing.assert_array_equal([c.samples for c in read(text).channels], [first, second])
    assert len(read("305,412\n305,413\n", bits=10).channels) == 2
