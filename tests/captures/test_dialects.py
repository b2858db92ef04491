"""One signal, laid out as each instrument or program writes it."""

import gzip

import numpy as np
import pytest

COUNT = 200
N = np.arange(COUNT)
A = np.round(1.5 * np.sin(N / 7), 4)
B = np.round(0.25 + np.cos(N / 5), 4)
CODES = np.rint(2000 * np.sin(N / 7)).astype(int)


def rows(pattern, comma=False):
    """Return a row for each sample, at 1 MS/s."""
    text = "".join(
        pattern.format(n=n, s=(n - 50) * 1e-6, us=n - 50.0, a=a, b=b, code=code) + "\n"
        for n, a, b, code in zip(N, A, B, CODES, strict=True)
    )
    return text.replace(".", ",") if comma else text


def beside(table, notes):
    lines = table.splitlines()
    return "\n".join(line + note for line, note in zip(lines, notes + [""] * COUNT, strict=False))


TWO = rows("{s:.6e},{a},{b}")
ONE = rows("{s:.6e},{a}")
LVM = "Samples\t100\nDate\t2024/01/05\nDelta_X\t1.0E-6\n***End_of_Header***\nX_Value\tV0\tComment\n"
LVM_ROWS = rows("{s:.6f}\t{a}").splitlines(keepends=True)

DIALECTS = {
    "Digilent WaveForms": (
        "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 1e+06Hz\n#Samples: 200\n"
        "#Frequency: 1 kHz\n\nTime (s),Channel 1 (V),Channel 2 (V)\n" + TWO,
        ["Channel 1", "Channel 2"],
    ),
    "Siglent": ("Source,CH1,CH2\nSecond,Volt,Volt\n" + TWO, ["CH1", "CH2"]),
    "Siglent with settings": (
        "Record Length,Analog:200\nSample Interval,CH1:0.000001\nVertical Units,CH1:V\n"
        "Source,CH2\nSoftware Version,1.3.9R4\nSecond,Value\n" + ONE,
        ["CH2"],
    ),
    "LeCroy": (
        "LECROYHDO4034,1234,Waveform\nSegments,1,SegmentSize,200\n"
        "Segment,TrigTime,TimeSinceSegment1\n#1,05-Jan-2024 13:34:10,0\nTime,Ampl\n" + ONE,
        ["Ampl"],
    ),
    "PicoScope": (
        "Time,Channel A,Channel B\n(us),(V),(V)\n\n" + rows("{us:.8f},{a},{b}"),
        ["Channel A", "Channel B"],
    ),
    "PicoScope in German": (
        "Zeit;Kanal A\n(µs);(V)\n\n" + rows("{us:.8f};{a}", comma=True),
        ["Kanal A"],
    ),
    "R&S RTB": ("in s,C1 in V,C2 in V\n" + TWO, ["C1", "C2"]),
    "Saleae": ("Time [s],Channel 0,Channel 1\n" + TWO, ["Channel 0", "Channel 1"]),
    "Rigol DHO": ("CH1V,t0 =-5.0e-05, tInc = 1.0e-06,\n" + rows("{a},,"), None),
    "Yokogawa": (
        '"TraceName","CH1","CH2"\n"BlockSize",200,200\n"VUnit","V","V"\n"HResolution",1e-6,1e-6\n'
        '"HOffset",0,0\n' + rows(",{a},{b}"),
        ["CH1", "CH2"],
    ),
    "Tektronix DPO": (
        '"Record Length",200,"Points",' + ONE.replace("\n", "\n,,,")[:-3].replace(
            "\n,,,", '\n"Sample Interval",1e-6,s,', 1
        ),
        ["ch0"],
    ),
    "evaluation program": (
        beside(rows("{n},{a}"), [",,Sampling Rate (kSPS),1000", ",,SNR,70.1", ",,Bits,16"]),
        ["ch0"],
    ),
    "LabVIEW in segments": (
        LVM + "".join(LVM_ROWS[:100]) + "\n" + LVM + "".join(LVM_ROWS[100:]),
        ["V0"],
    ),
    "89600 VSA": ("XStart\t0\nXDelta\t1E-06\nXUnit\tSec\nY\n" + rows("{a}\t{b}"), ["ch0", "ch1"]),
    "numpy.savetxt": ("# time left right\n" + rows("{s:.18e} {a} {b}"), ["left", "right"]),
    "aligned columns": (
        "Time (us)    Ch 1 (V)    Ch 2 (V)\n" + rows("{us:9.1f} {a:11.4f} {b:11.4f}"),
        ["Ch 1", "Ch 2"],
    ),
    "pandas with an index": (",time_us,x0\n" + rows("{n},{us},{a}"), ["x0"]),
    "no header": (TWO, ["ch0", "ch1"]),
    "time last": ("left|t/us\n" + rows("{a}|{us}"), ["left"]),
    "units in the cells": ("Time,CH1\n" + rows("{us}us,{a} V"), ["CH1"]),
    "time stamps": (
        "When,in\n" + rows("2024-01-05T08:00:00.{n:06d},{a}"),
        ["in"],
    ),
    "quoted decimal commas": (
        '"t (us)","in"\n' + rows('"{us}"|"{a}"', comma=True).replace("|", ","),
        ["in"],
    ),
    "Excel hint, title and footer": (
        "sep=;\nRun 1, cold;;\n;;\nTime (us);in;\n" + rows("{us};{a};", comma=True) + "Mean;0,1",
        ["in"],
    ),
    "rate with thousands": ("Sample rate: 1,000,000 Hz\nin\n" + rows("{a}"), ["in"]),
    "comment under the header": ("t (us),in\n# armed\n" + rows("{us},{a}"), ["in"]),
}  # fmt: skip


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialect(read, dialect):
    text, names = DIALECTS[dialect]
    capture = read(text)
    assert capture.sample_rate_hz == pytest.approx(1e6, rel=1e-7)
    assert names is None or [channel.name for channel in capture.channels] == names
    found = [channel.samples for channel in capture.channels]
    np.testing.assert_array_equal(found, [A, B][: len(names or "1")])


@pytest.mark.parametrize(
    "text",
    [
        rows("{code}"),
        rows("\t{code}"),
        rows("{code},"),
        rows("{code}\n"),
        rows("{code}.0"),
        rows("{n},{code}"),
        rows("{n}: {code}"),
        rows("{n}:{code}"),
        rows("{n:04X} : {code};"),
        rows("{code},")[:-2] + ";",
        rows("ADC value: {code}"),
        rows("\x1b[32m{code}\x1b[0m"),
        rows("12:00:01.{n:03d} -> {code}"),
        rows("{code}").replace("-", "−"),
        rows("{code}") + "\0" * 500,
        "2024-01-05 08:00:00\n" + rows("{code}"),
        "# setting: a long line of no interest\n" * 9000 + rows("{code}"),
        rows("{code},OK"),
        "Sample\n" + rows("{code}"),
        "Version,115\nRawData,1,200,12,-2048,2047,1.0\n" + rows("{code}") + "End\n",
        "boot v1.2\nready\n" + rows("{code}"),
        "t,code\n" + "".join(f'{n / 10},"{code:,}"\n' for n, code in enumerate(CODES)),
        ",".join(map(str, CODES)),
    ],
    ids=lambda text: repr(text[:24]),
)
def test_one_column_of_codes(read, text):
    (channel,) = read(text).channels
    np.testing.assert_array_equal(channel.samples, CODES)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp437", "cp932"]
)
def test_microseconds_in_any_encoding(read, encoding):
    micro = "μ" if encoding == "cp932" else "µ"
    text = f"Time ({micro}s)\tin\r\n" + rows("{us}\t{a}\r")
    capture = read(gzip.compress(text.encode(encoding)))
    assert capture.sample_rate_hz == 1e6
    np.testing.assert_array_equal(capture.channels[0].samples, A)


@pytest.mark.parametrize(
    ("note", "rate_hz"),
    [
        ("# fs = 48828.125", 48828.125),
        ("Sample Rate;48,8 kHz", 48800),
        ("sample_rate_hz,48800", 48800),
        ('"Sampling Frequency (MHz)=",2.5', 2.5e6),
        ("Sampling rate: 125MSPS", 125e6),
        ("Sample Rate:(2.5MS/s)", 2.5e6),
        ("Sample interval: 20 us", 50e3),
        ("Baud rate: 115200", None),
        ("Offsets: 12", None),
        ("FS: 2.5 V", None),
    ],
)
def test_rate_in_a_note(read, note, rate_hz):
    assert read(f"{note}\n" + rows("{code}")).sample_rate_hz == pytest.approx(rate_hz)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("volts\n1,5\n2,25\n", [[1.5, 2.25]]),
        ("a,b\n1,5\n2,25\n", [[1, 2], [5, 25]]),
        ("500 300\n507 301\n", [[500, 507], [300, 301]]),
        ("01E3\n01E2\n01E4\n", [[483, 482, 484]]),
        ("a,b\n1.5,2\n2.5,3\n3.", [[1.5, 2.5], [2, 3]]),
        ("1,5\n2,05\n", [[1.5, 2.05]]),
        ("1,5\n2,-5\n", [[1, 2], [5, -5]]),
        ("7,5\n2,250\n", [[7, 2], [5, 250]]),
        ("Run 1, cold\na\tb\n2.048\t1.500\n2.047\t1.501\n", [[2.048, 2.047], [1.5, 1.501]]),
        ("a;b\n1.234,5;2\n3,5;4\n", [[1234.5, 3.5], [2, 4]]),
        ("0,1,2\n5,4,3\n1,2,1\n", [[5, 1], [4, 2], [3, 1]]),
        (",0\n0,2.5\n1,1.5\n2,3.5\n3,0.5\n", [[2.5, 1.5, 3.5, 0.5]]),
        ("v\n1\nNaN\n-inf\n∞\n1.#INF\n", [[1, np.nan, -np.inf, np.inf, np.inf]]),
        ("x-axis,1\nsecond,Volt\n0,\n1e-3,\n2e-3,5\n3e-3,6\n4e-3,4\n", [[5, 6, 4]]),
    ],
)
def test_small_tables(read, text, expected):
    np.testing.assert_array_equal([channel.samples for channel in read(text).channels], expected)


@pytest.mark.parametrize("size", [1, 100])
def test_segments_with_no_times_are_joined_with_a_warning(read, size):
    blocks = (LVM + "".join(f"\t{a}\n" for a in block) for block in A.reshape(-1, size))
    capture = read("\t\n".join(blocks))
    np.testing.assert_array_equal(capture.channels[0].samples, A)
    assert capture.sample_rate_hz == 1e6
    assert f"segment starts at line {size + 7}" in capture.warnings[0]


def test_pscope_gives_its_rate_and_converter(read):
    header = "".join(f"RawData,{n},200,14,-2000,2000,2.5,-8.192e+03,8.192e+03\n" for n in (1, 2))
    capture = read("Version,115\n" + header + rows("{code}, ,{code}") + "End\n")
    np.testing.assert_array_equal([channel.samples for channel in capture.channels], [CODES] * 2)
    assert (capture.sample_rate_hz, capture.bits, capture.coding) == (2.5e6, 14, "signed")


def test_repeated_names_are_told_apart(read):
    capture = read("Time (s),Voltage (V),Voltage (mV)\n" + TWO)
    assert [(c.name, c.unit) for c in capture.channels] == [("Voltage", "V"), ("Voltage_2", "mV")]


def test_long_rows_are_channels(read):
    long = np.tile([A, B], 100)
    capture = read(
        "".join(f"{name},{','.join(map(str, row))}\n" for name, row in zip("xy", long, strict=True))
    )
    assert [channel.name for channel in capture.channels] == ["x", "y"]
    np.testing.assert_array_equal([channel.samples for channel in capture.channels], long)


def test_a_hex_dump_is_read_as_channels_with_a_warning(read):
    capture = read(rows(" ".join(["0x{n:02X}", "0x00"] * 4)))
    assert "dump of one channel" in capture.warnings[0]
