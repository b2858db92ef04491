"""Recognise one stream of samples that is wrapped over lines, and so looks like a table."""

import re
from collections.abc import Sequence
from itertools import chain, islice
from statistics import median_high
from typing import Literal

import numpy as np

from station.analysis.flaws.prediction import SHORTEST_PREDICTED, prediction_errors
from station.analysis.records import Floats, Ints
from station.captures.cells import BARE_HEX, PLAIN_OR_HEX, is_comment
from station.captures.lines import Text
from station.captures.radix import parse_number, twos_complement
from station.captures.size_limits import check_samples

Arrangement = Literal["stream", "table", "unclear"]

# Narrower rows are channels, and wider ones are records.
_MIN_WIDTH, _MAX_WIDTH = 4, 128
# Few boards have this many channels, and most dumps this many words on a line.
_DUMP_WIDTH = 8
_JUDGED_LINES = 400
# Mean steps within this factor of each other are alike.
_ALIKE = 1.7
_PROBE_CHARS = 4000
# A dump's address ends in a colon, or is longer than the words after it.
_ADDRESS = re.compile(
    r"^\s*(?:(?:0x)?[0-9a-f]+h?(?: <[^>]*>)?:|0x[0-9a-f]{8,16}(?=\s+\S{1,6}\s))"
    r"\s+(?=\S+[\s,]+\S)",
    re.I,
)
_QUOTED_LIST = re.compile(r'"-?[\d.]+(?:[,;| ]+-?[\d.]+)+"')
# Names of channels that would pass for hex.
_HEX_NAME = re.compile(r"[a-f]\d?|a1\d|(?:adc|dac)\d?", re.I)

JOINED = (
    "The lines are read as one channel, wrapped at {0} values. "
    "If each column is a channel, give --interleaved {0}."
)
UNCLEAR = (
    "Each line is read as one sample of {0} channels. "
    "If it is a dump of one channel, give --interleaved 1."
)


def unwrap(text: Text, forced: bool) -> tuple[str | None, str | None]:
    """Put each value on a line of its own, if the lines carry on from one to the next.

    Return that text, or None if it stays a table, and any warning about the choice.
    """
    head = [(offset, line[:_PROBE_CHARS]) for offset, line in islice(text.lines(), _JUDGED_LINES)]
    rows = [[] if is_comment(line) else _cells(line) for _, line in head]
    is_data = [_is_data(cells) for cells in rows]
    if not any(is_data):
        return None, None
    width = median_high(len(cells) for cells, data in zip(rows, is_data, strict=True) if data)
    start = next(n for n, cells in enumerate(rows) if is_data[n] and 2 * len(cells) > width)
    above = next((cells for cells in reversed(rows[:start]) if cells), [])
    is_named = len(above) == width or _has_names(head[start - 1][1] if start else "", width)
    if width == 1 or is_named or not (forced or _MIN_WIDTH <= width <= _MAX_WIDTH):
        return None, None
    if not forced:
        rows = [cells for cells, data in zip(rows[start:], is_data[start:], strict=True) if data]
        rows = [cells for cells in rows if all(map(_is_number, cells))]
        arrangement = arrangement_of(_values(rows))
        is_dump = width >= _DUMP_WIDTH and (_is_hex(rows) or head[start][1].rstrip()[-1] == ",")
        if arrangement != "stream":
            is_doubtful = is_dump or arrangement == "unclear"
            return None, UNCLEAR.format(width) if is_doubtful else None
    check_samples(text.whole.count("\n") * width)
    offset = head[start][0]
    values = (_one_a_line(line) for line in text.whole[offset:].split("\n") if not is_comment(line))
    unwrapped = text.whole[:offset] + "\n".join(filter(None, values))
    return unwrapped, None if forced else JOINED.format(width)


def _cells(line: str) -> list[str]:
    is_one_string = re.fullmatch(r'\W*"[^"]*"\W*', line)
    if re.search(r'"-?\d+,\d+"', line) or (_QUOTED_LIST.search(line) and not is_one_string):
        return PLAIN_OR_HEX.split(line.rstrip(" ,"))
    line = _ADDRESS.sub("", line.partition("//")[0]).replace('"', "").lstrip().rstrip(" \t,;")
    if not line:
        return []
    # Beside another separator, a comma with a digit on each side is a decimal mark.
    if ", " not in line and re.search(r"[;\s]", line):
        line = line.replace(",", ".")
    return re.split(r" *[,;\t|]\s*| +", line)


def _is_data(cells: list[str]) -> bool:
    if len(set(cells)) == len(cells) and all(map(_HEX_NAME.fullmatch, cells)):
        return False
    # A long row is still one of samples if a cell is damaged.
    return sum(not _is_number(cell) for cell in cells) <= len(cells) // _DUMP_WIDTH * 2


def _is_number(cell: str) -> bool:
    return PLAIN_OR_HEX.is_value(cell) and ":" not in cell


def _has_names(line: str, width: int) -> bool:
    """Return whether a line labels the columns, with names that may hold spaces or be comments."""
    return any(len(re.split(mark, line.strip("#% ,;"))) == width for mark in ("[,;\t|]", r"\s+"))


def _one_a_line(line: str) -> str:
    cells = _cells(line)
    if cells and not _is_number(cells[0]) and not _is_data(cells):
        return line
    # A blank line would hide a missing value.
    return "\n".join(cell or '""' for cell in cells)


def _is_hex(rows: list[list[str]]) -> bool:
    cells = list(chain.from_iterable(rows))
    if any(PLAIN_OR_HEX.number(c) is not None and not BARE_HEX.fullmatch(c) for c in cells):
        return False
    return not all(cell.isdigit() for cell in cells)


def _values(rows: list[list[str]]) -> list[Floats]:
    radix = 16 if _is_hex(rows) else 10
    return [np.array([parse_number(radix, cell) for cell in cells], dtype=float) for cells in rows]


def arrangement_of(rows: Sequence[Floats]) -> Arrangement:
    """Decide whether rows are one wrapped signal, which runs on smoothly over the line ends."""
    rows = [row for row in rows[:_JUDGED_LINES] if (np.abs(row) < 1e100).all()]
    if len(rows) < 3:
        return "table"
    lengths = [len(row) for row in rows]
    width, values = median_high(lengths), np.concatenate(rows)
    if not _MIN_WIDTH <= width <= _MAX_WIDTH or len(values) < SHORTEST_PREDICTED:
        return "table"
    # Columns of ones and zeros are the bits of a word.
    if np.ptp(values) == 0 or np.isin(values, (0, 1)).all():
        return "table"
    lines = np.repeat(np.arange(len(rows)), lengths)
    readings = _readings(values)
    if any(_is_tone(reading, lines, width) for reading in readings):
        return "stream"
    # A power of 2 weights a few edges above the noise, and 0.5 a slope above a few resets.
    moves = [_moves(each, lines, width, power) for each in readings for power in (2, 0.5)]
    if "stream" in moves:
        return "stream"
    # Lines that are filled to a margin hold more values or fewer, as a table's never do.
    is_ragged = np.count_nonzero(np.diff(lengths[:-1]) > 0) >= max(2, len(rows) / 10)
    if is_ragged and "unclear" in moves:
        return "stream"
    return "unclear" if width >= _DUMP_WIDTH and "unclear" in moves else "table"


def _readings(values: Floats) -> list[Floats]:
    """Return the values, and their two's complement if they may be words, whose sign is open."""
    if values.min() < 0 or (values % 1).any():
        return [values]
    return [values, twos_complement(values, int(values.max()).bit_length())]


def _is_tone(values: Floats, lines: Ints, width: int) -> bool:
    """Return whether the values are predicted closely, at the start of a line as within it."""
    order = min(width // 2, 4)
    errors = prediction_errors(values, order) ** 2
    starts, within = np.diff(lines)[order - 1 :] > 0, lines[order:] == lines[:-order]
    if _mean(errors) > 0.04 * _mean(np.diff(values) ** 2):
        return False
    # A few steady channels can be predicted too, but they do not change from row to row.
    is_steady = _mean((values[width:] - values[:-width]) ** 2) < 10 * _mean(errors)
    if is_steady and width <= _DUMP_WIDTH:
        return False
    return _mean(errors[starts]) <= 3 * _mean(errors[within])


def _moves(values: Floats, lines: Ints, width: int, power: float) -> Arrangement:
    """Judge a slow signal, which in a stream moves as far over a line's end as within a line."""

    def mean_step(lag: int, across: bool | None = None) -> float:
        steps = np.abs(values[lag:] - values[:-lag]) ** power
        if across is not None:
            steps = steps[(lines[lag:] != lines[:-lag]) == across]
        return float(_mean(steps) ** (1 / power))

    step = mean_step(1)
    along, down = mean_step(width - 1, across=False), mean_step(width)
    # Channels at different levels are nearer to their own last sample than to their neighbours.
    if _ALIKE * down < step:
        return "table"
    # Channels with one signal change only from row to row.
    if mean_step(1, across=True) > _ALIKE * mean_step(1, across=False):
        return "table" if 2 * along < down else "unclear"
    # The edges of a square wave may all fall at one place in the line.
    if 2.5 * step < min(along, down):
        return "stream"
    for lag in (width // 2, width - 1):
        within, across = mean_step(lag, across=False), mean_step(lag, across=True)
        if within > _ALIKE * across or across > _ALIKE * within:
            return "unclear"
    return "stream" if 1.5 * step < min(along, down) else "unclear"


def _mean(values: Floats) -> float:
    return float(values.mean()) if len(values) else 0.0
