"""Turn the rows of a table into arrays, and account for every row that is not a sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from station.captures.cells import SPACES, cell_at, is_comment
from station.captures.layout import TableLayout
from station.captures.lines import Text
from station.errors import InputError

_CHUNK_CHARS = 2**18
# Notes beside the data are kept from this many rows.
_NOTE_ROWS = 100


@dataclass
class Body:
    """The rows of a table. `values` has a row for each column, with NaN in the holes."""

    layout: TableLayout
    values: NDArray[np.float64]
    line_numbers: NDArray[np.int32]
    holes: NDArray[np.bool_]
    rows: int = 0
    # By column, the row and text of the first cell that is neither empty nor a number.
    bad_cells: dict[int, tuple[int, str]] = field(default_factory=dict)
    notes: list[list[str]] = field(default_factory=list)
    # Lines of text since the last row of data: a footer, unless more data follows.
    footer: list[tuple[int, list[str]]] = field(default_factory=list)
    repeated_header_line: int | None = None
    # Whether the header comes again with its settings, as for each block that LabVIEW logs.
    is_segmented: bool = False
    blank_lines: int = 0
    first_blank_line: int | None = None


def read_body(layout: TableLayout) -> Body:
    capacity = layout.text.whole.count("\n", layout.offset) + 1
    shape = (len(layout.columns), capacity)
    body = Body(layout, np.empty(shape), np.empty(capacity, np.int32), np.zeros(shape, bool))
    number = len(layout.header) + 1
    for chunk in _chunks(layout.text, layout.offset):
        count = chunk.count("\n") + 1
        values = None
        if body.rows and not body.footer:
            values = _read_plain_rows(chunk, count, layout)
        if values is None:
            for index, line in enumerate(chunk.split("\n")):
                _read_row(body, number + index, line)
        else:
            body.values[:, body.rows : body.rows + count] = values.T
            body.line_numbers[body.rows : body.rows + count] = np.arange(number, number + count)
            body.rows += count
        number += count
    body.values, body.holes = body.values[:, : body.rows], body.holes[:, : body.rows]
    return body


def _chunks(text: Text, offset: int) -> Iterator[str]:
    # The first is short, since it is read cell by cell for its notes.
    end = offset - 1
    for _ in range(_NOTE_ROWS):
        end = text.line_end(end + 1)
    while offset < len(text.whole):
        yield text.whole[offset:end]
        offset = end + 1
        end = text.line_end(offset + _CHUNK_CHARS)


def _read_plain_rows(chunk: str, count: int, layout: TableLayout) -> NDArray[np.float64] | None:
    """Parse a chunk with `np.loadtxt`, for speed. Return None unless it is all decimal numbers."""
    dialect, columns = layout.dialect, layout.columns
    decimal = all(column.parse in (dialect.number, dialect.fraction) for column in columns)
    if not decimal or "#" in chunk or not chunk.strip(" \t\n,;:|"):
        return None
    if dialect.decimal == ",":
        if "." in chunk or dialect.separator == ",":
            return None
        chunk = chunk.replace(",", ".")
    positions = [column.position for column in columns]
    separator = None if dialect.separator == SPACES else dialect.separator
    lines = chunk.split("\n")
    if separator and lines[0].rstrip(" ").endswith(separator):
        lines = [line.rstrip(separator + " ") for line in lines]
    # NumPy checks the width of each row only when it reads every column.
    first = dialect.split(lines[0])
    chosen = positions if len(first) > len(positions) else None
    if chosen:
        widths = {line.count(separator) if separator else len(line.split()) for line in lines}
        if len(widths) > 1 or dialect.is_value(cell_at(first, positions[-1] + 1)):
            return None
        if layout.has_margin and any(line[:1] not in (separator, " ") for line in lines):
            return None
    elif positions[-1] >= len(positions):
        return None
    try:
        values = np.loadtxt(
            lines, delimiter=separator, comments=None, quotechar='"', usecols=chosen, ndmin=2
        )
    except ValueError:
        return None
    return values if values.shape == (count, len(columns)) else None


def _read_row(body: Body, number: int, line: str) -> None:
    dialect, columns = body.layout.dialect, body.layout.columns
    if is_comment(line):
        return
    cells = dialect.split(line)
    own = [cell_at(cells, column.position) for column in columns]
    # An empty string in quotes is how CSV writers tell a missing value from a blank line.
    if not any(cells[: columns[-1].position + 1]) and not (len(own) == 1 and line == '""'):
        body.blank_lines += 1
        body.first_blank_line = body.first_blank_line or number
        return
    values = [column.parse(cell) for column, cell in zip(columns, own, strict=True)]
    has_key = body.layout.has_margin and cells[0]
    if has_key or (values[0] is None and (own[0] or (any(cells) and set(values) == {None}))):
        body.footer.append((number, cells))
        return
    if body.footer:
        _resume_after_text(body)
    if len(cells) > columns[-1].position + 1:
        _check_width(body, number, cells)
    if body.rows < _NOTE_ROWS:
        taken = {column.position for column in columns}
        body.notes.append([cell for at, cell in enumerate(cells) if cell and at not in taken])
    if None in values:
        for index, cell in enumerate(own):
            if values[index] is None:
                body.holes[index, body.rows] = True
                if cell:
                    body.bad_cells.setdefault(index, (body.rows, cell))
                values[index] = math.nan
    body.values[:, body.rows] = values
    body.line_numbers[body.rows] = number
    body.rows += 1


def _resume_after_text(body: Body) -> None:
    """Accept text between rows of data only if it ends by repeating the header, as loggers do."""
    layout = body.layout
    number, cells = body.footer[0]
    labels = next((line for line in reversed(layout.header) if line.strip()), "")
    if body.footer[-1][1] != layout.dialect.split(labels):
        shown = next(filter(None, cells))
        raise InputError(
            f"{layout.text.place(number)}: '{shown[:40]}' is not a number, so the samples have a "
            "gap there. Correct the line, or keep only the rows above or below it."
        )
    body.repeated_header_line = body.repeated_header_line or number
    body.is_segmented = len(body.footer) > 2
    body.footer.clear()


def _check_width(body: Body, number: int, cells: list[str]) -> None:
    """Refuse a number that follows the last column, unless the first row has a note there too."""
    layout = body.layout
    extra = cells[layout.columns[-1].position + 1]
    is_note = not body.rows or (body.rows < _NOTE_ROWS and body.notes[0])
    if extra and not is_note and layout.dialect.number(extra) is not None:
        raise InputError(
            f"{layout.text.place(number)}: there are more numbers than the {len(layout.columns)} "
            "in other rows. Look for two rows run together or a stray separator, and correct the "
            "line."
        )
