import pytest

from station.config.serials import clean_serial, read_serials
from station.errors import InputError


@pytest.mark.parametrize(
    ("scanned", "serial"), [("000123\r\n", "000123"), (" LOT7/0042\t", "LOT7/0042"), ("1E5", "1E5")]
)
def test_a_serial_is_text(scanned, serial):
    assert clean_serial(scanned) == serial


@pytest.mark.parametrize("scanned", ["", " \r", "A\nB", "A\x1b[2J", "9" * 201])
def test_a_bad_scan_is_refused(scanned):
    with pytest.raises(InputError, match="again"):
        clean_serial(scanned)


def test_a_pattern_must_match_the_whole_serial():
    assert clean_serial("SN12", r"SN\d\d") == "SN12"
    with pytest.raises(InputError, match="serial_pattern"):
        clean_serial("SN123", r"SN\d\d")


@pytest.mark.parametrize(
    "content",
    [
        b"007\nLOT7/0042\n",
        b"# the night shift\r\n007\r\n\r\nLOT7/0042",
        b'\xef\xbb\xbf"007",,\r\n"LOT7/0042",,\r\n,,\r\n',
        "Serial\r\n007\r\nLOT7/0042\r\n".encode("utf-16"),
        b"lot;Serial number\nA;007\nA;LOT7/0042\n",
        b"Week 12, night shift\n\nlot;S/N\nA;007\nA;LOT7/0042\n",
        b"Boards to retest\nserial\n007\nLOT7/0042\n",
        b"## Retest\n```text\n007\nLOT7/0042\n```\n",
    ],
)
def test_lists_as_notepad_and_excel_save_them(tmp_path, content):
    (tmp_path / "list").write_bytes(content)
    assert read_serials(tmp_path / "list") == ["007", "LOT7/0042"]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "no serial"),
        ("1\n2,3\n", "line 2.*several columns"),
        ("A17\nserial\nA18\n", "line 1 may be a serial number or a title"),
        ("1\n1.23457E+11", "line 2.*rounded"),
        ("Retest\n```\nA17\n```", "line 1 may be a serial number or a remark"),
        ("A17\n- A18", "line 2.*number alone"),
        ("| serial |\n|---|\n| A17 |", "line 1.*number alone"),
    ],
)
def test_a_doubtful_list_is_refused_by_line(tmp_path, content, complaint):
    (tmp_path / "list").write_text(content)
    with pytest.raises(InputError, match=complaint):
        read_serials(tmp_path / "list")


def test_a_note_with_a_line_break_is_not_another_board(tmp_path):
    (tmp_path / "list.csv").write_text('serial,note\nA,"reworked\ntwice"\nB,\n')
    assert read_serials(tmp_path / "list.csv") == ["A", "B"]


def test_a_serial_may_start_with_a_hash(tmp_path):
    (tmp_path / "list.txt").write_text("# a comment\n#\n#1001\n")
    assert read_serials(tmp_path / "list.txt") == ["#1001"]


GS1 = r"(\]d2)?01\d{14}(10[^\x1d]+\x1d)?21(?P<serial>[^\x1d]+)(\x1d.*)?"
ISO_15434 = r"\[\)>\x1e06\x1d(.*\x1d)?S(?P<serial>[^\x1d\x1e]+).*"


@pytest.mark.parametrize(
    ("scan", "pattern"),
    [
        ("]d2010950110153000310L7\x1d21000123\r\n", GS1),
        ("010950110153000321000123\x1d10L7", GS1),
        ("[)>\x1e06\x1d1PDAQ16\x1dS000123\x1e\x04", ISO_15434),
    ],
)
def test_a_serial_is_taken_out_of_a_code_with_separators_once(scan, pattern):
    assert clean_serial(clean_serial(scan, pattern), pattern) == "000123"
