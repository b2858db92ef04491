"""Read arrays in brackets, as C, Python, NumPy and MATLAB write or print them."""

import re
from dataclasses import dataclass, field

import numpy as np

from station.analysis.records import Floats
from station.captures.arrays import read_named_arrays
from station.captures.cells import PLAIN_OR_HEX, has_hex_letters, is_marked_hex
from station.captures.model import Contents, Hints
from station.captures.radix import parse_number, radix_of_digits
from station.captures.size_limits import check_samples
from station.captures.streams import JOINED, UNCLEAR, arrangement_of
from station.captures.units import stated_rate_hz
from station.errors import InputError

_HEAD_CHARS = 2**16
_OPENING = re.compile(r"[\[{(]\s*['\"]?[-+.]?\d[\w.+-]*['\"]?\s*[\s,;\])]|\{\s*/[/*]")
# The mark in a label such as `Error (%)` starts no comment, or its bracket would never close.
_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?://|[#%](?![^\n(\[]{0,20}[)\]]))[^\n]*", re.S)
# The sizes in `int adc[4][256] =`, and NumPy's `shape=(4096,)`.
_SIZES = re.compile(r"(?<=\w) ?(?:\[[\w *]{0,40}\]){1,3}(?=[\w ]{0,20}=)|shape=\([\d, ]*\)")
_SCALAR = re.compile(r"np\.\w+\(([^()\[]*)\)")
_GROUP = re.compile(r"[\[{(]([^\[\]{}()]*)(?:[\]})]|\Z)")
_NAME = re.compile(r"([^\W\d]\w{0,60})(?: +PROGMEM)?['\"]?\s*(?:[:=]|<-)[\s\[{(\w.]{0,40}$")
_C_SUFFIX = re.compile(r"(?<=[0-9a-f])u?l{0,2}$", re.I)
_NUMBER = re.compile(r"(?<![\w.])\d[\w.]*")
_MIN_RECORD_SAMPLES = 32


@dataclass
class _Listing:
    name: str
    rows: list[list[str]] = field(default_factory=list)


def read_listings(text: str, hints: Hints) -> Contents | None:
    """Return the arrays of a text whose numbers mostly stand in brackets, or else None."""
    head = _COMMENT.sub(" ", text[:_HEAD_CHARS])
    if not _OPENING.search(head) or not _find(head)[0]:
        return None
    check_samples(max(text.count(","), text.count("\n")))
    listings, is_closed = _find(_COMMENT.sub(" ", text))
    if not listings:
        return None
    warnings = []
    if not is_closed:
        warnings.append("The last array is never closed, so its last value is left out.")
        listings[-1].rows[-1].pop()
    arrays: dict[str, Floats] = {}
    radixes = {}
    for listing in listings:
        radix = hints.radix or _radix(listing.rows)
        for array in _arrays(listing, radix, hints, warnings):
            name = listing.name or f"arr_{len(arrays)}"
            if name in arrays:
                name += f"_{len(arrays) + 1}"
            arrays[name], radixes[name] = array, radix
    rate_hz = stated_rate_hz(text[:_HEAD_CHARS].split("\n"))
    return read_named_arrays(arrays, hints, warnings, rate_hz, radixes)


def _find(text: str) -> tuple[list[_Listing], bool]:
    """Return the arrays in a text with no comments, and whether the last one is closed."""
    text = _SCALAR.sub(r"\1", _SIZES.sub(" ", text))
    listings: list[_Listing] = []
    end = inside = outside = 0
    is_closed = True
    for group in _GROUP.finditer(text):
        rows = [cells for part in group[1].split(";") if (cells := _cells(part))]
        probe = [cell for cells in rows[:100] for cell in cells[:100]]
        if not probe or sum(map(PLAIN_OR_HEX.is_value, probe)) < 0.8 * len(probe):
            continue
        between, end = text[end : group.start()], group.end()
        outside += len(_NUMBER.findall(between))
        inside += sum(map(len, rows))
        name = match[1] if (match := _NAME.search(between[-200:])) else ""
        # Lists that follow one another, under one name or none, are the rows of one array.
        if not listings or (name and name != listings[-1].name):
            listings.append(_Listing(name))
        elif "..." in between:
            rows.insert(0, ["..."])
        listings[-1].rows += rows
        is_closed = group.end() > group.end(1)
    outside += len(_NUMBER.findall(text[end:]))
    return (listings if inside >= max(3, 4 * outside) else []), is_closed


def _cells(text: str) -> list[str]:
    # At the end of a line, MATLAB's dots mean that it carries on. NumPy leaves only six values.
    if text.count("...") > 1 or len(text) > 200:
        text = re.sub(r"\.\.\. *\n", " ", text)
    text = text.replace("'", "").replace('"', "").replace("\\\n", " ").strip(" \t\n,")
    cells = re.split(r"\s*,\s*|\s+", text) if text else []
    if re.search("[ul]|\\.\\d*f", text[:200], re.I):
        cells = [re.sub(r"(\.\d*(?:e.?\d+)?)f$", r"\1", _C_SUFFIX.sub("", c)) for c in cells]
    return cells


def _radix(rows: list[list[str]]) -> int:
    cells = [cell for cells in rows[:1000] for cell in cells[:1000]] or ["0"]
    if all(cell[:2].lower() in ("0b", "0o") for cell in cells):
        return radix_of_digits(cells)
    return 16 if is_marked_hex(cells) or has_hex_letters(cells) else 10


def _arrays(listing: _Listing, radix: int, hints: Hints, warnings: list[str]) -> list[Floats]:
    rows = [_numbers(cells, radix, listing.name) for cells in listing.rows if cells]
    if len(rows) <= 1:
        return rows
    arrangement = "stream" if hints.interleaved else arrangement_of(rows)
    width = len(rows[0])
    if arrangement != "table" and not hints.interleaved:
        warnings.append((JOINED if arrangement == "stream" else UNCLEAR).format(width))
    if arrangement == "stream":
        return [np.concatenate(rows)]
    if all(len(row) == width for row in rows):
        return [np.array(rows)]
    if min(map(len, rows)) >= _MIN_RECORD_SAMPLES:
        return rows
    odd = next(number for number, row in enumerate(rows) if len(row) != width)
    raise InputError(
        f"list {odd + 1} has {len(rows[odd])} values, and the first has {width}. Correct it, or "
        "give --interleaved 1 if the lists are parts of one channel."
    )


def _numbers(cells: list[str], radix: int, name: str) -> Floats:
    if "..." in cells:
        raise InputError(
            "the array is printed with '...' in place of most samples. "
            "Save it with numpy.save or numpy.savetxt."
        )
    values = [parse_number(radix, cell) for cell in cells]
    if None in values:
        index = values.index(None)
        raise InputError(
            f"value {index + 1} of {name or 'a list'}: '{cells[index][:40]}' is not a number, so "
            "the samples have a gap there. Correct it, or keep only those before or after it."
        )
    return np.array(values, dtype=float)
