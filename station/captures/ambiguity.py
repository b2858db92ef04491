"""Checks for tables that can be read in two ways, which end in an error or a warning."""

import re
from collections import Counter
from itertools import pairwise

from station.captures.cells import PLAIN, THOUSANDS, cell_at
from station.captures.dialect import NUMERIC_NOTES, VALUE, SniffedTable
from station.captures.layout import TableLayout
from station.captures.radix import radix_warning
from station.errors import InputError


def check_ambiguity(table: SniffedTable, layout: TableLayout, is_named: bool) -> list[str]:
    """Raise `InputError` if both readings are likely, and warn if one is far likelier."""
    warnings: list[str] = []
    _refuse_interleaving(table)
    columns = [[cell_at(row, column.position) for row in table.rows] for column in layout.columns]
    for cells in columns:
        _check_thousands(table, cells, warnings)
    if not layout.is_radix_given:
        found = map(radix_warning, columns, (column.radix for column in layout.columns))
        warnings += [warning for warning in found if warning][:1]
    is_decimal = all(column.radix == 10 for column in layout.columns)
    if not is_named and is_decimal and not layout.is_radix_given and table.dialect == PLAIN:
        _refuse_split_decimals(table, columns)
    return warnings


def _refuse_split_decimals(table: SniffedTable, columns: list[list[str]]) -> None:
    """Refuse `0,001,1,25`, where commas separate the columns and mark the decimals too."""
    if not all(re.fullmatch(r"-?[0-9]+", cell) for cells in columns for cell in cells):
        return
    for left, right in pairwise(columns):
        padded = [row for row, cell in enumerate(right) if re.match("0[0-9]", cell)]
        # An index may stand beside padded codes, but it never repeats.
        is_whole_part = len(set(left)) < len(left) and not any(re.match("0[0-9]", c) for c in left)
        if padded and is_whole_part:
            line = next(line for line, row in table.cells_by_line if row == table.rows[padded[0]])
            raise InputError(
                f"{table.text.place_of(line)}: in '{line[:40]}', commas seem to be both "
                "separators and decimal marks. Save it with semicolons or with decimal points, "
                "or give --radix decimal if each is a whole number."
            )


def _refuse_interleaving(table: SniffedTable) -> None:
    """Refuse rows such as `A0,512` and `A1,300`, which would be read as a single channel."""
    is_value, last = table.dialect.is_value, len(table.shape) - 1
    rows = [(line, cells) for line, cells in table.cells_by_line if is_value(cell_at(cells, last))]
    for position, kind in enumerate(table.shape):
        if kind in (VALUE, "", *NUMERIC_NOTES):
            continue
        tags = [cells[position] for _, cells in rows]
        recurring = [tag for tag, count in Counter(tags).items() if count >= 3]
        changes = sum(a != b and a in recurring for a, b in pairwise(tags))
        if changes > len(recurring) > 1:
            place = table.text.place_of(rows[tags.index(recurring[1])][0])
            raise InputError(
                f"{place}: rows of '{recurring[0]}' and '{recurring[1]}' take turns. "
                "Save one column for each channel."
            )


def _check_thousands(table: SniffedTable, cells: list[str], warnings: list[str]) -> None:
    """Refuse a column of `998` and `1,024`, where the mark may well separate thousands."""
    dialect = table.dialect
    marked = [cell for cell in cells if dialect.decimal in cell]
    if not marked or not all(THOUSANDS.fullmatch(cell) for cell in marked):
        return
    line = next(line for line, row in table.cells_by_line if marked[0] in row)
    if any(re.fullmatch(r"[-+]?[0-9]{3}", cell) for cell in cells):
        raise InputError(
            f"{table.text.place_of(line)}: '{marked[0]}' may be a decimal or a number with a "
            "separator of thousands. Save the file without separators of thousands."
        )
    if dialect.decimal == "," and dialect.separator != ";":
        warnings.append(f"'{marked[0]}' is read with a decimal comma, not as thousands.")
