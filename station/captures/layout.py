"""Find where the table starts in a text, and which of its columns hold values."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

from station.captures.cells import (
    ANY_GROUPED,
    SPACES,
    Dialect,
    cell_at,
    has_hex_letters,
    is_comment,
    is_marked_hex,
)
from station.captures.dialect import (
    NUMERIC_NOTES,
    VALUE,
    SniffedTable,
    cell_kind,
    has_words,
    shape_of,
)
from station.captures.lines import Text, is_filled
from station.captures.radix import binary_width, parse_number, radix_of_digits
from station.captures.units import stated_rate_hz
from station.errors import InputError

# Fewer numbers than this in a column that most rows leave empty are notes.
_MIN_SPARSE_VALUES = 16
_MAX_HEADER_LINES = 100_000
_LOST_SAMPLE = re.compile(r"#.*|n/?a|null|none|err(?:or)?|ov(?:er|f|ld?)\w*|-{2,}|\?+", re.I)
_STATED_RADIX = re.compile(r"(?<!address_)radix *[=:] *(2|8|10|16)\b", re.I)
_KEY = re.compile(r"[^\W\d][^\d]{5,}")


@dataclass(frozen=True)
class Column:
    position: int
    parse: Callable[[str], float | None]
    unit: str | None
    radix: int = 10
    word_bits: int | None = None


@dataclass(frozen=True)
class TableLayout:
    text: Text
    dialect: Dialect
    columns: list[Column]
    header: list[str]
    offset: int
    # Whether the first column is left empty, so that a row with a word there is not data.
    has_margin: bool
    # Whether the user or the header gives the radix, which is otherwise inferred.
    is_radix_given: bool


def find_layout(table: SniffedTable, radix: int | None) -> TableLayout:
    positions = _value_positions(table)
    lines, start = _find_start(table, positions)
    header = [line for _, line in lines[:start]]
    cells = [[cell_at(row, position) for row in table.rows] for position in positions]
    hex_widths = {len(c[0]) for c in cells if table.dialect.bare_hex and has_hex_letters(c)}
    if not radix and (stated := _STATED_RADIX.search("\n".join(header))):
        radix = int(stated[1])
    columns: list[Column] = []
    for position, column in zip(positions, cells, strict=True):
        # An index or a time stays decimal beside codes in another radix.
        is_axis = len(positions) > 1 and not columns and _rises_in_decimal(column)
        given = None if is_axis else radix
        columns.append(_infer_column(position, column, table.dialect, hex_widths, given))
    has_margin = table.shape[:2] == ("", VALUE)
    offset = lines[start][0]
    return TableLayout(table.text, table.dialect, columns, header, offset, has_margin, bool(radix))


def with_whole_numbers(table: SniffedTable, layout: TableLayout) -> TableLayout:
    """Read `78.542` and `78,542` as 78542, in each column that shows no true decimals."""
    columns = []
    for column in layout.columns:
        cells = (cell_at(row, column.position) for row in table.rows)
        marked = [cell for cell in cells if table.dialect.decimal in cell]
        is_padded = marked and all(cell.endswith("000") for cell in marked)
        is_whole = all(map(ANY_GROUPED.fullmatch, marked)) and not is_padded
        is_plain = column.radix == 10 and not column.unit
        columns.append(
            replace(column, parse=table.dialect.whole) if is_whole and is_plain else column
        )
    return replace(layout, columns=columns)


def damaged_row_warnings(table: SniffedTable, layout: TableLayout, is_named: bool) -> list[str]:
    """Warn if the last line of the header would be a row of data, but for one of its cells."""
    lines = [(number, line) for number, line in enumerate(layout.header, 1) if is_filled(line)]
    if not lines:
        return []
    number, line = lines[-1]
    cells = table.dialect.split(line)
    own = [cell_at(cells, at) for at in range(len(table.shape))]
    odd = [at for at, kind in enumerate(table.shape) if cell_kind(own[at], table.dialect) != kind]
    alike = {kind for at, kind in enumerate(table.shape) if at not in odd}
    if len(odd) != 1 or not table.shape[odd[0]] or not alike & {VALUE, *NUMERIC_NOTES}:
        return []
    # `x-axis,1,2` names its columns, and `Record Length,1000` is a setting.
    is_header = is_named or _KEY.fullmatch(own[0]) or stated_rate_hz([line])
    if is_header and not (_LOST_SAMPLE.fullmatch(own[odd[0]]) or alike & {*NUMERIC_NOTES}):
        return []
    place = table.text.place(number).capitalize()
    return [f"{place} ('{line[:40]}') is not read as samples. If it is a damaged row, correct it."]


def _value_positions(table: SniffedTable) -> list[int]:
    """Return the columns that most rows fill, and those of channels that stop early or skip."""
    positions = [position for position, kind in enumerate(table.shape) if kind == VALUE]
    is_value = table.dialect.is_value
    rows = [cells for _, cells in table.cells_by_line if is_value(cell_at(cells, positions[0]))]
    for position in sorted(set(range(positions[0], max(map(len, rows)))) - set(positions)):
        filled = [cells for cells in rows if cell_at(cells, position)]
        bare = sum(is_value(row[position]) and is_value(row[position - 1]) for row in filled)
        if bare >= max(_MIN_SPARSE_VALUES, 0.9 * len(filled)):
            positions.append(position)
    return sorted(positions)


def _find_start(table: SniffedTable, positions: list[int]) -> tuple[list[tuple[int, str]], int]:
    """Return the lines up to the first typical row, and the index of the first row of data."""
    dialect = table.dialect
    lines: list[tuple[int, str]] = []
    for offset, line in table.text.lines():
        lines.append((offset, line))
        if len(lines) > _MAX_HEADER_LINES:
            raise InputError(
                f"no table starts in the first {_MAX_HEADER_LINES:,} lines. "
                "Delete the lines above the samples."
            )
        cells = dialect.split(line)
        if is_comment(line) or not _starts_like_data(cells, table, positions[0]):
            continue
        shape = shape_of(cells, dialect)[: len(table.shape)]
        if shape == table.shape and not _is_numeric_header(cells, table, positions):
            break
    # Rows above it are data too if they are damaged or have notes beside them.
    start = len(lines) - 1
    for index in reversed(range(start)):
        cells = dialect.split(lines[index][1])
        if not any(cells) or is_comment(lines[index][1]):
            continue
        above = dialect.split(lines[index - 1][1]) if index else []
        if not _may_be_data(cells, table, positions) and not _is_damaged_data_row(
            cells, above, dialect, positions
        ):
            break
        start = index
    return lines, start


def _is_numeric_header(cells: list[str], table: SniffedTable, positions: list[int]) -> bool:
    """Return whether a row names its columns with what could pass for values."""
    labels = [cell_at(cells, position) for position in positions]
    if table.dialect.bare_hex and all(re.fullmatch("ADC[0-9]?|DAC|A[0-9]", s) for s in labels):
        return cells == table.rows[0] and len(labels[0]) != len(table.rows[-1][positions[0]])
    # pandas numbers the columns that have no name, and leaves the label of its index empty.
    numbers = labels if labels[0] else labels[1:]
    if numbers != [str(n) for n in range(len(numbers))] or (labels[0] and len(numbers) < 3):
        return False
    return not labels[0] or sum(row == cells for row in table.rows) <= 1


def _may_be_data(cells: list[str], table: SniffedTable, positions: list[int]) -> bool:
    is_value = table.dialect.is_value
    own = [cell_at(cells, position) for position in positions]
    if _is_numeric_header(cells, table, positions):
        return False
    if positions[0] == 1 and cells[0] and not has_words(table.shape):
        # A key and its values. A note beside the data needs two columns of its own.
        return False
    if has_words(table.shape):
        words = shape_of(cells, table.dialect)[: positions[0]]
        return words == table.shape[: positions[0]] and is_value(own[0])
    if len(own) == 1 and any(cells[positions[0] + 1 :]) and table.dialect.separator == SPACES:
        # A title that starts with a number.
        return False
    if own[0]:
        return _starts_like_data(cells, table, positions[0])
    return any(own) and all(is_value(cell) for cell in own if cell)


def _starts_like_data(cells: list[str], table: SniffedTable, position: int) -> bool:
    """Return whether the first cell is a value, and not the time of day in a title."""
    cell, clock = cell_at(cells, position), table.dialect.clock
    typical = table.rows[-1][position]
    return table.dialect.is_value(cell) and (clock(cell) is None or clock(typical) is not None)


def _is_damaged_data_row(
    cells: list[str], above: list[str], dialect: Dialect, positions: list[int]
) -> bool:
    """Return whether a row under the labels is data with a bad first cell, and not a setting."""
    first, *rest = (cell_at(cells, position) for position in positions)
    labels = [cell_at(above, position) for position in positions]
    if not all(labels) or dialect.is_value(labels[0]) or not all(map(dialect.is_value, rest)):
        return False
    if _LOST_SAMPLE.fullmatch(first):
        return True
    return bool(rest) and not any(map(dialect.is_value, labels)) and not _KEY.fullmatch(first)


def _rises_in_decimal(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(float(a) < float(b) for a, b in pairwise(cells))


def _infer_radix(cells: list[str], hex_widths: set[int]) -> int:
    if is_marked_hex(cells):
        return 16
    # A quiet channel may have no letters, but it is as wide as its neighbours.
    widths = set(map(len, cells))
    is_hex = hex_widths and (has_hex_letters(cells) or (len(widths) == 1 and widths <= hex_widths))
    radix = radix_of_digits(cells)
    return 16 if is_hex and (radix == 10 or any(map(str.isdigit, cells))) else radix


def _infer_column(
    position: int, cells: list[str], dialect: Dialect, hex_widths: set[int], radix: int | None
) -> Column:
    if sum(dialect.clock(cell) is not None for cell in cells) > len(cells) / 2:
        return Column(position, dialect.clock, "s")
    # Fractions and negative numbers are decimal, whatever the codes beside them are.
    if radix is None or not all(cell.lstrip("$").isalnum() for cell in cells):
        radix = _infer_radix(cells, hex_widths)
    if radix != 10:
        parse = partial(parse_number, radix)
        return Column(position, parse, None, radix, binary_width(cells, radix))
    units = Counter(map(dialect.unit, cells))
    if unit := max(units, key=units.__getitem__):
        return Column(position, dialect.quantity, unit)
    is_whole = not any(dialect.decimal in cell for cell in cells)
    return Column(position, dialect.number if is_whole else dialect.fraction, None)
