"""Find the names and radixes of the probes in a logic analyser's export.

Vivado and ChipScope start with `Sample in Buffer`, and Vivado adds a row of radixes. SignalTap
lists its groups with their radixes above a `time unit` row, or in its text form gives a legend.
"""

import re
from dataclasses import dataclass
from itertools import islice

from station.captures.cells import SPACES, Dialect
from station.captures.lines import Text, is_filled

BUS = re.compile(r"[\[<(](\d{1,4}) ?(?::|\.\.|downto) ?(\d{1,4})[\]>)]$")
BUFFER_INDEX = re.compile(r"sample in buffer", re.I)
TIME_UNIT = re.compile(r"time unit ?: ?(\w+)", re.I)

_MAX_HEADER_LINES = 2000
_MAX_LINE_CHARS = 200_000
_CLUE = re.compile(r"sample in buffer|time unit ?:|\d(?::|\.\.| downto )\d+[\]>)]|radix", re.I)
_RADIX = re.compile(
    r"(?:radix ?[-:] ?)?((?:un)?signed(?:[ _]dec\w*)?|dec(?:imal)?|hex(?:adecimal)?|bin(?:ary)?"
    r"|oct(?:al)?|ascii)",
    re.I,
)
_LEGEND_ENTRY = re.compile(r"\s*\d+\s+= (.+)")


@dataclass(frozen=True)
class ProbeHeader:
    dialect: Dialect
    names: list[str]
    # In lower case, as the file spells them, and empty where it gives none.
    radixes: list[str]
    # The lines above the samples.
    lines: list[str]


def find_probe_header(text: Text) -> ProbeHeader | None:
    """Return the header of a logic analyser's table, or None for any other text."""
    lines = [line[:_MAX_LINE_CHARS] for _, line in islice(text.lines(), _MAX_HEADER_LINES)]
    if any(line.startswith("Signal Legend") for line in lines) and (found := _from_legend(lines)):
        return found
    filled = [n for n, line in enumerate(lines) if is_filled(line)]
    for at, below in zip(filled, [*filled[1:], None], strict=False):
        line, under = lines[at], "" if below is None else lines[below]
        if not (_CLUE.search(line) or _CLUE.search(under)):
            continue
        dialect = Dialect(next((mark for mark in "\t;,|" if mark in line), SPACES), ".")
        names, cells = dialect.split(line), dialect.split(under)
        while names and not names[-1]:
            names.pop()
        radixes = [_radix_word(cell) for cell in cells[: len(names)]]
        if below and names and len(radixes) == len(names) and _is_radix_row(cells, radixes):
            return ProbeHeader(dialect, names, radixes, lines[: below + 1])
        if names and _names_probes(names, cells):
            groups = _group_radixes(lines[:at], dialect)
            radixes = [groups.get(name, "") for name in names]
            return ProbeHeader(dialect, names, radixes, lines[: at + 1])
    return None


def _radix_word(cell: str) -> str:
    match = _RADIX.fullmatch(cell)
    return match[1].lower() if match else ""


def _is_radix_row(cells: list[str], radixes: list[str]) -> bool:
    return bool(radixes[0]) and (all(radixes) or cells[0].lower().startswith("radix"))


def _names_probes(names: list[str], first_row: list[str]) -> bool:
    if len(names) > 1 and any(BUFFER_INDEX.fullmatch(n) or TIME_UNIT.fullmatch(n) for n in names):
        return True
    # In any other table, a name such as `adc[11:0]` over a whole number marks a bus.
    buses = [
        cell
        for name, cell in zip(names, first_row, strict=False)
        if (match := BUS.search(name)) and int(match[1]) > int(match[2]) and "=" not in name
    ]
    is_word = all(re.fullmatch(r"-?(?:0x)?[0-9a-fxzu]+h?", cell, re.I) for cell in buses)
    return bool(buses) and is_word and not any(first_row[len(names) :])


def _group_radixes(lines: list[str], dialect: Dialect) -> dict[str, str]:
    """Read lines such as `adc[1..0] =, adc[1], adc[0], hex`."""
    groups = {}
    for line in lines:
        cells = [cell for cell in dialect.split(line) if cell]
        if cells and "=" in cells[0]:
            groups[cells[0].partition("=")[0].strip()] = _radix_word(cells[-1])
    return groups


def _from_legend(lines: list[str]) -> ProbeHeader | None:
    end = next((n for n, line in enumerate(lines) if line.strip() == "sample"), 0)
    names = [match[1].strip() for line in lines[:end] if (match := _LEGEND_ENTRY.fullmatch(line))]
    if not names:
        return None
    names.insert(0, "sample")
    return ProbeHeader(Dialect(SPACES, "."), names, [""] * len(names), lines[: end + 1])
