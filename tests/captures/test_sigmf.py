"""SigMF recordings, laid out as version 1.2 of the specification says."""

import json

import numpy as np
import pytest

from station.captures import read_capture
from station.errors import InputError

VALUES = np.arange(120) * 37 % 101


@pytest.fixture
def record(tmp_path):
    def save(datatype, data, captures=(), **facts):
        facts = {"datatype": datatype, "sample_rate": 48e3, "version": "1.2.0"} | facts
        meta = {
            "global": {f"core:{key}": value for key, value in facts.items()},
            "captures": [{f"core:{key}": n for key, n in each.items()} for each in captures],
            "annotations": [],
        }
        (tmp_path / facts.get("dataset", "a.b.sigmf-data")).write_bytes(data)
        (tmp_path / "a.b.sigmf-meta").write_text(json.dumps(meta))
        return tmp_path / "a.b.sigmf-meta"

    return save


def channels(path):
    return {each.name: each.samples.tolist() for each in read_capture(path).channels}


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data"])
@pytest.mark.parametrize(
    ("datatype", "dtype", "count", "names"),
    [
        ("ru8", "u1", 1, ["ch0"]),
        ("ri32_be", ">i4", 3, ["ch0", "ch1", "ch2"]),
        ("cf32_le", "<f4", 1, ["I", "Q"]),
        ("ci16_le", "<i2", 2, ["ch0_I", "ch0_Q", "ch1_I", "ch1_Q"]),
    ],
)
def test_either_file_gives_the_channels(record, suffix, datatype, dtype, count, names):
    path = record(datatype, VALUES.astype(dtype).tobytes(), num_channels=count).with_suffix(suffix)
    assert channels(path) == {
        name: VALUES[n :: len(names)].tolist() for n, name in enumerate(names)
    }
    assert read_capture(path).sample_rate_hz == 48e3


def test_segments_are_records_without_their_headers(record):
    first, second = (each.astype("<u2").tobytes() for each in (VALUES[:50], VALUES[50:]))
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 50, "header_bytes": 3}]
    data = b"HEAD" + first + b"TWO" + second + b"END"
    path = record("ru16_le", data, captures, dataset="scope.dat", trailing_bytes=3)
    assert channels(path) == {"ch0#1": VALUES[:50].tolist(), "ch0#2": VALUES[50:].tolist()}


def test_a_recording_that_was_cut_off(record):
    capture = read_capture(record("ci16_le", VALUES.astype("<i2").tobytes()[:-1]))
    assert [len(each.samples) for each in capture.channels] == [59, 59]
    assert "last 3 bytes" in capture.warnings[0]


@pytest.mark.parametrize(
    ("datatype", "options", "words"),
    [
        ("ri12_le", {}, "not a SigMF datatype"),
        (7, {}, "SigMF file is damaged"),
        ("ri8", {"num_channels": 0}, "core:num_channels"),
        ("ri8", {"captures": [{"sample_start": 0}, {"sample_start": 99}]}, "do not fit"),
    ],
)
def test_wrong_metadata(record, datatype, options, words):
    with pytest.raises(InputError, match=words):
        read_capture(record(datatype, bytes(64), **options))


@pytest.mark.parametrize(("given", "lost"), [("meta", "data"), ("data", "meta")])
def test_the_other_file_is_missing(record, given, lost):
    path = record("ri8", bytes(64))
    path.with_suffix(f".sigmf-{lost}").unlink()
    with pytest.raises(InputError, match=f"Put a.b.sigmf-{lost} beside"):
        read_capture(path.with_suffix(f".sigmf-{given}"))
