"""Serial numbers, which are text: `000123` keeps its zeros."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from station.config.patterns import UserPattern
from station.errors import InputError
from station.text import read_text

EMPTY_SITE = "-"
"""Stands in a batch for a site with no board, where there are several."""

_LONGEST, _LONGEST_SCAN = 200, 2000
_HEADING = re.compile(r"(board[ _]?)?(serials?([ _-]?(numbers?|no\.?))?|s/?n)", re.IGNORECASE)
# "#1001" is a serial number.
_COMMENT = re.compile(r"#+(\s|$)|sep=")
_FENCE = re.compile(r"\s*(`{3,}|~{3,})\s*[a-z]*\s*", re.IGNORECASE)
_MARKDOWN = re.compile(r"(?:[-*+•]|\d+[.)])\s.*|\|.*\||`.*`")
_MOST_TITLE_LINES = 20
_LONE_CODE = re.compile(r"\s*[^\s,;]*\d[^\s,;]*[\s,;]*")
_EXCEL_NUMBER = re.compile(r"\d[.,]\d+E\+\d\d")


def clean_label(text: str, kind: str) -> str:
    """Return a serial, lot or operator without the blanks and line end that a scanner adds."""
    label = text.strip().strip("\ufeff")
    if not label:
        raise InputError(f"The {kind} is blank. Scan or type it again.")
    if len(label) > _LONGEST or not label.isprintable() or "\ufffd" in label:
        raise InputError(
            f"The {kind} {label[:40]!a} must be one line of at most {_LONGEST} printable "
            "characters. Scan or type it again."
        )
    return label


def optional_label(text: str | None, kind: str) -> str | None:
    return clean_label(text, kind) if text and text.strip() else None


class _Serial(str):
    """A serial number that has been taken out of its scan, and need not match the pattern again."""

    __slots__ = ()


def clean_serial(text: str, pattern: str | None = None) -> str:
    """Return the whole scan, or the part of it that the pattern's group `serial` matches."""
    if isinstance(text, _Serial):
        return text
    if text.strip() == EMPTY_SITE:
        raise InputError(f"{EMPTY_SITE} stands for an empty site, and is no serial number.")
    has_group = bool(pattern and "serial" in UserPattern(pattern).groups)
    # Only the serial number has to be printable, and not the separators round it.
    scan = text.strip(" \t\r\n\ufeff") if has_group else clean_label(text, "serial number")
    if not pattern:
        return scan
    if len(scan) > _LONGEST_SCAN or not (match := UserPattern(pattern).search(scan, whole=True)):
        raise InputError(
            f"The serial number {scan[:_LONGEST]!r} does not match the fixture's serial_pattern, "
            f"{pattern}. Check that the right label was scanned."
        )
    return _Serial(clean_label(match["serial"] or "", "serial number")) if has_group else scan


def serial_or_empty(text: str, pattern: str | None, sites: int) -> str:
    return EMPTY_SITE if sites > 1 and text.strip() == EMPTY_SITE else clean_serial(text, pattern)


def by_site(serials: Iterable[str], sites: int) -> Iterator[list[str]]:
    """Yield as many serial numbers at a time as there are sites, and at the end those left."""
    left = iter(serials)
    while group := list(islice(left, sites)):
        yield group
        if len(group) < sites:
            return


def refuse_repeats(serials: Sequence[str | None]) -> None:
    """Refuse one serial number for two sites at once."""
    for site, serial in enumerate(serials, 1):
        if serial not in (None, EMPTY_SITE) and (first := serials.index(serial) + 1) != site:
            raise InputError(
                f"{serial} cannot be in site {first} and in site {site} at once. Give each site "
                f"its own serial number, or {EMPTY_SITE} if it is empty."
            )


def read_serials(path: Path, clean: Callable[[str], str] = clean_serial) -> list[str]:
    """Return the serials of a file with one a line, or of a table with a `serial` column."""
    # Lines that hold no serial are blanked, not dropped, so that the others keep their numbers.
    lines = [
        line if line.strip(" \t,;\xa0\n") and not _COMMENT.match(line) else ""
        for line in io.StringIO(read_text(path))
    ]
    try:
        lines = _without_fences(lines)
        start, separator = _find_heading(lines)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    lines[:start] = [""] * start
    rows = csv.reader(lines, delimiter=separator)
    column, serials = None, []
    try:
        for number, row in enumerate(filter(None, rows)):
            cells = [cell.strip() for cell in row]
            headings = [index for index, cell in enumerate(cells) if _HEADING.fullmatch(cell)]
            if headings and number == 0:
                column = headings[0]
            else:
                serials.append(clean(_serial_cell(cells, column)))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}") from None
    if not serials:
        raise InputError(f"{path} holds no serial numbers. Write one on each line.")
    return serials


def _without_fences(lines: list[str]) -> list[str]:
    """Blank the fences of a list that was pasted from Markdown."""
    has_fences, is_inside = any(map(_FENCE.fullmatch, lines)), False
    for number, line in enumerate(lines, 1):
        if _FENCE.fullmatch(line):
            is_inside = not is_inside
        elif line and has_fences and not is_inside:
            raise InputError(
                f"line {number} may be a serial number or a remark, since it is outside the "
                "Markdown fences. Delete the fences and any remarks."
            )
    return ["" if _FENCE.fullmatch(line) else line for line in lines]


def _find_heading(lines: list[str]) -> tuple[int, str]:
    """Return the index of the line that heads the serials, below any title, and the separator."""
    filled = [(index, line) for index, line in enumerate(lines) if line][:_MOST_TITLE_LINES]
    for place, (index, line) in enumerate(filled):
        separator = _separator(line)
        if any(_HEADING.fullmatch(cell.strip(' "\r\n')) for cell in line.split(separator)):
            # Lone words above it may be boards, which must not be dropped as a title.
            boards = [(n, text) for n, text in filled[:place] if _LONE_CODE.fullmatch(text)]
            if boards and not any(mark in line.strip(" \t,;\n") for mark in "\t;,"):
                raise InputError(
                    f"line {boards[0][0] + 1} may be a serial number or a title, since line "
                    f"{index + 1} is a heading. Delete the title, or move the heading to the top."
                )
            return index, separator
    return 0, _separator(filled[0][1] if filled else "")


def _separator(line: str) -> str:
    return next((mark for mark in "\t;," if mark in line), ",")


def _serial_cell(cells: list[str], column: int | None) -> str:
    if column is None and sum(map(bool, cells)) > 1:
        raise InputError(
            "There are several columns. Keep only the serials, or head their column 'serial'."
        )
    cell = "".join(cells if column is None else cells[column : column + 1])
    if _EXCEL_NUMBER.fullmatch(cell):
        raise InputError(
            f"A spreadsheet has rounded the serial number to {cell}. Format the column as text."
        )
    if _MARKDOWN.fullmatch(cell):
        raise InputError(
            f"{cell[:40]!r} has a list's or a table's marks. Write the serial number alone."
        )
    return cell
