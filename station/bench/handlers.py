"""The interfaces for loading a board into the fixture, and for answering a prompt."""

from collections.abc import Callable
from typing import Protocol

from station.errors import StationError

Prompter = Callable[[str], bool]
"""Shows a prompt's text, and returns whether the answer is yes, or that it is done."""


class Handler(Protocol):
    """Whoever puts the next board in the fixture."""

    def load_board(self, serial: str, site: int) -> None:
        """Return once the board with this serial number is in the site."""


class ExternalHandler:
    """An operator or a script, who has loaded each board before giving its serial number."""

    def load_board(self, serial: str, site: int) -> None:
        return


def nobody_answers(text: str) -> bool:
    """Refuse a prompt. This is the `Prompter` of a station that has no operator."""
    raise StationError(
        f"nobody is there to answer {text!r}. Run the test in a terminal or from the operator's "
        "page, or in Python give on_prompt"
    )
