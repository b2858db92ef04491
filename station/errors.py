"""The two kinds of error that a user is shown. Each message names the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """A wrong call, configuration or input file. Nothing was tested: exit status 2."""


class StationError(Exception):
    """A fault of the station, which says nothing about the board: exit status 3."""


def missing_extra(extra: str, purpose: str) -> InputError:
    """Return the error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the '{extra}' extra. "
        f'In the adc-station checkout, run: pip install ".[{extra}]"'
    )


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or else all of them."""
    known = list(choices)
    if close := get_close_matches(word, known, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(known) or 'nothing'}."
