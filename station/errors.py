"""The two kinds of error that a user is shown. Each message names the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches
from traceback import walk_tb

PLUGIN_MODULE = "_station_plugin_"
"""How the name of each plug-in's module starts."""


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


def plugin_fault(error: BaseException) -> str | None:
    """Return a sentence with the file and line, for an unforeseen error in a plug-in's code."""
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(PLUGIN_MODULE)
    ]
    what = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".:")
    return f"{places[-1]}: {what}. Correct that file" if places else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of `choices`, or else all of them."""
    known = list(choices)
    if close := get_close_matches(word, known, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(known) or 'nothing'}."
