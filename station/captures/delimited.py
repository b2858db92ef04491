"""Read the table in delimited text, whatever wrote it."""

import re
from dataclasses import replace

import numpy as np

from station.captures.ambiguity import check_ambiguity
from station.captures.axes import separate_axes
from station.captures.body import Body, read_body
from station.captures.cells import cell_at
from station.captures.count_tables import as_counts, may_be_counts
from station.captures.dialect import sniff_table
from station.captures.labels import Labels, read_labels
from station.captures.layout import damaged_row_warnings, find_layout, with_whole_numbers
from station.captures.lines import Text
from station.captures.model import Contents, Hints, Trace
from station.captures.pscope import with_pscope_header
from station.captures.size_limits import check_samples
from station.captures.units import MAX_LABEL_CHARS, split_label
from station.errors import InputError

_DAY_S = 86_400
_MAX_HEADER_ROWS = 50


def read_table(text: Text, hints: Hints, names: list[str] | None = None) -> Contents:
    """Return the channels in `text`. `names` are those of the columns, if no row gives them."""
    table = sniff_table(text, hints)
    if table is None:
        _refuse_prose(text.excerpt)
        return Contents([])
    check_samples(text.whole.count("\n") * len(table.shape))
    layout = find_layout(table, hints.radix)
    body = read_body(layout)
    if not body.rows:
        raise InputError("no row holds numbers in that radix. Check --radix.")
    labels = read_labels(layout, body.notes)
    if names:
        labels = Labels(
            [cell_at(names, column.position) for column in layout.columns],
            [""] * len(layout.columns),
            labels.sample_rate_hz,
        )
    has_marks = text.whole.find(table.dialect.decimal, layout.offset) >= 0
    if has_marks and may_be_counts(labels.names, hints):
        # Counts are whole, which settles what a mark in them means.
        warnings: list[str] = []
        traces = _traces(read_body(with_whole_numbers(table, layout)), labels, warnings)
        if counted := as_counts(traces, hints, warnings):
            return Contents(counted, warnings)
    is_named = all(labels.names[1:]) and any(labels.names)
    warnings = check_ambiguity(table, layout, is_named)
    warnings += damaged_row_warnings(table, layout, is_named)
    if body.rows > 1 and body.holes[-1, -1] and _ends_mid_row(body):
        body.rows -= 1
        body.values, body.holes = body.values[:, :-1], body.holes[:, :-1]
        place = text.place(body.line_numbers[body.rows])
        warnings.append(f"{place.capitalize()} is cut short, and is left out.")
    if body.footer and [cells for _, cells in body.footer] != [["End"]]:
        number, cells = body.footer[0]
        place, shown = text.place(number), " ".join(filter(None, cells))[:40]
        warnings.append(f"The text from {place} on ('{shown}') is not read as samples.")
    traces = _traces(body, labels, warnings)
    if counted := as_counts(traces, hints, warnings):
        return Contents(counted, warnings)
    channels, has_axis = separate_axes(traces, hints, warnings)
    if not has_axis:
        _check_breaks(body, warnings)
    return with_pscope_header(Contents(channels, warnings), layout.header)


def _ends_mid_row(body: Body) -> bool:
    """Return whether the log stopped within its last row, whose last number may lack digits."""
    text = body.layout.text.whole
    cells = body.layout.dialect.split(text[text.rfind("\n") + 1 :])
    return any(cells) and not body.footer and len(cells) <= body.layout.columns[-1].position


def _refuse_prose(excerpt: list[str]) -> None:
    """Raise `InputError` if a text without numbers is not simply a header with no rows."""
    rows = [re.split(r"[,;\t|]", line.strip()) for line in excerpt]
    if not rows:
        return
    words = max(len(split_label(label.strip('" '))[0].split()) for label in rows[-1])
    most_words = 8 if re.search(r"[0-9)\]]$", excerpt[-1]) else 3 if len(rows[-1]) > 1 else 1
    is_labels = words <= most_words and max(map(len, rows[-1])) <= MAX_LABEL_CHARS
    # The lines above a header nearly always give a number of some kind.
    is_list = len(rows) > 3 and not any(re.search("[0-9]", line) for line in excerpt)
    is_markup = re.search(r"[{}<>]", excerpt[-1])
    if not is_labels or is_list or is_markup or len(rows) > _MAX_HEADER_ROWS:
        raise InputError(
            "no table of numbers was found. Export the samples as CSV, one row for each sample. "
            "If the file holds raw binary words, give their format with --word."
        )


def _traces(body: Body, labels: Labels, warnings: list[str]) -> list[Trace]:
    columns = body.layout.columns
    rate_hz = labels.sample_rate_hz
    first = _first_full_row(body)
    text, lines = body.layout.text, body.line_numbers[first:]
    if first:
        warnings.append(f"The rows above {text.place(lines[0])} hold no samples.")
    traces = []
    for index, column in enumerate(columns):
        samples = body.values[index, first:]
        is_clock = column.parse == body.layout.dialect.clock
        trace = Trace(
            labels.names[index],
            np.unwrap(samples, period=_DAY_S) if is_clock else samples,
            column.unit or labels.units[index] or None,
            rate_hz,
            radix=column.radix,
            word_bits=column.word_bits,
            place=lambda sample: text.place(lines[sample]),
        )
        traces.append(_account_for_holes(trace, body, index, first, warnings))
    return traces


def _first_full_row(body: Body) -> int:
    """Return the first row with a sample. Oscilloscopes list times from before they acquired."""
    if len(body.holes) == 1 or not body.holes[1:, 0].all():
        return 0
    full = int(np.argmin(body.holes[1:].all(axis=0)))
    return min([full, *(row for row, _ in body.bad_cells.values())])


def _account_for_holes(
    trace: Trace, body: Body, index: int, first: int, warnings: list[str]
) -> Trace:
    """Shorten a trace that stops early, and mark one that has a gap."""
    holes = body.holes[index, first:]
    if not holes.any():
        return trace
    hole = int(np.argmax(holes))
    column = f"{body.layout.text.column_word} {body.layout.columns[index].position + 1}"
    column += f" ({trace.label})" if trace.label else ""
    if index not in body.bad_cells and holes[hole:].all():
        warnings.append(f"From {trace.place(hole)} on, {column} is empty: it has {hole} samples.")
        return replace(trace, samples=trace.samples[:hole])
    row, cell = body.bad_cells.get(index, (-1, ""))
    cause = f"holds '{cell[:40]}', which is not a number" if row == first + hole else "is empty"
    return replace(
        trace,
        problem=f"{trace.place(hole)}: {column} {cause}, so the samples have a gap there. "
        "Correct it, keep only the rows above or below it, or choose others with --channel.",
    )


def _check_breaks(body: Body, warnings: list[str]) -> None:
    """Report repeated headers and blank rows in a table that has no time or index column.

    Without such a column, nothing shows whether samples are missing at those places.
    """
    place = body.layout.text.place
    if again := body.repeated_header_line:
        if not body.is_segmented:
            raise InputError(
                f"{place(again)}: the header comes again, and no time column shows that the "
                "samples carry on. Save each record in a file of its own."
            )
        warnings.append(
            f"A new segment starts at {place(again)}, and the segments are joined. If the "
            "acquisition paused between them, the results are wrong."
        )
        return
    blank = body.first_blank_line
    if not blank or blank >= body.line_numbers[body.rows - 1]:
        return
    # A blank line after every row is only double spacing.
    if len(body.values) == 1 and body.blank_lines < body.rows - 1:
        warnings.append(
            f"Blank rows are skipped, the first at {place(blank)}. "
            "If samples are missing there, the results are wrong."
        )
