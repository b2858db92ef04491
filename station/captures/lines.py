"""The lines of a text too long to split whole, and what messages call a place in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from station.captures.cells import is_comment

HEAD_LINES = 60
EXCERPT_CHARS = 100_000
_SPREAD_LINES = 140
_TAIL_CHARS = 100


@dataclass(frozen=True)
class Text:
    """A text whose lines end with `\\n`."""

    whole: str
    line_word: str = "line"
    column_word: str = "column"
    """What the user's file has in place of a line and a column, if this text was rearranged."""

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield each line with its offset, without splitting more than is asked for."""
        offset = 0
        while offset < len(self.whole):
            end = self.line_end(offset)
            yield offset, self.whole[offset:end]
            offset = end + 1

    def line_end(self, offset: int) -> int:
        end = self.whole.find("\n", offset)
        return len(self.whole) if end < 0 else end

    def place(self, line_number: int) -> str:
        return f"{self.line_word} {line_number}"

    def place_of(self, line: str) -> str:
        """Return the place of the first line that reads so."""
        return self.place(next(n for n, (_, each) in enumerate(self.lines(), 1) if each == line))

    @cached_property
    def excerpt(self) -> list[str]:
        """The first and last lines, and some from all over the text, without comments."""
        kept: list[str] = []
        offset = size = visited = 0
        stride = len(self.whole) // _SPREAD_LINES
        tail = max(len(self.whole) - _TAIL_CHARS, 0)
        while offset < len(self.whole) and size < EXCERPT_CHARS:
            end = self.line_end(offset)
            line = self.whole[offset:end]
            visited += 1
            if is_filled(line):
                kept.append(line)
                size += len(line)
            # Past the head, take runs of three lines, so that rows that alternate are all seen.
            if visited >= HEAD_LINES and visited % 3 == 0:
                end = max(end, self.whole.rfind("\n", end, min(end + 3 * stride + 1, tail)))
            offset = end + 1
        return kept


def is_filled(line: str) -> bool:
    """Return whether a line holds more than separators or a comment."""
    return bool(line.strip(" \t,;")) and not is_comment(line)
