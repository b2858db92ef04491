"""A user's regular expression: it means what it does in Python's `re`, but cannot run for ever."""

import re
from dataclasses import dataclass
from functools import cache
from re import _parser  # type: ignore[attr-defined]

import regex

from station.errors import InputError

_LONGEST_MATCH_S = 1.0
# `regex` writes repeats out as it compiles, with no limit on the time or the memory.
_LARGEST_SIZE = 200_000
# Plain text to `re`, but fuzzy matching or a POSIX class to `regex`: "{e}", and "[[:alpha:]]".
_NEEDS_ESCAPE = re.compile(r"\\N\{|\\.|(\{(?!\d*,?\d*\})|(?<=\[):)", re.DOTALL)


@dataclass(frozen=True)
class UserPattern:
    """Raises ValueError if `pattern` cannot be compiled, and `InputError` if a match is slow."""

    pattern: str
    multiline: bool = False

    def __post_init__(self) -> None:
        _compiled(self.pattern, self.multiline)

    @property
    def groups(self) -> list[str]:
        """The names of its groups."""
        return list(_compiled(self.pattern, self.multiline).groupindex)

    def search(self, text: str, *, whole: bool = False) -> regex.Match[str] | None:
        compiled = _compiled(self.pattern, self.multiline)
        try:
            find = compiled.fullmatch if whole else compiled.search
            return find(text, timeout=_LONGEST_MATCH_S)
        except (TimeoutError, MemoryError):
            raise InputError(
                f"The pattern '{self.pattern}' takes too long on {text[:80]!r}. Rewrite it so that "
                "what it repeats can match in only one way."
            ) from None


@cache
def _compiled(pattern: str, multiline: bool) -> regex.Pattern[str]:
    try:
        re.compile(pattern)
        if _size(_parser.parse(pattern)) > _LARGEST_SIZE:
            raise OverflowError
        escaped = _NEEDS_ESCAPE.sub(lambda found: "\\" * bool(found[1]) + found[0], pattern)
        return regex.compile(escaped, regex.VERSION0 | (regex.MULTILINE if multiline else 0))
    except (re.error, regex.error, ValueError) as error:
        raise ValueError(f"not a regular expression: {error}") from None
    except (OverflowError, RecursionError):
        raise ValueError("this pattern repeats or nests too much. Write a simpler one") from None


def _size(node: object) -> int:
    """Return the number of parts in a parsed pattern, once its repeats are written out."""
    match node:
        case (int(least), int(most), _parser.SubPattern() as repeated):
            return max(least + (most > least), 1) * _size(repeated)
        case tuple() | list() | _parser.SubPattern():
            return sum(map(_size, node))
    return 1
