"""A gauge study's readings, from a table as a spreadsheet saves it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from station.captures.cells import Dialect, cell_at
from station.errors import InputError
from station.quality.gauge.study import Reading
from station.text import read_text

_HEADINGS = {
    "part": re.compile(r"(part|serial|board|sample)s?([ _]?(id|no\.?|number|#))?"),
    "appraiser": re.compile(r"(appraiser|operator|station|inspector)s?([ _]?(id|name))?"),
    "trial": re.compile(r"(trial|run|repeat|replicate)s?"),
    "value": re.compile(r"(value|reading|measurement|result)s?( ?[(\[].*)?"),
}
_LARGEST = 1e100

Row = tuple[int, list[str]]


def read_readings(path: Path) -> list[Reading]:
    """Read a table with a row for each reading, headed part, value and perhaps appraiser."""
    text = read_text(path)
    try:
        heading, places, rows = _table(text)
        return list(_readings(heading, places, rows))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _table(text: str) -> tuple[list[str], dict[str, int], list[Row]]:
    """Return the heading, the place of each known column, and the rows below."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [_clean(cell) for cell in cells]) for cells in reader]
        for index, (number, cells) in enumerate(rows):
            found = {
                kind: [n for n, cell in enumerate(cells) if pattern.fullmatch(cell.lower())]
                for kind, pattern in _HEADINGS.items()
            }
            if not (found["part"] and found["value"]):
                continue
            for kind, places in found.items():
                if len(places) > 1:
                    names = " and ".join(repr(cells[place]) for place in places)
                    raise InputError(f"line {number}: {names} may each be the {kind}. Keep one.")
            below = [row for row in rows[index + 1 :] if any(row[1]) and row[1] != cells]
            return cells, {kind: places[0] for kind, places in found.items() if places}, below
    raise InputError(
        "no line names the columns. Save a CSV file with one reading a row, under the headings "
        "part, appraiser and value. Leave out appraiser if there is only one."
    )


def _readings(heading: list[str], places: dict[str, int], rows: list[Row]) -> Iterator[Reading]:
    commas = any("," in cell_at(cells, places["value"]) for _, cells in rows)
    dialect = Dialect("", "," if commas else ".")
    spellings: dict[tuple[str, str], str] = {}
    lines: dict[tuple[str, ...], int] = {}
    for number, cells in rows:
        if any(cells[len(heading) :]):
            raise InputError(
                f"line {number} has more cells than the heading. Put a value with a decimal "
                "comma in quotes, or separate the cells with semicolons."
            )
        row = {kind: cell_at(cells, place) for kind, place in places.items()}
        if blank := [kind for kind, cell in row.items() if not cell and kind != "trial"]:
            raise InputError(f"line {number} has no {blank[0]}. Fill it in, or delete the line.")
        value = None if commas and "." in row["value"] else dialect.number(row["value"])
        if value is None or not math.fabs(value) < _LARGEST:
            mark = "comma, as on other lines" if commas else "point"
            raise InputError(
                f"line {number}: '{row['value'][:40]}' is not a number. Write it with a decimal "
                f"{mark}, and no unit or mark of thousands."
            )
        part, appraiser = (
            spellings.setdefault((kind, row.get(kind, "").casefold()), row.get(kind, ""))
            for kind in ("part", "appraiser")
        )
        first = lines.setdefault((part, appraiser, row.get("trial", "")), number)
        if row.get("trial") and first != number:
            raise InputError(
                f"lines {first} and {number} are the same trial of part {part}. Delete one, or "
                "head the column that tells them apart 'appraiser'."
            )
        yield Reading(part, appraiser, value)


def _clean(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).replace("\u200b", "").replace("\ufeff", "")
    # Spreadsheets are told that a cell is text by ="007" or '007.
    return re.sub(r'^="(.*)"$|^\'', r"\1", " ".join(cell.split()))
