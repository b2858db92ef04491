"""Read Excel workbooks, by handing each sheet to the reader of delimited text."""

import io
import re
import warnings
from typing import Any

from station.captures.lines import Text
from station.captures.model import Contents, Hints
from station.captures.size_limits import check_samples, parsing
from station.captures.text_forms import read_text_form
from station.errors import InputError, missing_extra

_ANY_COMMA = re.compile(r"(?<![^\t])([-+]?[0-9]+),([0-9]+(?:[eE][-+]?[0-9]+)?)(?![^\t])")
# The same, but not what could be a separator of thousands.
_DECIMAL_COMMA = re.compile(r"(?![-+]?[1-9][0-9]*,[0-9]{3}(?![^\t]))" + _ANY_COMMA.pattern)


def read_workbook(data: bytes, hints: Hints) -> Contents:
    """Return the table on the visible sheet that has the most rows of numbers."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra("files", "Reading Excel workbooks") from None

    # openpyxl warns of styles and extensions that it drops, none of which hold samples.
    with parsing("Excel"), warnings.catch_warnings(action="ignore"):
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {s.title: _lines(s) for s in book.worksheets if s.sheet_state == "visible"}
    sizes = {
        title: sum(line.lstrip("\t-+")[:1].isdigit() for line in lines)
        for title, lines in sheets.items()
    }
    if not sizes:
        return Contents([])
    chosen = max(sizes, key=sizes.__getitem__)
    try:
        contents = read_text_form(Text("\n".join(sheets[chosen])), hints)
    except InputError as error:
        raise InputError(f"sheet '{chosen}', {error}") from None
    if others := [f"'{title}'" for title, size in sizes.items() if size and title != chosen]:
        contents.warnings.append(f"Sheet '{chosen}' is read, and not {', '.join(others)}.")
    return contents


def _lines(sheet: Any) -> list[str]:
    # Some programs state the size of a sheet wrongly, and openpyxl would stop there.
    sheet.reset_dimensions()
    lines = []
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) or 1
        check_samples(cells)
        lines.append("\t".join(map(_text, row)))
    # Numbers stored as text may have decimal commas, beside true numbers that now have points.
    if any("\t" in line and _DECIMAL_COMMA.search(line) for line in lines):
        return [_ANY_COMMA.sub(r"\1.\2", line) for line in lines]
    return lines


def _text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).split())
