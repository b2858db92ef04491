"""The board's sample buffer, which can send other samples than those that were just taken."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from station.sim.model.arrays import Codes


@dataclass
class BufferFaults:
    frozen: bool = False
    lagging: bool = False
    stale_points: int = 0
    loss_chance: float = 0.0
    repeat_chance: float = 0.0

    def instants(self, points: int, random: np.random.Generator) -> NDArray[np.intp]:
        """Return which tick of the clock each sample of a record comes from."""
        if not (self.loss_chance or self.repeat_chance):
            return np.arange(points)
        copies = np.zeros(0, np.intp)
        while copies.sum() < points:
            more = np.where(random.random(points) < self.repeat_chance, 2, 1)
            more[random.random(points) < self.loss_chance] = 0
            copies = np.concatenate([copies, more])
        return np.repeat(np.arange(len(copies)), copies)[:points]


class Buffer:
    """It lasts for one board's stay in the fixture. `before` is that of the board before."""

    def __init__(self, faults: BufferFaults, before: "Buffer | None") -> None:
        self._faults = faults
        self._inherited = before._sent if before and faults.lagging else []
        # The latest whole record, in stretches of times × channels.
        self._taken: list[Codes] = []
        self._sent: list[Codes] = []

    def send(self, stretches: Iterable[Codes], points: int) -> Iterator[Codes]:
        """Yield what is sent in place of each stretch of a record."""
        old = self._old_samples(points)
        taken, sent, first = [], [], 0
        for codes in stretches:
            end = first + len(codes)
            taken.append(codes)
            if old is not None and len(stale := old[first:end]):
                sent.append(np.concatenate([stale, codes[len(stale) :]]))
            else:
                sent.append(codes)
            # A frozen buffer keeps the whole of its first record, however little is asked for.
            if end == points and not (self._faults.frozen and self._sent):
                self._taken, self._sent = taken, sent
            first = end
            yield sent[-1]

    def _old_samples(self, points: int) -> Codes | None:
        """Return the samples that the next record starts with, if any are not its own."""
        faults = self._faults
        if faults.frozen and self._sent:
            return _tiled(self._sent, points)
        if faults.lagging and (record := self._taken or self._inherited):
            return _tiled(record, points)
        if faults.stale_points and self._sent:
            return np.concatenate(self._sent)[-faults.stale_points :]
        return None


def _tiled(stretches: list[Codes], points: int) -> Codes:
    record = np.concatenate(stretches)
    return record[np.arange(points) % len(record)]
