"""Read the names, units and sample rate in the lines above and beside a table."""

import re
from dataclasses import dataclass
from itertools import pairwise

from station.captures.cells import SPACES, cell_at, is_comment, uncomment
from station.captures.layout import TableLayout
from station.captures.units import (
    MAX_LABEL_CHARS,
    is_physical,
    is_unit,
    seconds_per,
    split_label,
    stated_rate_hz,
    symbol,
)

# What a row of units has under a column that has none.
_NO_UNIT = re.compile(r"sequence|value|index|samples?|-|", re.I)
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_UNITS_KEY = re.compile(r"vertical ?units?|y_unit_label|v?units?", re.I)
_NAMES_KEY = re.compile(r"source|tracename", re.I)
_SPACED_LABEL = re.compile(r"\S+(?: ?[(\[][^)\]]*[)\]])?")
# Splitting at commas would cut a note such as `Rate: 48,800 Hz` in two.
_NOTE_WITH_COMMA = re.compile(r"[:=;\t] *[0-9]+(?:,[0-9]+)+(?: *[a-zA-Z]|[\s,]*$)")


@dataclass(frozen=True)
class Labels:
    """A name and a unit for each column, empty where the file gives none."""

    names: list[str]
    units: list[str]
    sample_rate_hz: float | None


def read_labels(layout: TableLayout, side_notes: list[list[str]]) -> Labels:
    dialect = layout.dialect
    lines = [line for line in layout.header if any(dialect.split(uncomment(line)))]
    # A comment may hold the names, but it may also stand between them and the data.
    names, units = _names_and_units([line for line in lines if not is_comment(line)], layout)
    if not any(names):
        names, units = _names_and_units(lines, layout)

    rows = [dialect.split(line) for line in lines]
    for cells in rows + [note[:2] for note in side_notes]:
        if _UNITS_KEY.fullmatch(cell_at(cells, 0)):
            for index, unit in _values_by_column(cells, layout):
                units[index] = units[index] or unit
        elif _NAMES_KEY.fullmatch(cell_at(cells, 0)):
            for index, name in _values_by_column(cells, layout):
                names[index] = name if _is_unit_cell(names[index]) else names[index]

    notes = [
        line if _NOTE_WITH_COMMA.search(line) else "\t".join(cells)
        for line, cells in zip(lines, rows, strict=True)
    ]
    notes += ["\t".join(cells) for cells in side_notes]
    # Some settings are written as a key above its value.
    for keys, values in pairwise(rows):
        notes += [f"{key}\t{value}" for key, value in zip(keys, values, strict=False)]
    return Labels(names, units, stated_rate_hz(notes, dialect.decimal))


def _values_by_column(cells: list[str], layout: TableLayout) -> list[tuple[int, str]]:
    """Pair the values after a key with the columns below them, or else with the last columns."""
    values = [cell for cell in cells[1:] if cell]
    over = [
        (index, cell_at(cells, column.position))
        for index, column in enumerate(layout.columns)
        if column.position and cell_at(cells, column.position)
    ]
    spare = len(layout.columns) - len(values)
    return list(enumerate(values, spare)) if len(over) < len(values) and spare in (0, 1) else over


def _is_unit_cell(cell: str) -> bool:
    return is_unit(cell) or bool(_NO_UNIT.fullmatch(cell) or _BRACKETED.fullmatch(cell))


def _names_and_units(lines: list[str], layout: TableLayout) -> tuple[list[str], list[str]]:
    """Read the last of `lines` as names, or as units with the names above them."""
    count = len(layout.columns)
    above, last = (_labels_in(line, layout) for line in ["", "", *lines][-2:])
    bare = [match[1] if (match := _BRACKETED.fullmatch(cell)) else cell for cell in last]
    known = [_is_unit_cell(cell) for cell in last]
    # Over a single column several words are a title, and in the first cell they are a key.
    is_title = " " in split_label(above[0])[0] and not (count == 1 and bare != last)
    has_names = _are_names(above) and not is_title
    if not any(last) or not (all(known) or (has_names and sum(known) > max(1, count / 2))):
        return last if _are_names(last) else [""] * count, [""] * count
    units = ["" if _NO_UNIT.fullmatch(cell) else cell for cell in bare]
    # `Sample,Code` is a row of names, whatever is above it. A dash is never a name.
    is_marked = bare != last or "-" in last
    if has_names and (is_marked or any(is_physical(u) or u == "LSB" for u in units)):
        return above, [units[0] if known[0] else "", *units[1:]]
    if len(set(bare[1:])) < count - 1:
        return [bare[0], *[""] * (count - 1)], units
    # `A` and `code` are more often names than units.
    return bare, [unit if seconds_per(unit) or symbol(unit) == "V" else "" for unit in units]


def _labels_in(line: str, layout: TableLayout) -> list[str]:
    """Return the cells of a header line above each column: all empty if the line is a note."""
    dialect, columns = layout.dialect, layout.columns
    text, width = uncomment(line), columns[-1].position + 1
    cells = dialect.split(text)
    if dialect.separator == SPACES and '"' not in text:
        ways = (re.split(r"\s{2,}|\t", text.strip()), _SPACED_LABEL.findall(text), [text])
        cells = next((way for way in ways if len(way) == width), [])
    elif text != line and len(cells) >= width > 1 and not cells[0]:
        # In `#,volts` the mark is itself the label of an index.
        cells[0] = "#"
    labels = [cell_at(cells, column.position)[:MAX_LABEL_CHARS] for column in columns]
    is_note = stated_rate_hz(["\t".join(cells[:2])]) is not None
    # A key to the left of the table, with its values.
    is_note |= any(cells[: columns[0].position]) and any(map(dialect.is_value, labels))
    if len(columns) == 1:
        is_note |= bool(re.search("[:=]", labels[0])) or dialect.is_value(cell_at(cells, width))
        is_note |= text != line and " " in split_label(labels[0])[0]
    return [""] * len(columns) if is_note else labels


def _are_names(labels: list[str]) -> bool:
    """Return whether a row labels most columns, with words or with small channel numbers."""
    numbers = [label for label in labels if re.fullmatch(r"[-+.,0-9]+(?:[eE][-+]?\d+)?", label)]
    # A title fills only the first cell.
    filled = sum(map(bool, labels[1:] or labels))
    return filled >= max(1, len(labels) // 2) and all(len(number) <= 2 for number in numbers)
