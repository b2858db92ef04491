"""Transpose files that hold each record on one line, as an instrument's reply to a query does."""

import re
from dataclasses import replace
from itertools import zip_longest

from station.captures.cells import SPACES, Dialect, is_comment
from station.captures.model import Contents, sample_number
from station.captures.size_limits import check_samples

# With no names above it, a row of this many numbers is more likely a record than one instant.
_MIN_SAMPLES = 32
_PROBE_CHARS = 2000


def rows_to_columns(text: str, sample: list[str]) -> str | None:
    """Return `text` transposed, with a column for each long row, or None if it needs no change."""
    if not sample:
        return None
    longest = max(sample, key=len)
    probe = longest[:_PROBE_CHARS].strip()
    marks = [mark for mark in "\t;" if mark in probe]
    if "," in probe and probe.count(" ") <= probe.count(", "):
        marks.append(",")
    dialect = Dialect(marks[0] if marks else SPACES, ".")
    width = longest.count(dialect.separator) + 1
    if width < _MIN_SAMPLES or width <= text.count("\n"):
        return None
    check_samples(text.count(dialect.separator))
    rows = [dialect.split(line) for line in text.split("\n") if not is_comment(line)]
    rows = [cells for cells in rows if len(cells) >= _MIN_SAMPLES]
    if not rows or len(rows) >= len(rows[0]):
        return None
    head = rows[0][:_MIN_SAMPLES]
    if sum(dialect.is_value(cell.replace(",", ".")) for cell in head) < len(head) - 2:
        return None
    if len(rows) == 1:
        # A blank line would hide a missing value.
        return "\n".join(cell or '""' for cell in rows[0])
    return "\n".join(map("\t".join, zip_longest(*rows, fillvalue="")))


def along_the_row(message: str) -> str:
    """Reword a message about the transposed table, so that it names places in the original file."""
    return re.sub(r"\bcolumn (?=\d)", "row ", re.sub(r"\bline (?=\d)", "value ", message))


def reword(contents: Contents) -> Contents:
    """Return the transposed table's contents, with messages that refer to the original file."""
    traces = [
        replace(
            trace,
            place=sample_number,
            problem=trace.problem and along_the_row(trace.problem),
        )
        for trace in contents.traces
    ]
    warnings = ["There are more columns than rows, so each long row is read as a channel."]
    return Contents(traces, warnings + [along_the_row(text) for text in contents.warnings])
