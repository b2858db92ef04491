"""The flags of a result: one word for each kind of flaw in its samples."""

from collections.abc import Iterable
from typing import get_args

from station.doubts import Doubt, Flag

_FLAGS = get_args(Flag)


def flags_of(doubts: Iterable[Doubt]) -> tuple[Flag, ...]:
    raised = {doubt.kind for doubt in doubts}
    return tuple(flag for flag in _FLAGS if flag in raised)
