"""Find where the table starts in a text, and which of its columns hold values."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from station.captures.cells import MARKED_HEX, Dialect, hexadecimal, is_comment
from station.captures.dialect import (
    VALUE,
    Survey,
    has_hex_letters,
    has_words,
    line_number,
    lines_of,
    shape_of,
)
from station.errors import InputError

# Fewer numbers than this in a column that most rows leave empty are notes.
_MIN_SPARSE_VALUES = 16
_MAX_HEADER_LINES = 100_000
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Column:
    position: int
    parse: Callable[[str], float | None]
    unit: str | None


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    columns: list[Column]
    header: list[str]
    offset: int
    warnings: list[str]


def cell_at(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


def find_layout(text: str, sample: list[str], found: Survey) -> Layout:
    positions = _value_positions(sample, found)
    lines, start = _find_start(text, found, positions)
    header = [line for _, line in lines[:start]]
    warnings: list[str] = []
    _refuse_interleaving(text, sample, found)
    cells = [[cell_at(row, position) for row in found.rows] for position in positions]
    for column in cells:
        _check_thousands(text, sample, found.dialect, column, warnings)
    hex_widths = {len(c[0]) for c in cells if found.dialect.bare_hex and has_hex_letters(tuple(c))}
    columns = [
        _describe(position, column, found.dialect, hex_widths)
        for position, column in zip(positions, cells, strict=True)
    ]
    return Layout(found.dialect, columns, header, lines[start][0], warnings)


def _value_positions(sample: list[str], found: Survey) -> list[int]:
    """Return the columns that most rows fill, and those of channels that stop early or skip."""
    positions = [position for position, kind in enumerate(found.shape) if kind == VALUE]
    is_value = found.dialect.is_value
    rows = [found.dialect.split(line) for line in sample]
    rows = [cells for cells in rows if is_value(cell_at(cells, positions[0]))]
    for position in sorted(set(range(positions[0], max(map(len, rows)))) - set(positions)):
        filled = [cells for cells in rows if cell_at(cells, position)]
        bare = sum(
            is_value(cells[position]) and (not cells[position - 1] or is_value(cells[position - 1]))
            for cells in filled
        )
        if bare >= max(_MIN_SPARSE_VALUES, 0.9 * len(filled)):
            positions.append(position)
    return sorted(positions)


def _find_start(
    text: str, found: Survey, positions: list[int]
) -> tuple[list[tuple[int, str]], int]:
    """Return the lines up to the first typical row, and the index of the first row of data."""
    dialect = found.dialect
    lines: list[tuple[int, str]] = []
    for offset, line in lines_of(text):
        lines.append((offset, line))
        if len(lines) > _MAX_HEADER_LINES:
            raise InputError(
                f"no table starts in the first {_MAX_HEADER_LINES:,} lines. "
                "Delete the lines above the samples."
            )
        cells = dialect.split(line)
        if is_comment(line) or not dialect.is_value(cell_at(cells, positions[0])):
            continue
        shape = shape_of(cells, dialect)[: len(found.shape)]
        if shape == found.shape and not _is_numeric_header(cells, found, positions):
            break
    # Rows above it are data too if they are damaged or have notes beside them.
    start = len(lines) - 1
    for index in reversed(range(start)):
        cells = dialect.split(lines[index][1])
        if not any(cells) or is_comment(lines[index][1]):
            continue
        if not _may_be_data(cells, found, positions):
            break
        start = index
    return lines, start


def _is_numeric_header(cells: list[str], found: Survey, positions: list[int]) -> bool:
    """Return whether a row names its columns with what could pass for values."""
    labels = [cell_at(cells, position) for position in positions]
    if found.dialect.bare_hex and all(re.fullmatch("ADC[0-9]?|DAC|A[0-9]", s) for s in labels):
        return cells == found.rows[0] and len(labels[0]) != len(found.rows[-1][positions[0]])
    # pandas numbers the columns that have no name, and leaves the label of its index empty.
    numbers = labels if labels[0] else labels[1:]
    if numbers != [str(n) for n in range(len(numbers))] or (labels[0] and len(numbers) < 3):
        return False
    return not labels[0] or sum(row == cells for row in found.rows) <= 1


def _may_be_data(cells: list[str], found: Survey, positions: list[int]) -> bool:
    is_value = found.dialect.is_value
    own = [cell_at(cells, position) for position in positions]
    if _is_numeric_header(cells, found, positions):
        return False
    if positions[0] and cell_at(cells, positions[0] - 1) and not has_words(found.shape):
        # The value of a key, unless the number of columns shows that the key is only a note.
        return False
    if has_words(found.shape):
        words = shape_of(cells, found.dialect)[: positions[0]]
        return words == found.shape[: positions[0]] and is_value(own[0])
    if len(own) == 1 and any(cells[positions[0] + 1 :]) and found.dialect.separator == " ":
        return False
    return is_value(own[0]) or (any(own) and all(is_value(cell) for cell in own if cell))


def _describe(position: int, cells: list[str], dialect: Dialect, hex_widths: set[int]) -> Column:
    if any(dialect.clock(cell) is not None for cell in cells):
        return Column(position, dialect.clock, "s")
    # A quiet channel may have no letters, but it is as wide as its neighbours.
    widths = set(map(len, cells))
    if sum(bool(MARKED_HEX.fullmatch(cell)) for cell in cells) > len(cells) / 2 or (
        hex_widths
        and (has_hex_letters(tuple(cells)) or (len(widths) == 1 and widths <= hex_widths))
    ):
        return Column(position, hexadecimal, None)
    return Column(position, dialect.number, dialect.unit(cells[-1]))


def _refuse_interleaving(text: str, sample: list[str], found: Survey) -> None:
    """Refuse rows such as `A0,512` and `A1,300`, which would be read as a single channel."""
    dialect, width = found.dialect, len(found.shape)
    rows = [(line, dialect.split(line)) for line in sample]
    rows = [(line, cells) for line, cells in rows if dialect.is_value(cell_at(cells, width - 1))]
    for position in (at for at, kind in enumerate(found.shape) if kind not in (VALUE, "")):
        tags = [cells[position] for _, cells in rows]
        recurring = [tag for tag, count in Counter(tags).items() if count >= 3]
        changes = sum(a != b and a in recurring for a, b in pairwise(tags))
        if changes > len(recurring) > 1:
            number = line_number(text, rows[tags.index(recurring[1])][0])
            raise InputError(
                f"line {number}: rows of '{recurring[0]}' and '{recurring[1]}' take turns. "
                "Save one column for each channel."
            )


def _check_thousands(
    text: str, sample: list[str], dialect: Dialect, cells: list[str], warnings: list[str]
) -> None:
    """Refuse a column of `998` and `1,024`, where the mark may well separate thousands."""
    marked = [cell for cell in cells if dialect.decimal in cell]
    if not marked or not all(_THOUSANDS.fullmatch(cell) for cell in marked):
        return
    line = next(line for line in sample if marked[0] in dialect.split(line))
    if any(re.fullmatch(r"[-+]?[0-9]{3}", cell) for cell in cells):
        raise InputError(
            f"line {line_number(text, line)}: '{marked[0]}' may be a decimal or a number with a "
            "separator of thousands. Save the file without separators of thousands."
        )
    if dialect.decimal == "," and dialect.separator != ";":
        warnings.append(f"'{marked[0]}' is read with a decimal comma, not as thousands.")
