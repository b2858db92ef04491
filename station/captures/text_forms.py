"""Tell which form a text has, and hand it to the reader of that form."""

from dataclasses import replace

from station.captures.delimited import read_table
from station.captures.keyed_rows import keyed_table
from station.captures.lines import Text
from station.captures.listings import read_listings
from station.captures.model import Contents, Hints, sample_number
from station.captures.nested import read_json
from station.captures.probe_header import find_probe_header
from station.captures.probes import read_probes
from station.captures.row_records import rows_to_columns
from station.captures.streams import unwrap

_TRANSPOSED = (
    "There are more columns than rows, so each long row is read as a channel. "
    "If the rows are parts of one channel, give --interleaved 1."
)


def read_text_form(text: Text, hints: Hints) -> Contents:
    if contents := read_json(text.whole, hints):
        return contents
    if header := find_probe_header(text):
        return read_probes(text.whole, header, hints)
    if keyed := keyed_table(text):
        table, names = keyed
        contents = read_table(Text(table), hints, names)
        numbered = [replace(t, alias=f"ch{index}") for index, t in enumerate(contents.traces)]
        return replace(contents, traces=numbered)
    if contents := read_listings(text.whole, hints):
        return contents
    unwrapped, warning = unwrap(text, forced=hints.interleaved is not None)
    if unwrapped is not None:
        contents = _read_rearranged(unwrapped, hints)
        if warning:
            contents.warnings.insert(0, warning)
        return contents
    if (transposed := rows_to_columns(text)) is not None:
        contents, warning = _read_rearranged(transposed, hints), _TRANSPOSED
    else:
        contents = read_table(text, hints)
    if warning and len(contents.traces) > 1 and not hints.interleaved:
        contents.warnings.insert(0, warning)
    return contents


def _read_rearranged(table: str, hints: Hints) -> Contents:
    """Read a table made from rows of the file, with messages that name places in the file."""
    contents = read_table(Text(table, line_word="value", column_word="row"), hints)
    return replace(contents, traces=[replace(t, place=sample_number) for t in contents.traces])
