"""A gauge study's readings, from a workbook or a table as a spreadsheet saves it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from station.captures.cells import Dialect, cell_at
from station.captures.workbook import is_workbook, read_sheets
from station.errors import InputError
from station.quality.gauge.study import GaugeReading
from station.text import MAX_TEXT_BYTES, decode, looks_binary, normalise_newlines, read_bytes

_HEADINGS = {
    "part": re.compile(r"(part|serial|board|sample)s?([ _]?(id|no\.?|number|#))?"),
    "appraiser": re.compile(r"(appraiser|operator|station|inspector)s?([ _]?(id|name))?"),
    "trial": re.compile(r"(trial|run|repeat|replicate)s?"),
    "value": re.compile(r"(value|reading|measurement|result)s?( ?[(\[].*)?"),
}
_ONE_TRIAL = re.compile(
    r"(trial|run|rep|repeat|replicate|reading|measurement)[ _#-]*[0-9]+( ?[(\[].*)?"
)
_LARGEST = 1e100

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class _Table:
    heading: list[str]
    keys: dict[str, int]
    """The places of the part, and of the appraiser and the trial if there are such columns."""
    values: list[int]
    """The place of the one column of values, or of each trial's."""
    rows: list[Row]


def read_readings(path: Path, sheet: str | None = None) -> list[GaugeReading]:
    """Read a table headed part, perhaps appraiser, and either value or trial 1, trial 2, ..."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    try:
        table = _sheet_table(data, sheet) if is_workbook(data, sheet) else _text_table(data)
        if not table:
            raise InputError(
                "no line names the columns. Head them part, appraiser and value, or have a column "
                "for each of trial 1, trial 2 and so on. Leave out appraiser if there is only one."
            )
        return list(_readings(table))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _sheet_table(data: bytes, sheet: str | None) -> _Table | None:
    tables = {
        title: table
        for title, lines in read_sheets(data, sheet).items()
        if (table := _table(enumerate((line.split("\t") for line in lines), 1)))
    }
    if len(tables) > 1:
        titles = " and ".join(map(repr, tables))
        raise InputError(f"sheets {titles} each hold a study. Choose one with --sheet.")
    return next(iter(tables.values()), None)


def _text_table(data: bytes) -> _Table | None:
    if looks_binary(text := normalise_newlines(decode(data))):
        raise InputError("it is not a text file or a workbook. Save it as CSV or .xlsx.")
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        if table := _table((reader.line_num, cells) for cells in reader):
            return table
    return None


def _table(lines: Iterable[Row]) -> _Table | None:
    """Return the table under the first line that names the columns."""
    rows = [(number, [_clean(cell) for cell in cells]) for number, cells in lines]
    for index, (number, cells) in enumerate(rows):
        found = {kind: _places(pattern, cells) for kind, pattern in _HEADINGS.items()}
        if len(values := _places(_ONE_TRIAL, cells)) > 1:
            del found["value"]
        else:
            values = found["value"]
        if not (found["part"] and values):
            continue
        for kind, places in found.items():
            if len(places) > 1:
                names = " and ".join(repr(cells[place]) for place in places)
                raise InputError(f"line {number}: {names} may each be the {kind}. Keep one.")
        if len({cells[place].lower() for place in values}) < len(values):
            raise InputError(
                f"line {number}: a trial has two columns. Give each appraiser rows of their own."
            )
        keys = {kind: places[0] for kind, places in found.items() if places and kind != "value"}
        below = [row for row in rows[index + 1 :] if any(row[1]) and row[1] != cells]
        return _Table(cells, keys, values, below)
    return None


def _places(heading: re.Pattern[str], cells: list[str]) -> list[int]:
    return [place for place, cell in enumerate(cells) if heading.fullmatch(cell.lower())]


def _readings(table: _Table) -> Iterator[GaugeReading]:
    commas = any("," in cell_at(cells, place) for _, cells in table.rows for place in table.values)
    spellings: dict[tuple[str, str], str] = {}
    lines: dict[tuple[str, ...], int] = {}
    for number, cells in table.rows:
        if any(cells[len(table.heading) :]):
            raise InputError(
                f"line {number} has more cells than the heading. Put a value with a decimal "
                "comma in quotes, or separate the cells with semicolons."
            )
        row = {kind: cell_at(cells, place) for kind, place in table.keys.items()}
        written = [cell for place in table.values if (cell := cell_at(cells, place))]
        blank = [kind for kind, cell in row.items() if not cell and kind != "trial"]
        if blank or not written:
            lacking = blank[0] if blank else "value"
            raise InputError(f"line {number} has no {lacking}. Fill it in, or delete the line.")
        values = [_number(cell, commas, number) for cell in written]
        part, appraiser = (
            spellings.setdefault((kind, row.get(kind, "").casefold()), row.get(kind, ""))
            for kind in ("part", "appraiser")
        )
        first = lines.setdefault((part, appraiser, row.get("trial", "")), number)
        if (row.get("trial") or len(table.values) > 1) and first != number:
            raise InputError(
                f"lines {first} and {number} are the same trial of part {part}. Delete one, or "
                "head the column that tells them apart 'appraiser'."
            )
        yield from (GaugeReading(part, appraiser, value) for value in values)


def _number(cell: str, commas: bool, line: int) -> float:
    value = None if commas and "." in cell else Dialect("", "," if commas else ".").number(cell)
    if value is None or not math.fabs(value) < _LARGEST:
        mark = "comma, as on other lines" if commas else "point"
        raise InputError(
            f"line {line}: '{cell[:40]}' is not a number. Write it with a decimal {mark}, and no "
            "unit or mark of thousands."
        )
    return value


def _clean(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("\ufeff", "")
    # Spreadsheets are told that a cell is text by ="007" or '007.
    return re.sub(r'^="(.*)"$|^\'', r"\1", " ".join(cell.split()))
