"""NumPy, WAV, TDMS and Excel files, each written by the format's own library."""

import io
import struct
import sys
import wave

import numpy as np
import openpyxl
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import wavfile

from station.captures import EmptyCaptureError
from station.errors import InputError

PAIR = np.rint(100 * np.sin(np.arange(100) / [[7], [3]])).astype(int)


def saved(save, *arguments, **arrays):
    buffer = io.BytesIO()
    save(buffer, *arguments, **arrays)
    return buffer.getvalue()


def samples(capture):
    return [channel.samples for channel in capture.channels]


def names(capture):
    return [channel.name for channel in capture.channels]


@pytest.mark.parametrize("array", [PAIR, PAIR.T, PAIR.astype(">i2"), PAIR.T.astype("f4")[None]])
def test_the_longer_axis_is_time(read, array):
    for capture in (read(saved(np.save, array)), read(saved(np.savez, data=array))):
        np.testing.assert_array_equal(samples(capture), PAIR)
        assert names(capture) == ["ch0", "ch1"]
        assert capture.channels[0].samples.dtype == np.float64


@pytest.mark.parametrize(
    "timing",
    [{"fs": 500}, {"sample_rate_hz": [500.0]}, {"dt": 0.002}, {"time_ms": 2 * np.arange(100)}],
)
def test_rate_in_an_npz(read, timing):
    data = saved(np.savez_compressed, left=PAIR[0], note="x", gains=[1, 2], offset=3, **timing)
    capture = read(data)
    assert (names(capture), capture.sample_rate_hz) == (["left"], 500)


def test_fields_are_channels(read):
    array = np.rec.fromarrays([np.arange(100) / 500, *PAIR], names="t,left,right")
    capture = read(saved(np.save, array))
    assert (names(capture), capture.sample_rate_hz) == (["left", "right"], 500)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the pickle was loaded",)


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_pickles_are_never_loaded(read, save):
    with pytest.raises(InputError, match="pickled"):
        read(saved(save, np.array([Trap(), Trap()])))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((8, 8)), "axis of time"),
        (np.ones((2, 3, 40)), "axis of time"),
        (np.ones(40, complex), "complex128"),
        (np.array(["a", "b"]), "real numbers"),
    ],
)
def test_arrays_that_are_not_samples(read, array, message):
    with pytest.raises(InputError, match=message):
        read(saved(np.save, array))


def pcm(codes, width):
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((len(codes), width, 44100, 0, "NONE", ""))
        frames = (int(code).to_bytes(width, "little", signed=width > 1) for code in codes.T.flat)
        file.writeframes(b"".join(frames))
    return buffer.getvalue()


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_integer_wav_gives_codes(read, width):
    half = 2 ** (8 * width - 1)
    codes = np.c_[PAIR, [-half, half - 1]] + (half if width == 1 else 0)
    capture = read(pcm(codes, width))
    np.testing.assert_array_equal(samples(capture), codes)
    coding = "unsigned" if width == 1 else "signed"
    assert (capture.sample_rate_hz, capture.bits, capture.coding) == (44100, 8 * width, coding)


def test_extensible_wav_with_24_bits_in_32(read):
    guid = bytes.fromhex("0100000000001000800000aa00389b71")
    form = struct.pack("<HHIIHHHHI", 0xFFFE, 1, 48000, 192000, 4, 32, 22, 24, 4) + guid
    chunks = {b"JUNK": bytes(4), b"fmt ": form, b"data": (PAIR[0] << 8).astype("<i4").tobytes()}
    body = b"".join(name + struct.pack("<I", len(data)) + data for name, data in chunks.items())
    capture = read(b"RIFF" + struct.pack("<I", len(body) + 4) + b"WAVE" + body)
    np.testing.assert_array_equal(samples(capture), PAIR[:1])
    assert capture.bits == 24


@pytest.mark.parametrize("shift", [0, 4])
def test_narrow_codes_at_either_end_of_a_wav_word(read, shift):
    capture = read(pcm(PAIR << shift, 2), bits=12)
    np.testing.assert_array_equal(samples(capture), PAIR)
    assert capture.bits == 12
    assert "the file says 16" in capture.warnings[0]


def test_float_wav(read):
    capture = read(saved(wavfile.write, 8000, (PAIR.T / 128).astype("f4")))
    np.testing.assert_array_equal(samples(capture), PAIR / 128)
    assert capture.bits is None


def test_wav_cut_short(read):
    capture = read(pcm(PAIR, 2)[:-40])
    np.testing.assert_array_equal(samples(capture), PAIR[:, :-10])
    assert "cut off" in capture.warnings[0]


def tdms(*channels):
    buffer = io.BytesIO()
    with TdmsWriter(buffer) as writer:
        writer.write_segment([ChannelObject(*channel) for channel in channels])
    return buffer.getvalue()


def test_tdms_groups_rates_and_units(read):
    properties = {"wf_increment": 2e-5, "unit_string": "Volts"}
    capture = read(tdms(("cold", "ai0", PAIR[0], properties), ("hot", "ai0", PAIR[1], properties)))
    np.testing.assert_array_equal(samples(capture), PAIR)
    assert names(capture) == ["cold/ai0", "hot/ai0"]
    assert (capture.sample_rate_hz, capture.channels[0].unit) == (50000, "V")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.mark.parametrize("cell", [float, lambda value: f"{value:.3f}".replace(".", ",")])
def test_workbook(read, cell):
    rows = [[None, n / 2, cell(code / 8)] for n, code in enumerate(PAIR[0])]
    data = workbook(notes=[[1], [2]], data=[["Board 7"], [], [None, "t (ms)", "in\n(V)"], *rows])
    capture = read(data)
    np.testing.assert_array_equal(samples(capture), PAIR[:1] / 8)
    assert (names(capture), capture.sample_rate_hz) == (["in"], 2000)
    assert capture.warnings == ("Sheet 'data' is read, and not 'notes'. See --sheet.",)


def test_gap_in_a_workbook_is_named_by_its_row(read):
    with pytest.raises(InputError, match=r"line 4: column 2 \(b\) is empty"):
        read(workbook(data=[[], ["a", "b"], [1, 2], [5, None], [3, 4], [2, 2]]))


@pytest.mark.parametrize(
    "data",
    [saved(np.save, np.empty((8, 0))), saved(np.savez, fs=1), pcm(PAIR[:, :0], 2), workbook()],
    ids=["npy", "npz", "wav", "xlsx"],
)
def test_no_samples(read, data):
    with pytest.raises(EmptyCaptureError):
        read(data)


@pytest.mark.parametrize(
    ("module", "data"),
    [("nptdms", tdms(("g", "c", PAIR[0]))), ("openpyxl", workbook())],
    ids=["tdms", "xlsx"],
)
def test_missing_extra(read, monkeypatch, module, data):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="needs the 'files' extra"):
        read(data)
