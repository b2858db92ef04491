"""Readers of a fault's values. Each takes one word, or raises ValueError with the cure."""

import re
from collections.abc import Callable, Collection
from typing import Any

Reader = Callable[[str], Any]


def channel(channels: int) -> Callable[[str], int]:
    names = [f"ch{index}" for index in range(channels)]

    def read(word: str) -> int:
        if word.lower() not in names:
            raise ValueError(
                f"the board has no channel '{word}'. Name one from ch0 to {names[-1]}."
            )
        return names.index(word.lower())

    return read


def part(names: Collection[str]) -> Reader:
    def read(word: str) -> str:
        if word.upper() not in names:
            raise ValueError(
                f"the filter has no part '{word}'. "
                f"Name one of {_series(names, 'R')} or {_series(names, 'C')}."
            )
        return word.upper()

    return read


def number(
    meaning: str,
    low: float,
    high: float,
    convert: Callable[[str], float] = float,
    words: tuple[str, ...] = (),
) -> Reader:
    def read(word: str) -> float | str:
        if word.lower() in words:
            return word.lower()
        try:
            if low <= (value := convert(word)) <= high:
                return value
        except ValueError:
            pass
        others = "".join(f", or '{other}'" for other in words)
        raise ValueError(
            f"'{word}' is not {meaning}. Give one from {low:.10g} to {high:.10g}{others}."
        )

    return read


def version(text: str) -> str:
    # A comma or a semicolon would split the reply to *IDN?.
    if not (text.isascii() and text.isprintable()) or "," in text or ";" in text:
        raise ValueError(f"'{text}' is not a version. Give plain ASCII with no comma or semicolon.")
    return text


def uid(word: str) -> str:
    if not re.fullmatch("[0-9a-fA-F]{1,16}", word):
        raise ValueError(f"'{word}' is not a unique ID. Give up to 16 hexadecimal digits.")
    return word.zfill(16)


def _series(names: Collection[str], letter: str) -> str:
    found = sorted(name for name in names if name.startswith(letter))
    return f"{found[0]} to {found[-1]}" if len(found) > 2 else ", ".join(found)
