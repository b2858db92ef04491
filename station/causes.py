"""The likely fault of a channel, as data. Its words are made when it is shown."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from station.text import first_few

_LISTED = 8
# In "corner low (-5.6 %)" and "missing codes 33, 34", the figures that follow the kind.
_FIGURES = re.compile(r"( \(|:|s? -?\d).*")
# The first rank in "shape, suspect R5 x2.1 or R6 x2.1, then C3 open".
_SUSPECTS = re.compile(r", suspect ([^,]+).*")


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
    def from_sentence(cls, sentence: str) -> Self:
        """Return the cause in the words of another package's step, or of a run of version 0.1."""
        kind = _FIGURES.sub("", _SUSPECTS.sub("", sentence))
        if not (found := _SUSPECTS.search(sentence)):
            return cls(kind, sentence=sentence)
        likeliest = (SuspectPart(*each.partition(" ")[::2]) for each in found[1].split(" or "))
        return cls(kind, suspects=(tuple(likeliest),), sentence=sentence)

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


def listing(noun: str, numbers: Sequence[int]) -> str:
    """Return, for example, "code 33" or "codes 33, 34"."""
    if len(numbers) == 1:
        return f"{noun} {numbers[0]}"
    return f"{noun}s {first_few(numbers, _LISTED)}"
