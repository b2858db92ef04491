"""Noticing from its measurements that the board in the fixture was not changed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from station.advice import only_advice
from station.doubts import Doubt, kind_of
from station.runs import WHOLE_BOARD, Run, Traces
from station.sequencer.fingerprint import Fingerprint, Reading, Trait, fingerprint
from station.sequencer.plan import PlannedStep
from station.store import Store

_CHECK = "the check that the board was changed"

_RARE_CHANCE = 2e-4
# A reading that moved by more standard deviations than this is another board's.
_FARTHEST_SIGMAS = 8.0
# A reading is evidence only if boards differ by this many times its own scatter.
_USEFUL_RATIO = 4.0
# Boards are taken to differ by at most this many times what one board's channels show.
_SHOWN_SPREADS = 3.0


class _Change(NamedTuple):
    """Of one reading between two runs. Each is in standard deviations of one board's change."""

    size: float
    noise: float
    between_boards: float
    doubt: float


def is_repeat(run: Run) -> bool:
    """Return whether the station took a run for a second test of the board before it."""
    return any(kind_of(each) == "same-board" for each in run.warnings)


class PreviousBoard:
    """The board that was in a run's site before it."""

    def __init__(self, steps: Sequence[PlannedStep], run: Run, store: Store) -> None:
        self._steps, self._run, self._store = steps, run, store
        self._recalled: tuple[Run, Fingerprint] | None = None
        self._skipped: list[str] = []

    def recall(self) -> None:
        """Read it from the database, which can be done while the new board is sampled."""
        with only_advice(_CHECK, self._skipped.append):
            if earlier := self._store.previous_board(self._run):
                traces = self._store.traces(earlier.run_id)
                self._recalled = earlier, fingerprint(self._steps, earlier, traces)

    def warnings(self, traces: Traces) -> list[str]:
        """Return a warning if the finished run measures as that board did, or was not compared."""
        if self._recalled is None:
            return self._skipped
        run, (earlier, before) = self._run, self._recalled
        if run.uid and earlier.uid and run.uid != earlier.uid:
            return []
        with only_advice(_CHECK, self._skipped.append):
            if is_one_board(before, fingerprint(self._steps, run, traces)):
                words = (
                    f"{run.serial} measures as the same board as {earlier.serial}, which was "
                    f"tested before it. Check that the board was changed, put {run.serial} in "
                    "the fixture and test it again"
                )
                return [Doubt(words, "same-board")]
        return self._skipped


def is_one_board(before: Fingerprint, now: Fingerprint) -> bool:
    """Return whether nothing has moved, and two boards would hardly ever agree so closely."""
    evidence = []
    for (trait, _), change in _clearest_changes(before, now).items():
        if change.size > _FARTHEST_SIGMAS * max(1, change.doubt):
            return False
        # An RC oscillator's jump must not hide what the channels show.
        has_jumped = trait == "clock" and change.size > _FARTHEST_SIGMAS
        if change.between_boards > _USEFUL_RATIO and not has_jumped:
            evidence.append(change)
    return _log_chance(evidence) < math.log(_RARE_CHANCE)


def _clearest_changes(before: Fingerprint, now: Fingerprint) -> dict[tuple[Trait, str], _Change]:
    """Return one change for each trait of each channel, however many steps measure it."""
    clearest: dict[tuple[Trait, str], _Change] = {}
    for (step, trait), readings in now.items():
        widest = _widest_spread(list(readings.values()), is_shared=trait == "clock")
        for channel, new in readings.items():
            if old := before.get((step, trait), {}).get(channel):
                change = _change(old, new, widest)
                key = trait, WHOLE_BOARD if trait == "clock" else channel
                if key not in clearest or change.between_boards > clearest[key].between_boards:
                    clearest[key] = change
    return clearest


def _change(old: Reading, new: Reading, widest_spread: float) -> _Change:
    # The quieter run sets the tolerance, so that a noisy board does not match every other.
    noise = math.sqrt(2) * min(old.noise, new.noise)
    sigma = math.hypot(noise, new.drift)
    spread = math.sqrt(2) * min(new.spread, widest_spread)
    figures = abs(new.value - old.value), noise, spread, min(old.doubt, new.doubt)
    return _Change(*(each / sigma for each in figures))


def _widest_spread(readings: Sequence[Reading], *, is_shared: bool) -> float:
    """Trimmed boards and locked clocks barely differ: they are ideal, or alike on all channels."""
    values = [each.value for each in readings]
    variance = sum(value**2 for value in values) / len(values)
    if len(values) > 1 and not is_shared:
        mean = sum(values) / len(values)
        variance = min(variance, sum((value - mean) ** 2 for value in values) / (len(values) - 1))
    return _SHOWN_SPREADS * math.sqrt(variance)


def _log_chance(changes: Sequence[_Change]) -> float:
    """Return a bound on the chance that another board would be as close as this, as a logarithm.

    It is the volume of the ball that reaches the changes, times the peak density of the normal
    cloud of boards. Closer agreement than noise allows comes from rounding, and earns nothing.
    """
    if not changes:
        return 0.0
    half = len(changes) / 2
    radius_squared = max(sum(c.size**2 for c in changes), sum(c.noise**2 for c in changes))
    log_volume = half * math.log(math.pi * radius_squared) - math.lgamma(half + 1)
    return log_volume - sum(math.log(math.sqrt(2 * math.pi) * c.between_boards) for c in changes)
