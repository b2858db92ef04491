"""Samples that come with something else: counters, tags, lists, separators and other sheets."""

import io
import zipfile

import numpy as np
import pytest

from station.errors import InputError
from tests.captures.test_binary import workbook

N = np.arange(300)
CODES = np.round(500 + 450 * np.sin(0.173 * N)).astype(int)
WORDS = np.round(31000 + 29000 * np.sin(0.173 * N)).astype(int)


def table(*columns, heading="", separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([heading, *rows]).lstrip()


@pytest.mark.parametrize("scale", [7, 400, 90_000])
@pytest.mark.parametrize(
    ("separator", "form", "mark"),
    [(",", '"{}"', ","), (",", "{}", "."), (";", "{}", "."), ("\t", "{}", ",")],
)
def test_counts_with_separators_of_thousands(read, separator, form, mark, scale):
    codes, hits = 900 + N, CODES * scale * (N != 41)
    columns = ([form.format(f"{n:,}".replace(",", mark)) for n in each] for each in (codes, hits))
    text = table(*columns, heading=f"code{separator}count", separator=separator)
    (channel,) = read(text).channels
    assert channel.samples.tolist() == codes[hits > 0].tolist()
    assert channel.counts.tolist() == hits[hits > 0].tolist()


def test_counts_that_are_printed_with_three_decimals(read):
    (channel,) = read(table(N, [f"{n:.3f}" for n in CODES], heading="bin,hits")).channels
    assert channel.counts.tolist() == CODES.tolist()


def test_samples_that_only_have_the_labels_of_counts_keep_their_decimals(read):
    capture = read(table(CODES, [f"{1 + n / 1000:.3f}" for n in CODES], heading="adc,frequency"))
    np.testing.assert_allclose(capture.channels[1].samples, 1 + CODES / 1000)


@pytest.mark.parametrize("heading", ["", "seq,adc", "counter,adc"])
@pytest.mark.parametrize(("first", "period"), [(0, 128), (57, 64), (65400, 65536)])
def test_a_counter_that_wraps(read, heading, first, period):
    counter = (first + N) % period
    capture = read(table(counter, CODES, heading=heading))
    assert [each.samples.tolist() for each in capture.channels] == [CODES.tolist()]
    assert f"wraps after {period - 1}" in capture.warnings[0]
    with pytest.raises(InputError, match=f"from {counter[199]} to {counter[201]}.* a gap"):
        read(table(np.delete(counter, 200), np.delete(CODES, 200), heading=heading))


@pytest.mark.parametrize(("period", "rows"), [(128, 256), (100, 250)])
def test_an_index_that_starts_again_is_no_counter(read, period, rows):
    with pytest.raises(InputError, match="a new record starts"):
        read(table(N[:rows] % period, CODES[:rows], heading="index,adc"))


@pytest.mark.parametrize(
    ("mark", "last"), [(";", "Error (%)"), (" ", "Hits [#]"), (",", "Error"), ("|", "Error")]
)
def test_a_list_in_quotes_is_one_cell(read, mark, last):
    lists = [f'"{mark.join(map(str, CODES[n : n + 12 + n % 5] + 700))}"' for n in range(40)]
    text = table(CODES[:40], lists, WORDS[:40], CODES[:40] % 7, heading=f"in,All,Mean,{last}")
    channels = read(text).channels
    assert [each.name for each in channels[:2]] == ["in", "Mean"]
    assert channels[1].samples.tolist() == WORDS[:40].tolist()


@pytest.mark.parametrize(
    ("heading", "first", "row"),
    [
        ("All,Mean\n", "lost,500", '"{0};{1}",{0}'),
        ("All,Mean\n", '"500;7",5OO', '"{0};{1}",{0}'),
        ("", "n/a,17,5", "{0},{1},{0}"),
        ("", "5OO,31000", "{0},{1}"),
    ],
)
def test_a_damaged_first_row_is_not_dropped_in_silence(read, heading, first, row):
    rows = "\n".join(map(row.format, CODES, WORDS))
    capture = read(f"{heading}{first}\n{rows}", bits=16, coding="unsigned")
    assert capture.channels[0].samples.tolist() == CODES.tolist()
    (warning,) = capture.warnings
    assert f"('{first}') is not read as samples" in warning


@pytest.mark.parametrize("above", ["x-axis,1", "Record Length,300", "fs,1000", "left,A1"])
def test_names_and_settings_are_no_damaged_row(read, above):
    rows = table(*([f"{code:04X}" for code in each] for each in (CODES, WORDS)))
    assert read(f"{above}\n{rows}", coding="unsigned").warnings == ()


def test_a_rising_column_that_is_asked_for_is_a_channel(read):
    text = table(7 * N + N % 3, CODES, heading="Sum,Spread")
    assert "If 'Sum' is a channel, name it with --channel" in read(text).warnings[0]
    assert read(text, channels=["Sum"]).channels[0].samples.tolist() == (7 * N + N % 3).tolist()


@pytest.mark.parametrize("form", ["{}", "0x{:04X}"])
def test_each_channel_loses_its_own_tag(read, form):
    columns = ([form.format(tag << 10 | code) for code in CODES] for tag in (0, 5, 63))
    capture = read(table(*columns, heading="ch0,ch1,ch2"), bits=10, coding="unsigned")
    assert [each.samples.tolist() for each in capture.channels] == [CODES.tolist()] * 3
    assert "ch1 above its 10 are always 0x5," in capture.warnings[0]


def test_top_bits_that_change_are_no_tag(read):
    with pytest.raises(InputError, match="outside the range"):
        read(table(CODES + 5 * 1024 + 100), bits=10)


@pytest.mark.parametrize(
    "write",
    [
        lambda data: table(data, heading="byte"),
        lambda data: table(data).encode("utf-16"),
        lambda data: table(range(len(data)), data, heading="index,data"),
        lambda data: table(data[::2], data[1::2], heading="high,low"),
        lambda data: table([f'"{each}"' for each in data]),
        lambda data: data.hex(" "),
        lambda data: "\n".join(data[n : n + 16].hex(" ") for n in range(0, len(data), 16)),
    ],
)
def test_listed_bytes_are_joined_into_words(read, write):
    capture = read(write(WORDS.astype(">u2").tobytes()), word="u16be")
    assert [each.samples.tolist() for each in capture.channels] == [WORDS.tolist()]


def test_words_of_twice_the_width(read):
    data = (WORDS - 31000).astype(">i2").tobytes()
    assert read(data, word="u32be").warnings == (
        "Both halves of each word look like samples of i16be. Check --word.",
    )
    for amplitude in (100, 30_000, 2e9):
        true_words = np.round(amplitude * np.sin(0.173 * N)).astype(">i4")
        assert not read(true_words.tobytes(), word="i32be").warnings


def test_a_chosen_sheet(read):
    watched = [[f"adc[{n}]", "int", int(CODES[n])] for n in range(50)]
    data = workbook(fit=[[int(word)] for word in WORDS], Watch=watched, about=[["Board 7"]])
    assert read(data).warnings == ("Sheet 'fit' is read, and not 'Watch'. See --sheet.",)
    capture = read(data, sheet="watch")
    assert (capture.channels[0].samples.tolist(), capture.warnings) == (CODES[:50].tolist(), ())
    with pytest.raises(InputError, match=r"no sheet 'log'. Give one of .*'fit', 'Watch', 'about'"):
        read(data, sheet="log")
    with pytest.raises(InputError, match="Leave out --sheet"):
        read(table(CODES), sheet="fit")


def test_opendocument_is_named(read):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", "<office:document-content/>")
    with pytest.raises(InputError, match=r"OpenDocument .* Save it as \.xlsx or CSV"):
        read(data.getvalue())
