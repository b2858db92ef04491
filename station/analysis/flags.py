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


class Doubt(NamedTuple):
    sentence: str
    flag: Flag | None = None
    """None for a remark on the measurement, which says nothing against the record."""


def flags_of(doubts: Iterable[Doubt]) -> tuple[Flag, ...]:
    raised = {doubt.flag for doubt in doubts}
    return tuple(flag for flag in get_args(Flag) if flag in raised)


def warnings_of(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    return tuple(doubt.sentence for doubt in doubts)
