"""Detect a text's separator and decimal mark, by trying each and scoring the result."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from station.captures.cells import PLAIN, SPACES, Dialect, has_hex_letters, is_comment
from station.captures.model import Hints
from station.errors import InputError

VALUE = "0"
Shape = tuple[str, ...]

_HEAD_LINES = 60
_SPREAD_LINES = 140
_TAIL_CHARS = 100
_SAMPLE_CHARS = 100_000
_DIGITS = re.compile(r"[0-9]+")
_PAIR = re.compile(r"\s*([-+]?[0-9]+),([0-9]+)([eE][-+]?[0-9]+)?\s*")


@dataclass(frozen=True)
class Survey:
    """The dialect of a text, the commonest shape of its rows, and some rows of that shape."""

    dialect: Dialect
    shape: Shape
    rows: list[list[str]]
    score: float


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its offset, without splitting more of `text` than is asked for."""
    offset = 0
    while offset < len(text):
        end = line_end(text, offset)
        yield offset, text[offset:end]
        offset = end + 1


def line_end(text: str, offset: int) -> int:
    end = text.find("\n", offset)
    return len(text) if end < 0 else end


def line_number(text: str, line: str) -> int:
    return next(n for n, (_, found) in enumerate(lines_of(text), 1) if found == line)


def sample_lines(text: str) -> list[str]:
    """Return the first and last lines of `text`, and some from all over it, without comments."""
    sample: list[str] = []
    offset = size = visited = 0
    stride = len(text) // _SPREAD_LINES
    tail = max(len(text) - _TAIL_CHARS, 0)
    while offset < len(text) and size < _SAMPLE_CHARS:
        end = line_end(text, offset)
        line = text[offset:end]
        visited += 1
        if line.strip(" \t,;") and not is_comment(line):
            sample.append(line)
            size += len(line)
        # Past the head, take runs of three lines, so that rows that alternate are all seen.
        if visited >= _HEAD_LINES and visited % 3 == 0:
            end = max(end, text.rfind("\n", end, min(end + 3 * stride + 1, tail)))
        offset = end + 1
    return sample


def shape_of(cells: list[str], dialect: Dialect) -> Shape:
    """Return a row's pattern, which the rows of one table share: its values and leading words."""
    shape = [VALUE if dialect.is_value(cell) else _DIGITS.sub("#", cell) for cell in cells]
    while shape and shape[-1] != VALUE:
        shape.pop()
    return tuple(shape)


def has_words(shape: Shape) -> bool:
    return any(kind not in (VALUE, "") for kind in shape)


def survey(text: str, sample: list[str], hints: Hints) -> Survey | None:
    """Return the best reading of the `sample` lines of `text`, or None if they hold no table."""
    if sample and len(sample[-1]) > _SAMPLE_CHARS:
        raise InputError(
            f"line {line_number(text, sample[-1])} is too long for a row of a table. "
            "Export the samples as CSV, one row for each sample."
        )
    present = "".join(sample)
    separators = [",", *(mark for mark in "\t;|" if mark in present), SPACES]
    if "," not in present:
        separators.append(":")
    dialects = [Dialect(separator, ".") for separator in separators]
    if "," in present:
        # Ties go to the earlier dialect, so the decimal-comma ones are placed near the front.
        dialects[1:1] = [Dialect(separator, ",") for separator in separators]
    if hints.radix in (None, 16):
        dialects += [Dialect(separator, ".", bare_hex=True) for separator in separators]
    scored = (_score_dialect(dialect, sample, hints.radix == 16) for dialect in dialects)
    best = max(scored, key=lambda found: found.score)
    if not best.score:
        return None
    if best.shape.count(VALUE) <= 2 and (commas := _resolve_single_commas(text, sample, hints)):
        return _score_dialect(commas, sample)
    return best


def _score_dialect(dialect: Dialect, sample: list[str], is_hex: bool = False) -> Survey:
    """Score a dialect by the characters that it reads as values, in rows of one shape."""
    rows = [dialect.split(line) for line in sample]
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
    return Survey(dialect, shape, kept, score)


def _resolve_single_commas(text: str, sample: list[str], hints: Hints) -> Dialect | None:
    """Decide whether lines such as `12,5` hold one number or two, if the text is made of them."""
    pairs = [match for line in sample if (match := _PAIR.fullmatch(line))]
    whole = [line for line in sample if re.fullmatch(r"\s*[-+]?[0-9]+\s*", line)]
    rows = [line for line in sample if re.fullmatch(r"[-+0-9.,eE\s]+", line)]
    if not pairs or len(pairs) + len(whole) < len(rows) or len(rows) < len(sample) / 10:
        return None
    one, two = Dialect("\t", ","), PLAIN
    fractions = [pair[2] for pair in pairs]
    first = [int(pair[1][:20]) for pair in pairs[: _HEAD_LINES // 2]]
    counting = len(first) > 2 and first == list(range(first[0], first[0] + len(first)))
    # An index may stand beside codes that are padded with zeros.
    if hints.radix or (counting and len(first) >= 16):
        return two
    if all(re.fullmatch("[01]{6,},[01]{6,}", pair[0].strip()) for pair in pairs):
        return two
    if any(pair[3] or pair[1] == "-0" or re.match("0[0-9]", pair[2]) for pair in pairs):
        return one
    header = sample[: sample.index(rows[0])]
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
        f"line {line_number(text, pairs[0].string)}: '{pairs[0].string.strip()}' may be one number "
        "with a decimal comma or two columns. Give --interleaved 2 for two columns, or add a "
        "first line that names each column, such as 'volts' or 'a,b'."
    )
