"""Reasons to doubt a result: a word for programs, and a sentence for people."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, get_args

Flag = Literal[
    "clipped",
    "glitch",
    "slipped",
    "wander",
    "unsettled",
    "aliased",
    "miscoded",
    "non-monotonic",
    "source-limited",
]

_FLAGS = get_args(Flag)
_LISTED = 4


class Doubt(NamedTuple):
    sentence: str
    flag: Flag | None = None
    """None for a remark on the measurement, which says nothing against the record."""


def flags_of(doubts: Iterable[Doubt]) -> tuple[Flag, ...]:
    raised = {doubt.flag for doubt in doubts}
    return tuple(flag for flag in _FLAGS if flag in raised)


def warnings_of(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    return tuple(doubt.sentence for doubt in doubts)


def places_in_words(places: Iterable[object]) -> str:
    """Return, for example, "255, 510, 765, 1020 and 60 more"."""
    words = list(map(str, places))
    more = f" and {len(words) - _LISTED} more" if len(words) > _LISTED else ""
    return ", ".join(words[:_LISTED]) + more
