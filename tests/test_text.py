import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.errors import InputError
from station.text import MAX_TEXT_BYTES, decode, read_text

TEXT = 'operator = "Zoë"\nsettle = "5 µs"\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(encoding):
    assert decode(TEXT.encode(encoding)) == TEXT


def test_big_endian_mark():
    assert decode(codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be")) == TEXT


@given(st.binary())
def test_any_bytes_decode(data):
    assert isinstance(decode(data), str)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_line_ends_are_normalised(tmp_path, newline):
    path = tmp_path / "serials.txt"
    path.write_bytes(f"SN1{newline}SN2{newline}\x1a".encode())
    assert read_text(path) == "SN1\nSN2\n"


def test_an_empty_file_is_empty_text(tmp_path):
    (tmp_path / "empty").touch()
    assert read_text(tmp_path / "empty") == ""


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml does not exist"):
        read_text(tmp_path / "absent.toml")


def test_folder(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_unreadable_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot be read|does not exist"):
        read_text(tmp_path / ("x" * 1000))


def test_binary_file(tmp_path):
    path = tmp_path / "serials.xlsx"
    path.write_bytes(b"PK\x03\x04\x14\x00\x06\x00\x08\x00")
    with pytest.raises(InputError, match=r"serials\.xlsx is not a text file"):
        read_text(path)


def test_oversized_file(tmp_path):
    path = tmp_path / "huge.txt"
    with path.open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 16 MiB"):
        read_text(path)
