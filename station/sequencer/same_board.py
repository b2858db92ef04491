"""Noticing from its measurements that the board in the fixture was not changed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from station.runs import Run, Traces
from station.sequencer.fingerprint import Fingerprint, Reading, Trait, fingerprint
from station.sequencer.plan import PlannedStep
from station.store import Store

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


def same_board_warnings(
    steps: Sequence[PlannedStep], run: Run, traces: Traces, store: Store
) -> list[str]:
    """Return a warning if a run measures as the board that was in its site before."""
    now = fingerprint(steps, run, traces)
    earlier = store.previous_board(run) if now else None
    if earlier is None or (run.uid and earlier.uid and run.uid != earlier.uid):
        return []
    if not is_one_board(fingerprint(steps, earlier, store.traces(earlier.run_id)), now):
        return []
    return [
        f"{run.serial} measures as the same board as {earlier.serial}, which was tested before "
        f"it. Check that the board was changed, put {run.serial} in the fixture and test it again"
    ]


def is_one_board(before: Fingerprint, now: Fingerprint) -> bool:
    """Return whether nothing has moved, and two boards would hardly ever agree so closely."""
    # Several steps may measure one trait, which is still only one piece of evidence.
    best: dict[tuple[Trait, str], _Change] = {}
    for (step, trait), readings in now.items():
        widest = _widest_spread(list(readings.values()), is_shared=trait == "clock")
        for channel, new in readings.items():
            if not (old := before.get((step, trait), {}).get(channel)):
                continue
            change = _change(old, new, widest)
            if change.size > _FARTHEST_SIGMAS:
                if abs(new.value - old.value) > _FARTHEST_SIGMAS * min(old.doubt, new.doubt):
                    return False
                # An RC oscillator's jump must not hide what the channels show.
                if trait == "clock":
                    continue
            key = trait, "" if trait == "clock" else channel
            if key not in best or change.between_boards > best[key].between_boards:
                best[key] = change
    useful = [each for each in best.values() if each.between_boards > _USEFUL_RATIO]
    return _log_chance(useful) < math.log(_RARE_CHANCE)


def _change(old: Reading, new: Reading, widest_spread: float) -> _Change:
    # The quieter run sets the tolerance, so that a noisy board does not match every other.
    noise = math.sqrt(2) * min(old.noise, new.noise)
    sigma = math.hypot(noise, new.drift)
    spread = math.sqrt(2) * min(new.spread, widest_spread)
    return _Change(abs(new.value - old.value) / sigma, noise / sigma, spread / sigma)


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
