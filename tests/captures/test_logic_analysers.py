"""Exports of Vivado's ILA and of SignalTap, and codes in other radixes than ten."""

import numpy as np
import pytest

from station.errors import InputError

N = np.arange(240)
SIGNED = np.rint(470 * np.sin(0.23 * N + 1)).astype(int)
VIVADO = "Sample in Buffer,Sample in Window,TRIGGER,"


def ila(cells, radix, names="adc[9:0]", window=240):
    radix_row = f"Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix}\n" if radix else ""
    rows = (f"{n},{n % window},{int(n % window == 0)},{cell}\n" for n, cell in enumerate(cells))
    return f"{VIVADO}{names}\n{radix_row}" + "".join(rows)


def written(codes, form):
    return [format(code if form == "d" else code % 1024, form) for code in codes]


def assert_holds(capture, **expected):
    found = {channel.name: channel.samples.tolist() for channel in capture.channels}
    assert list(found.values()) == [list(codes) for codes in expected.values()]
    assert [name.partition("[")[0] for name in found] == list(expected)


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("offset", [0, 512])
@pytest.mark.parametrize(
    ("radix", "form"), [("HEX", "03x"), ("BINARY", "010b"), ("OCTAL", "04o"), ("", "d")]
)
def test_a_bus_in_each_radix_and_coding(read, radix, form, offset, is_stated):
    radix = radix or ("UNSIGNED" if offset else "SIGNED")
    capture = read(ila(written(SIGNED + offset, form), radix * is_stated))
    assert_holds(capture, adc=SIGNED + offset)
    assert (capture.bits, capture.coding) == (10, "unsigned" if offset else "signed")


@pytest.mark.parametrize("offset", [0, 512])
def test_the_sign_of_a_sine_near_nyquist(read, offset):
    codes = np.rint(500 * np.sin(2.9 * N)).astype(int) + offset
    assert_holds(read(ila(written(codes, "03x"), "HEX")), adc=codes)


def test_the_stated_radix_holds_where_no_letter_shows_it(read):
    assert_holds(read(ila(["201", "1e3", "203"], "HEX")), adc=[0x201, 0x1E3, 0x203])


def test_options_settle_what_the_file_leaves_open(read):
    text = ila(["201", "200", "203"], "")
    assert "give --radix" in read(text).warnings[0]
    assert_holds(read(text, radix="decimal"), adc=[201, 200, 203])
    assert_holds(read(text, coding="signed"), adc=[-511, -512, -509])


def test_a_bus_shown_with_the_wrong_sign_is_warned_of(read):
    text = ila(SIGNED % 1024, "UNSIGNED")
    assert "give --coding signed" in read(text).warnings[0]
    assert_holds(read(text, coding="signed"), adc=SIGNED)


@pytest.mark.parametrize("words", [SIGNED % 1024, SIGNED % 65536, SIGNED * 64 % 65536])
def test_a_narrow_code_anywhere_in_a_wide_bus(read, words):
    assert_holds(read(ila([f"{w:04x}" for w in words], "HEX", "adc[15:0]"), bits=10), adc=SIGNED)


def test_wires_states_and_wide_buses_are_read_only_by_name(read):
    cells = [f"{n % 2},IDLE,{code},{code % 1024:032x}" for n, code in enumerate(SIGNED)]
    text = ila(cells, "HEX,HEX,SIGNED,HEX", "valid,state[1:0],adc[9:0],tdata[127:0]")
    assert_holds(read(text), adc=SIGNED)
    assert_holds(read(text, channels=["valid"]), valid=N % 2)
    with pytest.raises(InputError, match="128 bits"):
        read(text, channels=["tdata[127:0]"])


def test_each_window_is_a_record(read):
    text = ila(SIGNED, "SIGNED", window=80)
    np.testing.assert_array_equal([c.samples for c in read(text).channels], SIGNED.reshape(3, 80))
    assert_holds(read(text, channels=["adc[9:0]#2"]), adc=SIGNED[80:160])
    assert_holds(read(ila(SIGNED, "SIGNED", window=1)), adc=SIGNED)


def test_an_analyser_faster_than_the_converter_is_warned_of(read):
    assert "about 5 rows" in read(ila(SIGNED[:48].repeat(5), "SIGNED")).warnings[0]


def signaltap(cells, radix="hex", step=8, names="top:u|adc[9..0]"):
    rows = "".join(f"{n * step}, {cell}, \n" for n, cell in enumerate(cells))
    return f"Groups:\n{names} =, a[9], a[8],  {radix}\n\nData:\ntime unit: ns, {names}, \n{rows}"


@pytest.mark.parametrize(("radix", "form"), [("hex", "03X"), ("signed dec", "d"), ("bin", "010b")])
def test_signaltap(read, radix, form):
    capture = read(signaltap(["XXX", *written(SIGNED, form), "XXX"], radix))
    np.testing.assert_array_equal(capture.channels[0].samples, SIGNED)
    assert capture.sample_rate_hz == 125e6


def test_signaltap_with_no_clock_period_gives_no_rate(read):
    assert read(signaltap(written(SIGNED, "03X"), step=1)).sample_rate_hz is None


def test_signaltap_with_a_row_for_each_half_of_its_clock(read):
    cells = [f"{n % 2}, {cell}" for n, cell in enumerate(written(SIGNED.repeat(2), "03X"))]
    capture = read(signaltap(cells, names="clk, adc[9..0]"))
    assert_holds(capture, adc=SIGNED)
    assert capture.sample_rate_hz == 62.5e6


def test_signaltap_as_text(read):
    legend = "Signal Legend:\n\nKey  Signal Name\n\n0    = adc\n\nData Table:\n\nSignals-> 0\n\n"
    rows = "".join(f"{n - 30:<8}{code}\n" for n, code in enumerate(SIGNED))
    assert_holds(read(f"{legend}sample\n\n{rows}"), adc=SIGNED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (signaltap(["010", "XXX", "012"]), "line 7: .*'XXX'"),
        (ila(["1", "2,7", "3"], "HEX"), "line 4: there are 5 cells"),
        (ila(SIGNED, "SIGNED").replace("\n99,", "\n199,"), "line 102: the index goes"),
    ],
    ids=["unknown", "wide", "index"],
)
def test_a_gap_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "form", ["{:010b}", "{:b}", "0b{:010b}", "10'b{:010b}", "{:o}", "{n},{:010b}"]
)
def test_binary_and_octal_digits(read, form):
    text = "\n".join(form.format(code + 512, n=n) for n, code in enumerate(SIGNED))
    assert_holds(read(text), ch0=SIGNED + 512)


def test_two_columns_of_binary_are_no_decimal_comma(read):
    text = "".join(f"{512 + code:010b},{512 - code:010b}\n" for code in SIGNED)
    assert_holds(read(text), ch0=512 + SIGNED, ch1=512 - SIGNED)


def test_noise_around_a_thousand_stays_decimal(read):
    text = "1010\n1011\n1001\n1010\n"
    assert_holds(read(text), ch0=[1010, 1011, 1001, 1010])
    assert "--radix binary" in read(text).warnings[0]
    assert_holds(read(text, radix="binary"), ch0=[10, 11, 9, 10])


def test_hex_with_no_letters_beside_a_decimal_index(read):
    text = "".join(f"{n} 080{n % 4}\n" for n in range(30))
    assert "--radix hex" in read(text).warnings[0]
    assert_holds(read(text, radix="hex"), ch0=0x800 + N[:30] % 4)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("is_named", [True, False])
def test_a_column_for_each_bit(read, order, is_named):
    header = ",".join([f"D{bit}" for bit in range(10)][::order]) + "\n"
    rows = "\n".join(",".join(f"{code + 512:010b}"[::-order]) for code in SIGNED)
    (channel,) = read(header * is_named + rows).channels
    np.testing.assert_array_equal(channel.samples, SIGNED + 512)
