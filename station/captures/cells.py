"""How a line of text splits into cells, and what each cell means."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from station.captures.units import PREFIXES

SPACES = " "

_NUMBER = r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf|infinity)"
_BARE_NUMBER = re.compile(_NUMBER, re.I)
_WITH_UNIT = re.compile(rf"((?i:{_NUMBER}))\s?([{''.join(PREFIXES)}]?)([VAs])")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:[,'\u2019\xa0\u202f][0-9]{3})+(?:\.[0-9]*)?")
_GROUP_MARKS = re.compile(r"[^-+.0-9]")
_SWAP_MARKS = str.maketrans(",.", ".,")
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "∞": "inf"}) | _FULL_WIDTH
_C_RUNTIME = re.compile(r"([-+]?)1\.#(INF|IND|QNAN)0*|[-+]?nan\(ind\)")
MARKED_HEX = re.compile(r"(?:0x|\$|\d\d?'h)[0-9a-f]{1,16}|[0-9][0-9a-f]{0,16}h", re.I)
_MARKED_BITS = re.compile(r"(?:0|\d\d?')b[01]{3,64}|[01]{4,64}b|0o[0-7]{1,22}", re.I)
BARE_HEX = re.compile(r"[0-9a-f]{1,8}", re.I)
THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
ANY_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:[.,][0-9]{3})+")
# Only the time of day is read: a date may be day first or month first, and no rate needs it.
_CLOCK = re.compile(
    r"\[?(?:\d+[-/.]\w+[-/.]\d+[ T_]+)?(\d\d?):(\d\d):(\d\d(?:\.\d+)?) ?([AP]M)?"
    r"(?:Z|[-+]\d\d:?\d\d)?\]?",
    re.I,
)
# A spreadsheet's #N/A or #DIV/0! is a lost sample, not a comment.
_COMMENT = re.compile(r"\s*\"?(?:#(?!N/?[AV]\b|[A-Z/0]+[!?]|###)+|//|%|```)\s*")


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    bare_hex: bool = False

    def split(self, line: str) -> list[str]:
        # The Arduino serial monitor puts an arrow after its time stamps.
        line = line.replace(" -> ", self.separator, 1)
        # Memory files end a row, or the last one, as a statement ends.
        if self.separator != ";":
            line = line.removesuffix(";")
        if self.separator == SPACES and '"' not in line:
            return line.split()
        if '"' in line:
            if self.separator == SPACES:
                line = line.strip().replace("\t", " ")
            try:
                cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(self.separator)
        return [cell.strip(" \t\xa0\u200b\ufeff'") for cell in cells]

    def number(self, cell: str) -> float | None:
        if self.decimal == ",":
            cell = cell.translate(_SWAP_MARKS)
        if _BARE_NUMBER.fullmatch(cell):
            return float(cell)
        cell = cell.translate(_SPELLINGS)
        if _BARE_NUMBER.fullmatch(cell):
            return float(cell)
        if _GROUPED.fullmatch(cell):
            return float(_GROUP_MARKS.sub("", cell))
        if match := _C_RUNTIME.fullmatch(cell):
            return float(f"{match[1]}inf") if match[2] == "INF" else math.nan
        return None

    def is_grouped(self, cell: str) -> bool:
        """Return whether a cell such as `1,024` would be a decimal with the other mark."""
        return self.decimal not in cell and THOUSANDS.fullmatch(cell) is not None

    def fraction(self, cell: str) -> float | None:
        """Parse a cell among decimals. `1,024` gives None, as it may be a mistyped 1.024."""
        return None if self.is_grouped(cell) else self.number(cell)

    def whole(self, cell: str) -> float | None:
        """Parse a cell among whole numbers, where either mark can only separate thousands."""
        return self.number(re.sub("[.,]", "", cell) if ANY_GROUPED.fullmatch(cell) else cell)

    def clock(self, cell: str) -> float | None:
        """Return the seconds since midnight of a time stamp."""
        match = _CLOCK.fullmatch(cell.replace(self.decimal, ".")) if ":" in cell else None
        if not match:
            return None
        hour = int(match[1])
        if match[4]:
            hour %= 12
            if match[4].upper() == "PM":
                hour += 12
        return hour * 3600 + int(match[2]) * 60 + float(match[3])

    def is_value(self, cell: str) -> bool:
        return bool(cell) and bool(
            self.number(cell) is not None
            or MARKED_HEX.fullmatch(cell)
            or _MARKED_BITS.fullmatch(cell)
            or (self.bare_hex and BARE_HEX.fullmatch(cell))
            or self.clock(cell) is not None
            or self._with_unit(cell)
        )

    def quantity(self, cell: str) -> float | None:
        """Return a cell such as `12.5 mV` in the unit without its prefix."""
        match = self._with_unit(cell)
        return float(match[1]) * PREFIXES[match[2]] if match else None

    def unit(self, cell: str) -> str | None:
        match = self._with_unit(cell)
        return match[3] if match else None

    def _with_unit(self, cell: str) -> re.Match[str] | None:
        return _WITH_UNIT.fullmatch(cell.replace(self.decimal, ".").translate(_SPELLINGS))


PLAIN = Dialect(",", ".")
PLAIN_OR_HEX = Dialect(",", ".", bare_hex=True)


def cell_at(cells: list[str], position: int) -> str:
    return cells[position] if position < len(cells) else ""


def is_marked_hex(cells: Sequence[str]) -> bool:
    """Return whether most cells of a column have a mark of hex, such as `0x`."""
    return sum(bool(MARKED_HEX.fullmatch(cell)) for cell in cells) > len(cells) / 2


def has_hex_letters(cells: Sequence[str]) -> bool:
    """Return whether a column is hex: it has too many of A to F to be typing errors or names."""
    if not all(re.fullmatch(r"[0-9a-fA-F]+", cell) for cell in cells):
        return False
    lettered = [cell for cell in cells if not cell.isdigit()]
    tags = all(re.fullmatch(r"A[0-9]|ADC[0-9]?|DAC[0-9]?|[A-F]", cell) for cell in cells)
    return len(lettered) >= max(2, len(cells) / 20) and not tags


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def uncomment(line: str) -> str:
    match = _COMMENT.match(line)
    return line[match.end() :] if match else line
