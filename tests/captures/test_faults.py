"""Files that must be refused, each with its place and cause."""

import gzip
import io
import zipfile

import numpy as np
import pytest

from station.captures import EmptyCaptureError, measure, pooling, size_limits
from station.errors import InputError


def table(count, line, row):
    """Return a header and `count` rows, with `row` as line number `line`."""
    lines = ["time,a,b", *(f"{n / 1000},{n % 7}.5,{n % 5}" for n in range(count))]
    lines[line - 1] = row.format(t=(line - 2) / 1000)
    return "\n".join(lines) + "\n"


# The first 100 rows are read cell by cell, and later ones in bulk.
@pytest.mark.parametrize("line", [2, 3, 250])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{t},,3", r"column 2 \(a\) is empty"),
        ("{t},1.5", r"column 3 \(b\) is empty"),
        ("{t},#N/A,3", "'#N/A', which is not a number"),
        ("{t},1_0,3", "'1_0', which is not a number"),
        ("{t},1.5\0,3", "which is not a number"),
        ('{t},"1,500",3', "'1,500', which is not a number"),
        ("#REF!,1.5,3", "'#REF!' is not a number"),
        ("at 0.1,1.5,3", "'at 0.1' is not a number"),
        ("nan,1.5,3", "time is not a finite number"),
    ],
)
def test_bad_cell(read, line, row, cause):
    with pytest.raises(InputError, match=rf"capture\.dat: line {line}: .*{cause}"):
        read(table(300, line, row))


@pytest.mark.parametrize("line", [3, 250])
@pytest.mark.parametrize(
    ("row", "cause"),
    [("{t},1,5,3", "more numbers than the 3"), ("overrun", "'overrun' is not a number")],
)
def test_bad_row(read, line, row, cause):
    with pytest.raises(InputError, match=f"line {line}: .*{cause}"):
        read(table(300, line, row))


def test_a_stray_number_before_a_column_of_remarks(read):
    with pytest.raises(InputError, match="line 250: there are more numbers"):
        read(table(300, 250, "{t},1,5,3").replace("\n", ",OK\n"))


def test_a_gap_in_another_channel_does_no_harm(read):
    assert len(read(table(99, 50, "{t},,3"), channels=["b"]).channels[0].samples) == 99


def test_a_channel_that_stops_early_is_shorter(read):
    capture = read("a,b\n" + "1.5,2\n" * 40 + "2.5,\n" * 400)
    assert [len(channel.samples) for channel in capture.channels] == [440, 40]
    assert "line 42" in capture.warnings[0]


def test_blank_rows_in_a_bare_column_are_reported(read):
    capture = read("5\n3\n\n4\n1\n")
    assert list(capture.channels[0].samples) == [5, 3, 4, 1]
    assert "line 3" in capture.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("12,5\n13,7\n12,9\n", "line 1: '12,5' may be one number with a decimal comma or two"),
        ("a;b\n998;1\n1.024;2\n", "line 3: '1.024' may be a decimal or"),
        ("a\tb\n998\t1\n1,024\t2\n", "line 3: '1,024' may be a decimal or"),
        ('code\n5\n""\n6\n', "line 3: column 1 .* is empty"),
        ("code\nn/a\n5\n6\n", "line 2: 'n/a' is not a number"),
        ("512\n513\n51A\n512\n511\n", "line 3: '51A' is not a number"),
        ("a,b\n1,2\n3,4\na,b\n5,6\n", "line 4: the header comes again"),
        ("ch0,512\nch1,300\n" * 20, "line 2: rows of 'ch0' and 'ch1' take turns"),
        ("t,v\n0,000,1,25\n0,001,1,50\n0,002,0,75\n", "line 2: .* both separators and decimal"),
        ("1," * 40 + "," + "2," * 40, "value 41: row 1 is empty"),
        ("1" * 200_000, "line 1 is too long"),
        ("Dear all, the board that you sent us is broken.\n", "no table of numbers"),
        ('{"samples": "none"}', "no table of numbers"),
        (bytes(range(256)), "neither text nor"),
        (bytes(1000), "neither text nor"),
        (gzip.compress(b"1\n2\n" * 99, mtime=0)[:-12], "gzip file is damaged"),
        (b"PK\x03\x04 and no more", "zip file is damaged"),
        (b"RIFF\x04\0\0\0WAVE", "WAV file is damaged"),
        (b"\x93NUMPY\x01\0", r"\.npy file is damaged"),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_refused(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert not isinstance(caught.value, EmptyCaptureError)


@pytest.mark.parametrize(
    "text",
    ["", "\n\n", "code\n", "Time (s),CH1 (V)\n", "Model,MSO64\nRecord Length,0\n\nTIME,CH1\n"],
)
def test_no_samples(read, text):
    with pytest.raises(EmptyCaptureError, match=r"capture\.dat: it holds no samples"):
        read(text)


def test_an_analysers_table_with_no_probe_holds_no_samples(read):
    with pytest.raises(EmptyCaptureError):
        read("Sample in Window,\nRadix - UNSIGNED,\n0,\n1,\n")


def test_an_infinite_code_is_a_problem_of_its_channel_and_no_warning_of_numpys(read):
    pools = pooling.pool([("a", read("1\n2\ninf\n4\n" * 8))], columns=False)
    (channel,) = measure.histogram(pools, "ramp", 0.99, None)
    assert (channel.problem.partition(":")[0], channel.warnings) == ("non-finite", [])


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        bytes,
        gzip.compress,
        lambda data: gzip.compress(data) + gzip.compress(b"1\n"),
        lambda data: zipped("a.npy", data),
        lambda data: zipped("xl/workbook.xml", data),
    ],
)
def test_size_limit(read, monkeypatch, pack):
    monkeypatch.setattr(size_limits, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read(pack(b"0\n" * (2**19 + 1)))


def test_limit_on_values_in_text(read, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_SAMPLES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 values"):
        read("1.5,2\n" * 501)


def test_an_array_is_refused_by_its_header(read):
    buffer = io.BytesIO()
    header = {"descr": "|i1", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(buffer, header)
    with pytest.raises(InputError, match="limit of 64,000,000 values"):
        read(buffer.getvalue())


def test_other_archives(read):
    with pytest.raises(InputError, match="Unpack it first"):
        read(zipped("capture.csv", b"1\n2\n"))
