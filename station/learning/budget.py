"""Sharing a board's seconds among the steps, by what each catches for the time that it takes."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Protocol


class Length(Protocol):
    """One step at one length."""

    @property
    def seconds(self) -> float: ...

    @property
    def catches(self) -> frozenset[Hashable]:
        """Each a kind of fault on one channel."""


def share_out(steps: Sequence[Sequence[Length]], seconds: float) -> list[int | None]:
    """Return which length of each step to use, or None. A step's lengths begin with its shortest.

    A short step still catches the gross faults, which are most of them, and a longer one adds only
    finer ones. So no step is lengthened until all that fit are in.
    """
    chosen: list[int | None] = [None] * len(steps)
    # A fault that other steps catch too is worth less, but something, as none sees all its sizes.
    catchers: Counter[Hashable] = Counter()
    while True:
        offers = []
        for number, (lengths, now) in enumerate(zip(steps, chosen, strict=True)):
            if (place := 0 if now is None else now + 1) == len(lengths):
                continue
            had = frozenset() if now is None else lengths[now].catches
            added_s = lengths[place].seconds - (0 if now is None else lengths[now].seconds)
            worth = sum(1 / (catchers[each] + (each not in had)) for each in lengths[place].catches)
            if added_s <= seconds:
                cost = added_s / (worth or 1)
                offers.append((now is not None, cost, number, place, added_s, had))
        if not offers:
            return chosen
        _, _, number, place, added_s, had = min(offers)
        chosen[number], seconds = place, seconds - added_s
        catchers.update(steps[number][place].catches - had)
