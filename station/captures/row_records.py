"""Transpose files that hold each record on one line, as an instrument's reply to a query does."""

from itertools import zip_longest

from station.captures.cells import SPACES, Dialect, is_comment
from station.captures.lines import Text
from station.captures.size_limits import check_samples

# With no names above it, a row of this many numbers is more likely a record than one instant.
_MIN_SAMPLES = 32
_PROBE_CHARS = 2000


def rows_to_columns(text: Text) -> str | None:
    """Return `text` transposed, with a column for each long row, or None if it needs no change."""
    if not text.excerpt:
        return None
    longest = max(text.excerpt, key=len)
    probe = longest[:_PROBE_CHARS].strip()
    marks = [mark for mark in "\t;" if mark in probe]
    if "," in probe and probe.count(" ") <= probe.count(", "):
        marks.append(",")
    dialect = Dialect(marks[0] if marks else SPACES, ".", bare_hex=True)
    width = longest.count(dialect.separator) + 1
    if width < _MIN_SAMPLES or width <= text.whole.count("\n"):
        return None
    check_samples(text.whole.count(dialect.separator))
    lines = (line.rstrip(dialect.separator + " ") for line in text.whole.split("\n"))
    rows = [dialect.split(line) for line in lines if not is_comment(line)]
    rows = [cells for cells in rows if len(cells) >= _MIN_SAMPLES]
    if not rows or len(rows) >= len(rows[0]):
        return None
    head = rows[0][:_MIN_SAMPLES]
    if sum(dialect.is_value(cell.replace(",", ".")) for cell in head) < len(head) - 2:
        return None
    # Names such as A0 to A31 pass for hex, but no hex word grows a digit within a row.
    if all(cell[:1].isalpha() for cell in head) and len(set(map(len, head))) > 1:
        return None
    if len(rows) == 1:
        # A blank line would hide a missing value.
        return "\n".join(cell or '""' for cell in rows[0])
    return "\n".join(map("\t".join, zip_longest(*rows, fillvalue="")))
