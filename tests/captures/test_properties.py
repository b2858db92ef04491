"""What is written is read back, and no damage to a file escapes as another kind of error."""

import contextlib
import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import wavfile

from station.errors import InputError

# Each example overwrites the one file of the `read` fixture.
reusing_the_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
shapes = st.tuples(st.integers(1, 4), st.integers(5, 130))


@reusing_the_file
@given(
    values=arrays(float, shapes, elements=st.floats(-1e6, 1e6)),
    rate_hz=st.floats(1, 1e10),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Prüfstand 3, Lauf 12\n", "# serial: 1234\n\n"]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_text_round_trip(
    read, values, rate_hz, separator, decimal, quoting, newline, encoding, title, pack
):
    names = [f"in{index}" for index in range(len(values))]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=newline)
    writer.writerow(["time(s)", *names])
    for index, row in enumerate(values.T):
        writer.writerow(f"{value:.16e}".replace(".", decimal) for value in (index / rate_hz, *row))
    capture = read(pack((title + text.getvalue()).encode(encoding)))
    assert [channel.name for channel in capture.channels] == names
    np.testing.assert_array_equal([channel.samples for channel in capture.channels], values)
    assert capture.sample_rate_hz == pytest.approx(rate_hz, rel=1e-9)


@reusing_the_file
@given(data=st.data(), bits=st.integers(2, 32))
def test_hex_round_trip(read, data, bits):
    half = 2 ** (bits - 1)
    codes = data.draw(st.lists(st.integers(-half, half - 1), min_size=1, max_size=50))
    capture = read("\n".join(hex(code % 2**bits) for code in codes), bits=bits, coding="signed")
    assert list(capture.channels[0].samples) == codes


@reusing_the_file
@given(values=arrays(float, st.integers(1, 50)))
def test_npy_round_trip_keeps_nan_and_infinity(read, values):
    buffer = io.BytesIO()
    np.save(buffer, values)
    np.testing.assert_array_equal(read(buffer.getvalue()).channels[0].samples, values)


def whole_files():
    yield b"Sample rate,1000\ntime,a,b\n" + b"".join(
        b"%de-3,%d,2.5\n" % (n, n % 3) for n in range(9)
    )
    yield b"0x1F\n0xFE\n0x03\n0x7F\n"
    yield b"Sample in Buffer,Sample in Window,TRIGGER,a[7:0]\n0,0,1,f0\n1,1,0,12\n2,0,0,7f\n"
    yield b"time unit: ns, c, a[3..0], \n0, X, X, \n5, 0, A, \n10, 1, A, \n15, 0, 3, \n"
    yield b"code,count\n0,5\n1,0\n2,9\n"
    yield b"a:1,b:2\na:3,b:4\na:5,b:1\na:0,b:7\n"
    yield b'{"fs": 8, "x": [1, 5, 2], "y": [[1, 2], [3, 4], [0, 6]]}'
    yield b"int x[] = {0x1, 0x5,\n0x2, 0xF};"
    yield b"".join(b"%d %d %d %d\n" % tuple(range(n, n + 4)) for n in range(0, 40, 4))
    codes = np.arange(20, dtype=np.int16)
    for save, arguments in ((np.save, [codes]), (np.savez, [codes]), (wavfile.write, [8, codes])):
        buffer = io.BytesIO()
        save(buffer, *arguments)
        yield buffer.getvalue()


@settings(reusing_the_file, max_examples=200)
@given(
    whole=st.sampled_from(list(whole_files())),
    start=st.integers(0, 200),
    length=st.integers(0, 30),
    patch=st.binary(max_size=4) | st.text('0189,;.\n\t "#-enaF:', max_size=9).map(str.encode),
    bits=st.sampled_from([None, 8]),
)
def test_damage_gives_a_capture_or_an_input_error(read, whole, start, length, patch, bits):
    with contextlib.suppress(InputError):
        assert read(whole[:start] + patch + whole[start + length :], bits=bits).channels
