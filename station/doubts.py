"""Reasons to doubt a result. Programs read a doubt's kind, and only people read its words."""

from collections.abc import Iterable
from typing import Literal, Self, get_args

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
    "unexplained",
]
"""The kinds that say something against the samples, and that a result lists as its `flags`."""
_FLAGS = get_args(Flag)

Remark = Literal[
    "remark",
    "non-finite",
    "no-harmonic",
    "no-spur",
    "upper-bound",
    "lower-bound",
    "resolved-edge",
    "spikes",
    "misfit",
    "few-samples",
    "unreached",
]
"""The other kinds of an analysis. One that nothing needs to tell apart is just a "remark".

A measurement whose note is a bound may truly be any size under its value, or over it, unless its
step gives an uncertainty for it.
"""
BOUNDS: dict[str, str] = {"upper-bound": "or less", "lower-bound": "or more"}
BOUND_SIGNS = {"upper-bound": "≤", "lower-bound": "≥"}

RunRemark = Literal[
    "close-call",
    "unproven",
    "not-tested",
    "same-board",
    "wrong-board",
    "changed-board",
    "output-on",
    "alike-failures",
]
"""The kinds that a run adds.

close-call
    A sound value lies too near its limit for a verdict. This doubt ends when the limit moves.
unproven
    A value that has no limit, and so no ERROR to say so, proves neither a pass nor a failure.
not-tested
    The rules of its stage did not allow the run.
same-board
    The board measures as the one before it did.
wrong-board
    The board's unique ID belongs to another serial number.
changed-board
    The run may have changed the board, and did not pass it.
output-on
    The generator's output could not be switched off.
alike-failures
    The boards before it failed as it did, on most channels.
"""

Kind = Flag | Remark | RunRemark


class Doubt(str):
    """A sentence that knows its kind, and the step and the channels that it is about.

    It is a `str`, because the public results offer their warnings, notes and errors as text. That
    text is `words`, after any step and channels.
    """

    words: str
    kind: Kind
    step: str
    channels: tuple[str, ...]

    def __new__(
        cls, words: str, kind: Kind = "remark", step: str = "", channels: Iterable[str] = ()
    ) -> Self:
        channels = tuple(channels)
        place = f"{step} {', '.join(channels)}".strip()
        doubt = super().__new__(cls, f"{place}: {words}" if place else words)
        doubt.words, doubt.kind, doubt.step, doubt.channels = str(words), kind, step, channels
        return doubt

    @classmethod
    def from_text(cls, text: str, kind: Kind, step: str, channels: Iterable[str]) -> Self:
        """Return the doubt whose whole text, with its step and channels, is `text`."""
        blank = cls("", kind, step, channels)
        return cls(text.removeprefix(blank), kind, step, blank.channels)


def as_doubt(words: str) -> Doubt:
    """Return a doubt as it is, and plain text, such as a plug-in's, as a remark."""
    return words if isinstance(words, Doubt) else Doubt(words)


def kind_of(words: str | None) -> Kind:
    return words.kind if isinstance(words, Doubt) else "remark"


def message_of(error: BaseException) -> str:
    """Return an exception's message, which `str` would strip of its kind."""
    return next((each for each in error.args[:1] if isinstance(each, Doubt)), str(error))


def flags_of(doubts: Iterable[Doubt]) -> tuple[Flag, ...]:
    raised = {doubt.kind for doubt in doubts}
    return tuple(flag for flag in _FLAGS if flag in raised)


def first_of(doubts: Iterable[str], kind: Kind) -> str:
    """Return the first doubt of this kind, or an empty string."""
    return next((each for each in doubts if kind_of(each) == kind), "")


def without(doubts: Iterable[str], *kinds: Kind) -> tuple[str, ...]:
    """Return the doubts that are of none of these kinds."""
    return tuple(each for each in doubts if kind_of(each) not in kinds)


def joined(sentences: Iterable[str]) -> Doubt:
    """Return sentences as one doubt, of the first kind among them."""
    parts = list(sentences)
    kinds = [kind for kind in map(kind_of, parts) if kind != "remark"]
    return Doubt(". ".join(parts), kinds[0] if kinds else "remark")
