"""Turn lines such as `a:1,b:2`, which serial plotters and loggers print, into a table."""

import re
from collections import Counter

from station.captures.cells import PLAIN_OR_HEX, is_comment
from station.captures.lines import Text

_PAIR = re.compile(
    r"[\s,;|>{]*[\"']?([^\W\d][^:=,;\t\"']{0,60}?)[\"']? *[:=]\s*[\"']?"
    r"([^\s,;|:=\"'}]+(?:,\d+(?![\w:=]))?(?: [munµk]?[VAs]\b(?! *[:=]))?)[\"']?"
)
_STAMP = re.compile(r"\s*\[?([-\d/ T]*\d\d?:\d\d:\d\d(?:\.\d+)?)\]?(?: ->)?")
# What a logger puts before the pairs, as in `I (120) adc: raw=5`.
_TAG = re.compile(r"[^:=,;]{1,40}: +(?=[^\W\d]\w* ?[:=])")
_MAX_LINE_CHARS = 4000
_MIN_ROWS = 3


def keyed_table(text: Text) -> tuple[str, list[str]] | None:
    """Return the values as a table with the same line numbers, and its names. Or else None."""
    keys = _keys(text.excerpt)
    if not keys:
        return None
    table: list[str] = []
    row: dict[str, str] = {}
    row_line = 0
    has_started = False

    def finish() -> None:
        nonlocal has_started
        # A log may start within a row.
        has_started = has_started or len(row) == len(keys)
        if has_started:
            table[row_line] = "\t".join(row.get(key, "") for key in keys).rstrip("\t")
        row.clear()

    for number, line in enumerate(text.whole.split("\n")):
        pairs = {key: value for key, value in _pairs(line) if key in keys}
        if not pairs:
            # Above the samples, a line is a note or the rest of a row, and never a sample.
            table.append(line if has_started or row else f"# {line}")
            continue
        table.append("#")
        if row and (row.keys() & pairs.keys() or keys[0] in pairs):
            finish()
        row.update(pairs)
        row_line = number
    finish()
    return "\n".join(table), keys


def _pairs(line: str) -> list[tuple[str, str]]:
    """Return the keys and values of a line that holds nothing else but a time stamp."""
    if len(line) > _MAX_LINE_CHARS or is_comment(line):
        return []
    pairs, stamp = [], _STAMP.match(line)
    end = stamp.end() if stamp else 0
    if tag := _TAG.match(line, end):
        end = tag.end()
    while match := _PAIR.match(line, end):
        pairs.append((match[1], match[2]))
        end = match.end()
    if line[end:].strip(" \t,;|}"):
        return []
    # Keys on lines of their own have a time each, so none of those is the row's.
    return [("time", stamp[1]), *pairs] if stamp and len(pairs) > 1 else pairs


def _keys(excerpt: list[str]) -> list[str]:
    """Return the keys that come again and again with numbers, if most lines are made of them."""
    rows = [
        [key for key, value in _pairs(line) if PLAIN_OR_HEX.is_value(value.replace(",", "."))]
        for line in excerpt
    ]
    counts = Counter(key for row in rows for key in row)
    often = max(_MIN_ROWS, max(counts.values(), default=0) / 4)
    # The order is that of the fullest line, since the first may be cut.
    ordered = dict.fromkeys([*max(rows, key=len, default=[]), *counts])
    keys = [key for key in ordered if counts[key] >= often]
    keyed = [line for line, row in zip(excerpt, rows, strict=True) if set(row) & set(keys)]
    if not keys or len(keyed) <= len(excerpt) / 2 or any(len(set(r)) < len(r) for r in rows):
        return []
    # One phrase before each number is left to the reader of tables, unless it would pass for hex.
    last = keyed[-1].replace("->", "").rstrip(" ,")
    is_key = re.search(r"[=:][^\s:]+$|[{>]", last) or PLAIN_OR_HEX.is_value(keys[0])
    return keys if len(keys) > 1 or (is_key and "," not in last) else []
