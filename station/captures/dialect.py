"""Detect a text's separator and decimal mark, by trying each and scoring the result."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from station.captures.cells import PLAIN, SPACES, Dialect, has_hex_letters
from station.captures.lines import EXCERPT_CHARS, HEAD_LINES, Text
from station.captures.model import Hints
from station.errors import InputError

VALUE = "0"
NUMERIC_NOTES = ("#", "#%")
"""The kinds of a list of numbers and of a percentage, which are neither values nor words."""
Shape = tuple[str, ...]

# A list of numbers in one cell has the same shape however long it is.
_DIGITS = re.compile(r"-?[0-9]+(?:[-.,;| ]+[0-9]+)*")
_MILLIONS = re.compile(r"[0-9]\.[0-9]{3}\.[0-9]{3}")
_PAIR = re.compile(r"\s*([-+]?[0-9]+),([0-9]+)([eE][-+]?[0-9]+)?\s*")


@dataclass(frozen=True)
class SniffedTable:
    """A text's excerpt as one dialect reads it."""

    text: Text
    dialect: Dialect
    cells_by_line: list[tuple[str, list[str]]]
    shape: Shape
    """The commonest shape of a row."""
    rows: list[list[str]]
    """The rows of that shape."""
    score: float


def cell_kind(cell: str, dialect: Dialect) -> str:
    """Return `VALUE` for a value, and for any other cell its text with `#` for its numbers."""
    return VALUE if dialect.is_value(cell) else _DIGITS.sub("#", cell)


def shape_of(cells: list[str], dialect: Dialect) -> Shape:
    """Return a row's pattern, which the rows of one table share: its values and leading words."""
    if sum(cell.count('"') % 2 for cell in cells) > 1:
        # This dialect has cut a quoted cell apart.
        return ()
    shape = [cell_kind(cell, dialect) for cell in cells]
    while shape and shape[-1] != VALUE:
        shape.pop()
    return tuple(shape)


def has_words(shape: Shape) -> bool:
    return any(kind not in (VALUE, "") for kind in shape)


def sniff_table(text: Text, hints: Hints) -> SniffedTable | None:
    """Return the best reading of a text's excerpt, or None if it holds no table."""
    excerpt = text.excerpt
    if excerpt and len(excerpt[-1]) > EXCERPT_CHARS:
        raise InputError(
            f"{text.place_of(excerpt[-1])} is too long for a row of a table. "
            "Export the samples as CSV, one row for each sample."
        )
    present = "".join(excerpt)
    separators = [",", *(mark for mark in "\t;|" if mark in present), SPACES]
    if "," not in present:
        separators.append(":")
    dialects = [Dialect(separator, ".") for separator in separators]
    if "," in present or _MILLIONS.search(present):
        # Ties go to the earlier dialect, so the decimal-comma ones are placed near the front.
        dialects[1:1] = [Dialect(separator, ",") for separator in separators]
    if hints.radix in (None, 16):
        dialects += [Dialect(separator, ".", bare_hex=True) for separator in separators]
    scored = (_score_dialect(dialect, text, hints.radix == 16) for dialect in dialects)
    best = max(scored, key=lambda table: table.score)
    if not best.score:
        return None
    if best.shape.count(VALUE) <= 2 and (commas := _resolve_single_commas(text, hints)):
        return _score_dialect(commas, text)
    return best


def _score_dialect(dialect: Dialect, text: Text, is_hex: bool = False) -> SniffedTable:
    """Score a dialect by the characters that it reads as values, in rows of one shape."""
    rows = [dialect.split(line) for line in text.excerpt]
    shapes = [shape_of(cells, dialect) for cells in rows]
    counts = Counter(shapes)
    valued = len(shapes) - counts[()]
    wordless = sum(count for shape, count in counts.items() if shape and not has_words(shape))
    scores: defaultdict[Shape, float] = defaultdict(float)
    for cells, shape in zip(rows, shapes, strict=True):
        # A word and a number is a note, unless that word is on most rows.
        if not has_words(shape) or counts[shape] >= max(3, 0.4 * valued, 2 * wordless):
            values = [cell for cell, kind in zip(cells, shape, strict=False) if kind == VALUE]
            # A small penalty on separators of thousands breaks ties in favour of a decimal mark.
            scores[shape] += sum(
                sum(map(str.isalnum, cell)) - (0.01 if dialect.is_grouped(cell) else 0)
                for cell in values
            )
    shape, score = max(scores.items(), key=lambda item: item[1], default=((), 0))
    kept = [cells for cells, found in zip(rows, shapes, strict=True) if found == shape]
    if dialect.bare_hex and not is_hex and not any(map(has_hex_letters, zip(*kept, strict=False))):
        score = 0
    # Loose dialects also find numbers inside notes, so they must win by a margin.
    loose = dialect.separator in (SPACES, ":") or has_words(shape)
    if loose:
        score *= 0.9
    # Hex wins a tie: `01E3` is a decimal number too, but nothing writes decimals that way.
    if dialect.bare_hex and score:
        score += 1
    cells_by_line = list(zip(text.excerpt, rows, strict=True))
    return SniffedTable(text, dialect, cells_by_line, shape, kept, score)


def _resolve_single_commas(text: Text, hints: Hints) -> Dialect | None:
    """Decide whether lines such as `12,5` hold one number or two, if the text is made of them."""
    excerpt = text.excerpt
    pairs = [match for line in excerpt if (match := _PAIR.fullmatch(line))]
    whole = [line for line in excerpt if re.fullmatch(r"\s*[-+]?[0-9]+\s*", line)]
    rows = [line for line in excerpt if re.fullmatch(r"[-+0-9.,eE\s]+", line)]
    if not pairs or len(pairs) + len(whole) < len(rows) or len(rows) < len(excerpt) / 10:
        return None
    one, two = Dialect("\t", ","), PLAIN
    fractions = [pair[2] for pair in pairs]
    first = [int(pair[1][:20]) for pair in pairs[: HEAD_LINES // 2]]
    counting = len(first) > 2 and first == list(range(first[0], first[0] + len(first)))
    # An index may stand beside codes that are padded with zeros.
    if hints.radix or (counting and len(first) >= 16):
        return two
    if all(re.fullmatch("[01]{6,},[01]{6,}", pair[0].strip()) for pair in pairs):
        return two
    if any(pair[3] or pair[1] == "-0" or re.match("0[0-9]", pair[2]) for pair in pairs):
        return one
    header = excerpt[: excerpt.index(rows[0])]
    if len(whole) >= 3 or len(whole) > len(pairs):
        return one
    if header and len([cell for cell in two.split(header[-1]) if cell]) == 2:
        return two
    # Decimals have a fixed width or else no final zero, and one in ten starts with a zero.
    padded = len(set(map(len, fractions))) > 1 and any(digits[-1] == "0" for digits in fractions)
    if counting or padded or len(set(fractions)) >= 60:
        return two
    # While the whole part of a number moves, its decimals go all the way round.
    digits, wholes = len(fractions[0]), {pair[1] for pair in pairs}
    spread = max(map(float, fractions)) - min(map(float, fractions))
    if len(wholes) >= 3 and len(pairs) >= 16 and 3 <= digits <= 10 and spread < 0.2 * 10**digits:
        return two
    if header:
        return one
    # A converter's codes are whole numbers.
    if hints.bits and max(abs(float(part)) for part in (*wholes, *fractions)) < 2**hints.bits:
        return two
    raise InputError(
        f"{text.place_of(pairs[0].string)}: '{pairs[0].string.strip()}' may be one number "
        "with a decimal comma or two columns. Give --interleaved 2 for two columns, or add a "
        "first line that names each column, such as 'volts' or 'a,b'."
    )
