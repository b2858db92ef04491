"""Checks for tables that can be read in two ways, which end in an error or a warning."""

import re
from collections import Counter
from itertools import pairwise

from station.captures.cells import PLAIN, THOUSANDS, Dialect, cell_at
from station.captures.dialect import VALUE, Survey, line_number
from station.captures.layout import TableLayout
from station.captures.radix import doubt_about
from station.errors import InputError


def check_ambiguity(
    text: str, sample: list[str], found: Survey, layout: TableLayout, named: bool
) -> list[str]:
    """Raise `InputError` if the reading is in real doubt, and return warnings for lesser doubts."""
    warnings: list[str] = []
    _refuse_interleaving(text, sample, found)
    columns = [[cell_at(row, column.position) for row in found.rows] for column in layout.columns]
    for cells in columns:
        _check_thousands(text, sample, found.dialect, cells, warnings)
    if not layout.is_radix_given:
        doubts = map(doubt_about, columns, (column.radix for column in layout.columns))
        warnings += [doubt for doubt in doubts if doubt][:1]
    is_decimal = all(column.radix == 10 for column in layout.columns)
    if not named and is_decimal and not layout.is_radix_given and found.dialect == PLAIN:
        _refuse_split_decimals(text, sample, found, columns)
    return warnings


def _refuse_split_decimals(
    text: str, sample: list[str], found: Survey, columns: list[list[str]]
) -> None:
    """Refuse `0,001,1,25`, where commas separate the columns and mark the decimals too."""
    if not all(re.fullmatch(r"-?[0-9]+", cell) for cells in columns for cell in cells):
        return
    for left, right in pairwise(columns):
        padded = [row for row, cell in enumerate(right) if re.match("0[0-9]", cell)]
        # An index may stand beside padded codes, but it never repeats.
        is_whole_part = len(set(left)) < len(left) and not any(re.match("0[0-9]", c) for c in left)
        if padded and is_whole_part:
            line = next(s for s in sample if found.dialect.split(s) == found.rows[padded[0]])
            raise InputError(
                f"line {line_number(text, line)}: in '{line[:40]}', commas seem to be both "
                "separators and decimal marks. Save it with semicolons or with decimal points, "
                "or give --radix decimal if each is a whole number."
            )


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
    if not marked or not all(THOUSANDS.fullmatch(cell) for cell in marked):
        return
    line = next(line for line in sample if marked[0] in dialect.split(line))
    if any(re.fullmatch(r"[-+]?[0-9]{3}", cell) for cell in cells):
        raise InputError(
            f"line {line_number(text, line)}: '{marked[0]}' may be a decimal or a number with a "
            "separator of thousands. Save the file without separators of thousands."
        )
    if dialect.decimal == "," and dialect.separator != ";":
        warnings.append(f"'{marked[0]}' is read with a decimal comma, not as thousands.")
