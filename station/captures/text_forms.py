"""Tell which form a text has, and bring it to the reader of that form."""

import re
from dataclasses import replace

from station.captures.delimited import read_table
from station.captures.dialect import sample_lines
from station.captures.keyed_rows import keyed_table
from station.captures.listings import read_listings
from station.captures.model import Contents, Hints, sample_number
from station.captures.nested import read_json
from station.captures.probe_header import find_probe_header
from station.captures.probes import read_probes
from station.captures.row_records import rows_to_columns
from station.captures.streams import unwrap
from station.errors import InputError

_TRANSPOSED = (
    "There are more columns than rows, so each long row is read as a channel. "
    "If the rows are parts of one channel, give --interleaved 1."
)


def read_text_form(text: str, hints: Hints) -> Contents:
    """Return the channels in `text`, whose lines end with `\\n`."""
    if contents := read_json(text, hints):
        return contents
    if header := find_probe_header(text):
        return read_probes(text, header, hints.radix)
    sample = sample_lines(text)
    if keyed := keyed_table(text, sample):
        table, names = keyed
        contents = read_table(table, hints, names)
        numbered = [replace(t, alias=f"ch{index}") for index, t in enumerate(contents.traces)]
        return replace(contents, traces=numbered)
    if contents := read_listings(text, hints):
        return contents
    wrapping = unwrap(text, forced=hints.interleaved is not None)
    if wrapping.text is not None:
        return _read_rearranged(wrapping.text, hints, wrapping.warning)
    if (transposed := rows_to_columns(text, sample)) is not None:
        contents, doubt = _read_rearranged(transposed, hints, None), _TRANSPOSED
    else:
        contents, doubt = read_table(text, hints), wrapping.warning or ""
    if doubt and len(contents.traces) > 1 and not hints.interleaved:
        contents.warnings.insert(0, doubt)
    return contents


def _read_rearranged(table: str, hints: Hints, warning: str | None) -> Contents:
    """Read a table made from rows of the file, with messages that name places in the file."""
    try:
        contents = read_table(table, hints)
    except InputError as error:
        raise InputError(_along_the_row(str(error))) from None
    traces = [
        replace(trace, place=sample_number, problem=trace.problem and _along_the_row(trace.problem))
        for trace in contents.traces
    ]
    warnings = [*filter(None, [warning]), *map(_along_the_row, contents.warnings)]
    return replace(contents, traces=traces, warnings=warnings)


def _along_the_row(message: str) -> str:
    return re.sub(r"\bcolumn (?=\d)", "row ", re.sub(r"\b[Ll]ine (?=\d)", "value ", message))
