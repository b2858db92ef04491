"""What has driven the board's pins lately, and what is commanded but has yet to happen."""

from collections import deque
from typing import Generic, TypeVar

from station.sim.model.capture import Drive

# This many are kept however old they are, for a capture that a slow client holds up.
_REMEMBERED_DRIVES = 32

T = TypeVar("T")


class Delayed(Generic[T]):
    """A value that follows its commands late."""

    def __init__(self, value: T) -> None:
        self.present = value
        self._coming: deque[tuple[float, T]] = deque()

    @property
    def due_times_s(self) -> list[float]:
        return [due_s for due_s, _ in self._coming]

    def command(self, value: T, due_s: float) -> None:
        if value == (self._coming[-1][1] if self._coming else self.present):
            return
        # An output that is switched off before it has come on never comes on.
        while self._coming and self._coming[-1][0] > due_s:
            self._coming.pop()
        self._coming.append((due_s, value))

    def step(self, now_s: float) -> bool:
        """Make the next change if it is due, and return whether it was."""
        if not self._coming or self._coming[0][0] > now_s:
            return False
        _, self.present = self._coming.popleft()
        return True

    def at(self, time_s: float) -> T:
        """Return what the value will be, unless another command comes first."""
        due = (value for due_s, value in reversed(self._coming) if due_s <= time_s)
        return next(due, self.present)


class Timeline:
    """The generator's signal and the relays' pins, each with its own delay, as a row of drives.

    `memory_s` is how long a change is felt, or None if the filters are always settled.
    """

    def __init__(self, first: Drive, memory_s: float | None) -> None:
        self._memory_s = memory_s
        self._signal = Delayed(first.signal)
        self._relays = Delayed((first.pins, first.mode_relays))
        self._past = deque([first])
        self._coming: deque[Drive] = deque()

    def command(self, wanted: Drive, relays_due_s: float) -> None:
        """Plan for this. Call `advance` first, since only what is still to come can change."""
        self._signal.command(wanted.signal, wanted.since_s)
        self._relays.command((wanted.pins, wanted.mode_relays), relays_due_s)
        self._coming.clear()
        last = self._past[-1]
        for due_s in sorted({*self._signal.due_times_s, *self._relays.due_times_s}):
            signal, (pins, mode_relays) = self._signal.at(due_s), self._relays.at(due_s)
            if (signal, pins, mode_relays) != (last.signal, last.pins, last.mode_relays):
                self._coming.append(last := Drive(signal, pins, due_s, mode_relays))

    def advance(self, now_s: float) -> None:
        while self._signal.step(now_s) or self._relays.step(now_s):
            pass
        while self._coming and self._coming[0].since_s <= now_s:
            self._remember(self._coming.popleft())

    def drives(self, now_s: float) -> tuple[tuple[Drive, ...], tuple[Drive, ...]]:
        """Return those up to the present one, and those still to come."""
        self.advance(now_s)
        return tuple(self._past), tuple(self._coming)

    def _remember(self, drive: Drive) -> None:
        if self._memory_s is None:
            self._past = deque([drive])
            return
        self._past.append(drive)
        forgotten_s = drive.since_s - self._memory_s
        while len(self._past) > _REMEMBERED_DRIVES and self._past[1].since_s < forgotten_s:
            self._past.popleft()
