"""Results go to standard output, and everything else to standard error."""

import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import NoReturn, TypeVar

import typer

from station.errors import StationError
from station.runs import strict_json

T = TypeVar("T")

_STYLING = re.compile(r"\x1b\[\d+m")
_COLOURS = {"PASS": "green", "FAIL": "red", "HOLD": "red", "ERROR": "yellow", "ABORTED": "yellow"}


class Status(IntEnum):
    """The exit status. A batch ends with the highest of its boards."""

    PASS = 0
    FAIL = 1
    WRONG_INPUT = 2
    ERROR = 3
    ABORTED = 130


def finish(verdicts: Iterable[str | None]) -> NoReturn:
    raise typer.Exit(max((Status[verdict or "ERROR"] for verdict in verdicts), default=0))


def show(text: str = "") -> None:
    try:
        typer.echo(text)
    except OSError as error:
        # Left alone, a closed pipe ends the program with status 1, which means a failed board.
        sys.stdout = None
        raise StationError(f"standard output cannot be written: {error.strerror}") from None


def tell(text: str) -> None:
    with suppress(OSError):
        typer.echo(text, err=True)


def show_json(value: object) -> None:
    show(strict_json(value))


def badge(verdict: str | None) -> str:
    """Return the word, in colour. `show` takes the colour out again when it is piped."""
    return typer.style(str(verdict), fg=_COLOURS.get(verdict or ""), bold=True)


def show_sections(sections: Mapping[str, Collection[tuple[str, str]]]) -> None:
    """Show each heading that has lines, which are a subject and what is said of it."""
    for heading, lines in sections.items():
        if lines:
            show(f"{heading}:")
            show("\n".join(f"  {subject}: {words}" for subject, words in lines))


def show_table(heading: Sequence[str], rows: Iterable[Sequence[str]], indent: str = "") -> None:
    """Show cells in columns, and never cut or wrap one, since scripts read them too."""
    # Rich knows which characters are two columns wide. Its own tables are 80 times slower.
    from rich.cells import cell_len

    lines = [line for line in (heading, *rows) if line]
    lengths = [[cell_len(_STYLING.sub("", cell)) for cell in line] for line in lines]
    widths = [max(column) for column in zip(*lengths, strict=True)]
    for line, line_lengths in zip(lines, lengths, strict=True):
        cells = zip(line, line_lengths, widths, strict=True)
        show(indent + "  ".join(cell + " " * (width - n) for cell, n, width in cells).rstrip())


@contextmanager
def activity() -> Iterator[Callable[[str], None]]:
    """Yield a function that says, on one line of a terminal, what is going on."""

    def say(text: str) -> None:
        with suppress(OSError):
            if sys.stderr.isatty():
                typer.echo(f"\r{text[:70]:70}\r", err=True, nl=False)

    try:
        yield say
    finally:
        say("")


def counted(items: Sequence[T], doing: str) -> Iterator[T]:
    with activity() as say:
        for number, item in enumerate(items, 1):
            say(f"{doing} {number} of {len(items)}")
            yield item
