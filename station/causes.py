"""The likely fault of a channel, as data. Its words are made when it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from station.text import first_few

DEAD_GAIN = 0.1
"""A channel that shows less of a signal than this is dead. Crosstalk gives less, and no part that
is merely the wrong value loses as much."""

_LISTED = 8


class SuspectPart(NamedTuple):
    part: str
    fault: str
    """Either "open", "short", or the factor on its value that fits best, such as "x2.1"."""


Ranking = tuple[tuple[SuspectPart, ...], ...]
"""The likeliest first. Suspects that cannot be told apart share a rank."""


@dataclass(frozen=True)
class Cause:
    kind: str
    """What a Pareto counts, such as "corner low" or "missing code"."""
    detail: str = ""
    """This board's own figures, such as "-12 %"."""
    numbers: tuple[int, ...] = ()
    """The codes or bits that have the fault."""
    suspects: Ranking = ()
    sentence: str = ""
    """The words as they were given, for a cause that arrived as a sentence."""
    place: str = ""
    """Where the fault is, such as "stage at 6.0 kHz, Q 1.9". It is shown instead of the kind."""

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        ranks = (tuple(SuspectPart(*each) for each in rank) for rank in fields["suspects"])
        numbers = tuple(fields["numbers"])
        sentence, place = fields["sentence"], fields.get("place", "")
        return cls(fields["kind"], fields["detail"], numbers, tuple(ranks), sentence, place)

    def __str__(self) -> str:
        if self.sentence:
            return self.sentence
        words = listing(self.kind, self.numbers) if self.numbers else self.kind
        if self.place:
            words = f"{self.place}: {self.detail}"
        elif self.detail:
            words += f" ({self.detail})"
        if self.suspects:
            ranks = (" or ".join(map(" ".join, rank)) for rank in self.suspects)
            words += f", suspect {', then '.join(ranks)}"
        return words


DEAD = Cause("dead")
SATURATED = Cause("saturated", "as with an open input or a missing shunt")
"""A channel that stays at an end of its range, far from what no signal would give."""


def listing(noun: str, numbers: Sequence[int]) -> str:
    """Return, for example, "code 33" or "codes 33, 34"."""
    if len(numbers) == 1:
        return f"{noun} {numbers[0]}"
    return f"{noun}s {first_few(numbers, _LISTED)}"
