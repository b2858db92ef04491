"""Read Excel workbooks, by handing each sheet to the reader of delimited text."""

import io
import re
import warnings
from typing import Any

from station.captures.lines import Text
from station.captures.model import Contents, Hints
from station.captures.size_limits import check_samples, parsing, zip_members
from station.captures.text_forms import read_text_form
from station.errors import InputError, missing_extra
from station.text import first_few

_LISTED = 12
_NUMERIC_CELL = re.compile(r"(?<![^\t])[-+]?[0-9]")
_ANY_COMMA = re.compile(r"(?<![^\t])([-+]?[0-9]+),([0-9]+(?:[eE][-+]?[0-9]+)?)(?![^\t])")
# The same, but not what could be a separator of thousands.
_DECIMAL_COMMA = re.compile(r"(?![-+]?[1-9][0-9]*,[0-9]{3}(?![^\t]))" + _ANY_COMMA.pattern)


def is_workbook(data: bytes, sheet: str | None) -> bool:
    """Return whether a file is an Excel workbook, which it must be if a `sheet` is asked for."""
    members = zip_members(data) if data.startswith(b"PK\x03\x04") else []
    if "mimetype" in members and "content.xml" in members:
        raise InputError("this is an OpenDocument file (.ods). Save it as .xlsx or CSV.")
    if "xl/workbook.xml" not in members and sheet is not None:
        raise InputError("it is not a workbook, and has no sheets. Leave out --sheet.")
    return "xl/workbook.xml" in members


def read_sheets(data: bytes, wanted: str | None) -> dict[str, list[str]]:
    """Return by title the sheet that is wanted, or all visible ones, as lines with tabs."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra("files", "Reading Excel workbooks") from None

    # openpyxl warns of styles and extensions that it drops, none of which hold samples.
    with parsing("Excel"), warnings.catch_warnings(action="ignore"):
        sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        if wanted is None:
            return {each.title: _lines(each) for each in sheets if each.sheet_state == "visible"}
        for each in sheets:
            # Excel itself takes no notice of case in a title.
            if each.title.casefold() == wanted.casefold():
                return {each.title: _lines(each)}
    titles = first_few((f"'{each.title}'" for each in sheets), _LISTED)
    raise InputError(f"there is no sheet '{wanted}'. Give one of {titles}.")


def read_workbook(data: bytes, hints: Hints) -> Contents:
    """Return the table on the sheet that is wanted, or that has the most rows of numbers."""
    sheets = read_sheets(data, hints.sheet)
    if not sheets:
        return Contents([])
    sizes = {title: _rows_of_numbers(lines) for title, lines in sheets.items()}
    chosen = max(sizes, key=sizes.__getitem__)
    others = ", ".join(f"'{title}'" for title in sheets if title != chosen and any(sizes[title]))
    try:
        contents = read_text_form(Text("\n".join(sheets[chosen])), hints)
    except InputError as error:
        choice = f" --sheet can choose {others}." if others else ""
        raise InputError(f"sheet '{chosen}', {error}{choice}") from None
    if others:
        contents.warnings.append(f"Sheet '{chosen}' is read, and not {others}. See --sheet.")
    return contents


def _rows_of_numbers(lines: list[str]) -> tuple[int, int]:
    """Count the rows that start with a number, and those that have one in any cell."""
    leading = sum(line.lstrip("\t-+")[:1].isdigit() for line in lines)
    return leading, sum(bool(_NUMERIC_CELL.search(line)) for line in lines)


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
