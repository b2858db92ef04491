"""Text as Notepad, Excel and instruments save it, and long lists in few words."""

import codecs
from collections.abc import Iterable
from pathlib import Path

from station.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFF_BYTES = 4096
_CONTROLS = frozenset(map(chr, range(32))) - frozenset("\t\n\v\f\r\x1a\x1b")


def first_few(items: Iterable[object], most: int = 4) -> str:
    """Return, for example, "SN1, SN2 and 5 more"."""
    words = list(map(str, items))
    more = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def significant(value: float, digits: int) -> str:
    """Return a number to so many digits, as 2170 and not 2.17e+03 if it is under a million."""
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def decode(data: bytes, code_page: str = "cp1252") -> str:
    """Return `data` as text, without a byte-order mark. Never raises.

    What is neither UTF-16, UTF-32 nor valid UTF-8 is read in `code_page`. A file does not say
    which legacy code page it uses, but all of them agree on digits and ASCII punctuation.
    """
    if encoding := wide_encoding(data):
        return data.decode(encoding, errors="replace").lstrip("\ufeff")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        return data.decode(code_page, errors="replace")


def normalise_newlines(text: str) -> str:
    """Return `text` with `\\n` for every line end, and without a DOS end-of-file mark."""
    if "\r" in text:
        # Writing CR LF through a Windows text stream doubles the CR.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")


def looks_binary(text: str) -> bool:
    """Return whether decoded `text` starts with control characters that no editor writes."""
    return not _CONTROLS.isdisjoint(text[:_SNIFF_BYTES])


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return the content of a file, or raise `InputError` if there is none or too much."""
    too_large = InputError(
        f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB. "
        "Check that it is the right file, or save a shorter one."
    )
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        size = path.stat().st_size
        if size > max_bytes:
            raise too_large
        with path.open("rb") as file:
            # A pipe or a device has no size to go by.
            data = file.read(size or max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. "
            "Check its permissions, and that no other program has it open."
        ) from None
    if len(data) > max_bytes:
        raise too_large
    return data


def read_text(path: Path) -> str:
    """Return the text of a small file in any common encoding, with `\\n` line ends."""
    text = decode(read_bytes(path, MAX_TEXT_BYTES))
    if looks_binary(text):
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    return normalise_newlines(text)


def wide_encoding(data: bytes) -> str | None:
    """Return the kind of UTF-16 or UTF-32 that `data` starts in, if any."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero high byte of each ASCII character.
    even, odd = data[0:_SNIFF_BYTES:2], data[1:_SNIFF_BYTES:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if low and high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 10:
            return encoding
    return None
