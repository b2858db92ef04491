"""Reasons to doubt a result. Programs read a doubt's kind, and only people read its words."""

from collections.abc import Iterable
from typing import Literal, Self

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
"""The kinds that say something against the samples, and that a result lists as its `flags`."""

Remark = Literal[
    "remark",
    "non-finite",
    "no-harmonic",
    "no-spur",
    "resolved-edge",
    "misfit",
    "skipped",
]
"""The other kinds of an analysis. One that nothing needs to tell apart is just a "remark"."""

Kind = Flag | Remark


class Doubt(str):
    """A sentence that knows its kind.

    It is a `str`, because the public results offer their warnings and problems as text.
    """

    kind: Kind

    def __new__(cls, words: str, kind: Kind = "remark") -> Self:
        doubt = super().__new__(cls, words)
        doubt.kind = kind
        return doubt


def kind_of(words: str | None) -> Kind:
    """Return the kind of a doubt. Plain text, such as a plug-in's, is a remark."""
    return words.kind if isinstance(words, Doubt) else "remark"


def without(doubts: Iterable[str], *kinds: Kind) -> tuple[str, ...]:
    """Return the doubts that are of none of these kinds."""
    return tuple(each for each in doubts if kind_of(each) not in kinds)
