"""Samples that are not laid out as a table: wrapped, in brackets, under keys, or as raw words."""

import io
import json
import textwrap

import numpy as np
import pytest
from scipy.io import savemat

from station.errors import InputError

N = np.arange(300)
A = np.rint(900 * np.sin(0.37 * N)).astype(int)
B = np.rint(400 * np.cos(0.11 * N) + 500).astype(int)


def wrapped(values, width=12, form="{}", between=", ", end=",\n"):
    cells = [form.format(value) for value in values]
    return "".join(between.join(cells[n : n + width]) + end for n in range(0, len(cells), width))


def rows(form):
    return "".join(form.format(n=n, a=a, b=b) + "\n" for n, a, b in zip(N, A, B, strict=True))


def found(capture):
    return {channel.name: channel.samples.tolist() for channel in capture.channels}


def saved(version="5", **variables):
    buffer = io.BytesIO()
    savemat(buffer, variables, format=version, do_compression=True)
    return buffer.getvalue()


ONE_CHANNEL = {
    "wrapped": wrapped(A),
    "short last line": "ADC dump\n" + wrapped(A, 16, between=" ", end="\n") + "done\n",
    "wider than long": wrapped(A, 64, between=",", end="\n"),
    "filled to a margin": textwrap.fill(" ".join(map(str, A)), 60),
    "hex words": wrapped(A % 2048, 8, "{:04X}", " ", "\n"),
    "hex with addresses": "".join(
        f"{0x2000 + 2 * n:08x}: " + wrapped(A[n : n + 10] % 2048, 10, "{:03x}", " ", "\n")
        for n in range(0, 300, 10)
    ),
    "hex on one line": wrapped(A % 2048, 300, "{:04x}", " ", ""),
    "C": "/* 2 of 3 */\n#include <stdint.h>\nconst int16_t x[300] = {\n" + wrapped(A) + "};\n",
    "C in hex": "uint16_t x[] = { // dump\n" + wrapped(A % 2048, 7, "0x{:03X}u") + "};",
    "C floats": "float x[N] = {" + wrapped(A, 1, "{:.1f}f") + "};",
    "Python": f"x = {A.tolist()}",
    "Python scalars": str(list(A)),
    "NumPy print": str(A),
    "NumPy repr": repr(A.astype(np.int16)),
    "MATLAB": "x = [" + wrapped(A, 10, between=" ", end=" ...\n") + "];",
    "lists of a buffer each": "\n".join(map(str, A.reshape(15, 20).tolist())),
    "tuples": rows("({a},)"),
    "one key": rows("v={a}"),
    "a key that is hex": rows("a:{a}"),
    "a debugger's dump": "".join(
        f"0x{0x20000000 + 2 * n:x} <buf+{2 * n}>:\t" + wrapped(A[n : n + 6], 6, "{}", "\t", "\n")
        for n in range(0, 300, 6)
    ),
    "JSON": json.dumps(A.tolist(), indent=1),
    "JSON of hex": json.dumps({"id": "x", "data": [hex(code % 2048) for code in A]}),
    "MATLAB 4": saved("4", A=A.astype(float)),
}


@pytest.mark.parametrize("form", ONE_CHANNEL)
def test_one_channel(read, form):
    capture = read(ONE_CHANNEL[form], bits=11, coding="signed")
    assert list(found(capture).values()) == [A.tolist()]


TWO_CHANNELS = {
    "plotter": "fs=2000\n7,b:3\n" + rows("a:{a},b:{b}"),
    "spaces and words": "# fs = 2 kHz\n" + rows("a = {a}  mode=run  b = {b}"),
    "a key on each line": "fs: 2000\n" + rows(">a:{a}\n>b:{b}"),
    "a logger's tag": "fs=2000\n" + rows("I ({n}) adc: a={a} b={b}"),
    "JSON lines": "".join(
        json.dumps({"t_us": 500 * n, "a": int(A[n]), "b": int(B[n])}) + "\n" for n in range(300)
    ),
    "C": f"#define SAMPLE_RATE 2000\nint a[] = {{{wrapped(A)}}};\nint b[] = {{{wrapped(B)}}};",
    "JSON": json.dumps({"meta": {"fs": 2e3}, "data": {"a": A.tolist(), "b": B.tolist()}}),
    "JSON rows": json.dumps(
        [{"time": n / 2e3, "a": int(A[n]), "b": int(B[n])} for n in range(300)]
    ),
    "JSON channels": json.dumps(
        [{"name": name, "dt": 5e-4, "y": y.tolist()} for name, y in (("a", A), ("b", B))]
    ),
    "MATLAB": saved(a=A.astype(np.int16), b=B[:, None], Fs=2e3, note="cold"),
    "MATLAB struct": saved(run={"t": N / 2e3, "a": A, "b": B}),
}


@pytest.mark.parametrize("form", TWO_CHANNELS)
def test_two_named_channels_and_their_rate(read, form):
    capture = read(TWO_CHANNELS[form])
    assert found(capture) == {"a": A.tolist(), "b": B.tolist()}
    assert capture.sample_rate_hz == pytest.approx(2000)


@pytest.mark.parametrize(
    "content",
    [rows("[{a}, {b}]"), str(np.array([A, B])), json.dumps([A.tolist(), B.tolist()])],
    ids=["lists", "NumPy", "JSON"],
)
def test_two_dimensions(read, content):
    assert found(read(content)) == {"ch0": A.tolist(), "ch1": B.tolist()}


def test_each_array_of_a_listing_keeps_its_own_radix(read):
    listing = "int adc[] = {0x001, 0xF05, 0x002};\nfloat v[] = {1.5, nan, 2};"
    assert [len(each.samples) for each in read(listing).channels] == [3, 3]
    mixed = read("int a[] = {0b0001, 0b1111, 0b0010};\nb = {1, -1, 2};", bits=4, coding="signed")
    assert [each.samples.tolist() for each in mixed.channels] == [[1, -1, 2]] * 2


def test_keys_can_still_be_chosen_by_position(read):
    assert found(read(rows("a: {a} b: {b}"), channels=["ch1"])) == {"b": B.tolist()}


def test_a_square_wave_whose_edges_keep_their_place_in_the_line(read):
    square = (
        np.where((np.arange(1024) + 5) % 64 < 32, 700, -700) + np.tile([0, 1, -1, 0, 1], 205)[1:]
    )
    assert found(read(wrapped(square, 16))) == {"ch0": square.tolist()}


@pytest.mark.parametrize(
    "channels",
    [
        [A + offset for offset in (0, 2, -1, 1, 3, 0, -2, 1)],
        [np.rint(900 * np.sin(0.3 * N + phase * np.pi / 2)) for phase in range(4)],
        [level + B // 100 for level in (100, 900, 400, 2000)],
    ],
    ids=["one signal", "four phases", "levels"],
)
def test_true_channels_are_not_joined(read, channels):
    text = wrapped(np.transpose(channels).ravel(), len(channels), end="\n")
    np.testing.assert_array_equal(list(found(read(text)).values()), channels)


def test_noise_could_be_either_so_the_option_is_named(read):
    noise = np.random.default_rng(4).integers(500, 510, 480)
    text = wrapped(noise, end="\n")
    assert len(read(text).channels) == 12
    assert "--interleaved 1" in read(text).warnings[0]
    assert found(read(text, interleaved=1)) == {"ch0": noise.tolist()}


def test_the_option_keeps_columns_apart(read):
    assert "--interleaved 12" in read(wrapped(A)).warnings[0]
    assert found(read(wrapped(A), interleaved=12))["ch5"] == A[5::12].tolist()
    assert found(read("12,5\n13,7\n", interleaved=2)) == {"ch0": [12, 13], "ch1": [5, 7]}


@pytest.mark.parametrize(
    ("word", "pack"),
    [
        ("i16", lambda code: code.to_bytes(2, "little", signed=True)),
        ("int16be", lambda code: code.to_bytes(2, "big", signed=True)),
        ("i24le", lambda code: code.to_bytes(3, "little", signed=True)),
        ("s24be", lambda code: code.to_bytes(3, "big", signed=True)),
        ("f32be", lambda code: np.array(code, ">f4").tobytes()),
    ],
)
def test_raw_words(read, word, pack):
    data = b"".join(map(pack, np.transpose([A, B]).ravel().tolist()))
    capture = read(data, word=word, interleaved=2)
    assert found(capture) == {"ch0": A.tolist(), "ch1": B.tolist()}
    assert capture.warnings == ()


@pytest.mark.parametrize("word", ["u16le", "i16be"])
def test_the_wrong_sign_or_byte_order_is_warned_of(read, word):
    assert "smoother as i16le" in read(A.astype("<i2").tobytes(), word=word).warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (str(np.arange(2000)), {}, "'...' in place of most samples"),
        (str(np.ones((2000, 2))), {}, "'...' in place of most samples"),
        ("[1, 5, 2, 7, 3, None, 4]", {}, "value 6 of a list: 'None'"),
        ('{"x": [1, 5, null, 4]}', {}, "value 3 of x is not a number"),
        (rows("[{a}, {b}]") + "[3]\n", {}, "list 301 has 1 values"),
        (rows("a:{a},b:{b}").replace(f",b:{B[9]}\n", "\n", 1), {}, r"line 10: .*\(b\) is empty"),
        (wrapped(A).replace(f" {A[200]},", " ovf,"), {}, "'ovf' is not a number"),
        (A.astype("<i2").tobytes(), {}, "--word u16le"),
        (A.astype("<i2").tobytes(), {"word": "u12"}, "not a word's format"),
        (rows("{a}"), {"word": "u16"}, "Leave out --word"),
        ("a,b\n" + rows("{a},{b}"), {"interleaved": 3}, "needs one stream"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), {}, "'-v7'"),
        (saved(a=A)[:-40], {}, "MATLAB file is damaged"),
    ],
    ids=lambda value: repr(value)[:16],
)
def test_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_list_that_is_cut_short_loses_its_last_value(read):
    capture = read(str(A.tolist())[:-2])
    assert found(capture) == {"ch0": A[:-1].tolist()}
    assert "never closed" in capture.warnings[0]
