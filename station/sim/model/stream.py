"""The samples of a converter that never stops."""

from collections import deque
from collections.abc import Callable
from math import ceil

from station.sim.model.capture import Acquisition, Drive

Row = list[int]

# A board whose host has stopped reading keeps no more than this.
_BUFFERED_S = 2.0


class SampleStream:
    """`drives` gives the drives so far, and those to come.

    Samples are worked out `ahead_s` early, which is quicker, and dropped if the drive changes.
    After each change, the last `backlog_s` of samples come once more, as from a deep buffer.
    """

    def __init__(
        self,
        acquisition: Acquisition,
        drives: Callable[[], tuple[tuple[Drive, ...], tuple[Drive, ...]]],
        ahead_s: float,
        backlog_s: float,
    ) -> None:
        self.interval_s = interval_s = acquisition.interval_s
        self._acquisition, self._drives = acquisition, drives
        self._ahead = int(ahead_s / interval_s)
        self._ticks, self._taken = -1.0, 0
        self._drive: Drive | None = None
        self._ready: list[Row] = []
        self._recent: deque[Row] = deque(maxlen=ceil(backlog_s / interval_s))

    def skip(self, elapsed_s: float) -> None:
        self._ticks += elapsed_s / self.interval_s
        self._taken, self._ready = max(int(self._ticks), 0), []

    def take(self, elapsed_s: float) -> list[Row]:
        """Let this much time pass, and return the codes of each instant in it."""
        if elapsed_s > _BUFFERED_S:
            self.skip(elapsed_s - _BUFFERED_S)
        self._ticks += min(elapsed_s, _BUFFERED_S) / self.interval_s
        due, (drives, coming) = max(int(self._ticks) - self._taken, 0), self._drives()
        backlog = []
        if drives[-1] is not self._drive:
            self._drive, self._ready, backlog = drives[-1], [], list(self._recent)
        if due > len(self._ready):
            first, end = self._taken + len(self._ready), self._taken + due + self._ahead
            self._ready += self._acquisition.samples(first, end, drives, coming).tolist()
        rows, self._ready = self._ready[:due], self._ready[due:]
        self._taken += due
        self._recent += rows
        return backlog + rows
