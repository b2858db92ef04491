"""Set apart the boards that are not like the rest, before limits are learned from them."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from station.analysis.records import Floats, Mask
from station.errors import InputError
from station.learning.limits.choice import Wanted, choose
from station.learning.limits.defects import defects_of, refuse_shared_faults
from station.learning.limits.ranges import predicted_ranges
from station.learning.limits.readings import NO_FILTERS, Filters, Readings, RunPopulation
from station.learning.limits.reels import for_other_reels
from station.population.prediction import FEWEST_BOARDS
from station.population.reels import (
    USUAL_TOLERANCE,
    Tolerance,
    both_clusters,
    largest_cluster,
    of_other_reels,
)
from station.population.same_board import lack_spread
from station.population.screening import (
    WRONG_EXCLUSION,
    forward_search,
    sigmas_from_median,
    typical_boards,
)
from station.runs import UID, Run
from station.sequencer.plan import Plan
from station.sequencer.same_board import fingerprint, is_repeat

# If more than this share of the boards stands apart, they are taken for a second population. It
# lets a lot of five lose one.
_MOST_APART_SHARE = 0.2
# The three-sigma rule. No limit is this narrow, so only a board beyond it has to be tried.
_SUSPECT_SIGMAS = 3.0
_REASONS_SHOWN = 3


@dataclass
class Screening:
    kept: list[Run]
    apart: dict[str, str]
    """By serial number, why the board is left out."""


def screen_runs(
    plan: Plan, runs: Sequence[Run], wanted: Wanted | None = None, filters: Filters = NO_FILTERS
) -> Screening:
    """Divide `runs`, one for each board, into those to learn from and those to set apart.

    Raise `InputError` if the boards are too few, share a fault or are all one board, or if many
    stand apart.
    """
    require_enough(len(runs))
    apart = {run.serial: found[0] for run in runs if (found := defects_of(plan, run))}
    refuse_shared_faults(RunPopulation(plan, runs))
    _require_different_boards(plan, runs)
    for run in filter(is_repeat, runs):
        apart.setdefault(run.serial, "it measures as the board before it, which was not changed")

    sound = RunPopulation(plan, [run for run in runs if run.serial not in apart], filters)
    if len(sound.runs) >= FEWEST_BOARDS:
        apart |= _outliers(sound, wanted)
    apart = {run.serial: apart[run.serial] for run in runs if run.serial in apart}
    if len(apart) > _MOST_APART_SHARE * len(runs):
        shown = (f"  {serial}: {why}\n" for serial, why in list(apart.items())[:_REASONS_SHOWN])
        raise InputError(
            f"{len(apart)} of {len(runs)} boards stand apart, which is too many to be chance. "
            f"The first are:\n{''.join(shown)}"
            f"{both_clusters([run.serial for run in runs], apart)}\n"
            "Check that all are good boards of one design, and the fixture's contacts. "
            "Then learn from the good ones alone."
        )
    require_enough(len(runs) - len(apart))
    return Screening([run for run in runs if run.serial not in apart], apart)


def require_enough(boards: int) -> None:
    if boards < FEWEST_BOARDS:
        raise InputError(
            f"Limits need at least {FEWEST_BOARDS} good boards, and 30 are better, but there "
            f"{'is' if boards == 1 else 'are'} {boards}. Test more."
        )


def _require_different_boards(plan: Plan, runs: Sequence[Run]) -> None:
    """Refuse a lot that is one board or a few, tested again and again under other names."""
    uids = {each.text for run in runs for each in run.measurements if each.name == UID}
    if len(uids) > len(runs) / 2:
        return
    # The repeats that the station has noticed will be set apart, and do no harm if they are few.
    others = [fingerprint(plan.steps, run, traces={}) for run in runs if not is_repeat(run)]
    if len(others) < len(runs) / 2 or lack_spread(others):
        raise InputError(
            f"Many of the {len(runs)} boards differ no more than one board does from test to test, "
            "so limits from them would fail other boards. Check that the board in the fixture "
            "was changed each time, and test them again."
        )


def _outliers(population: RunPopulation, wanted: Wanted | None) -> dict[str, str]:
    """Return, by serial number, the worst way in which each odd board stands apart."""
    plan, runs = population.plan, population.runs
    # Screen on the default measurements too, since a board that is odd in any of them is suspect.
    choices = (*choose(plan, wanted), *choose(plan, None))
    limited = (population.readings(each, name) for each, name, left_out in choices if not left_out)
    columns = list(dict.fromkeys(limited))
    tries = sum(len(each.quantity.sides) * each.values.size for each in columns)
    worst: dict[int, tuple[float, str]] = {}
    ac_coupled = population.ac_coupled_channels()
    for readings in columns:
        # What such a channel shows of a DC step depends on the timing, and not on the board.
        skipped = ac_coupled if readings.quantity.needs_dc else ()
        odd_values = _odd_values(population, readings, WRONG_EXCLUSION / tries, skipped)
        for board, excess, reason in (*_odd_labels(readings), *odd_values):
            worst[board] = max(worst.get(board, (0.0, "")), (excess, reason))
    return {runs[board].serial: reason for board, (_, reason) in worst.items()}


def _odd_labels(readings: Readings) -> Iterator[tuple[int, float, str]]:
    """Yield the boards whose firmware, say, is not that of nearly all the others."""
    if not readings.may_be_label:
        return
    for channel in range(len(readings.channels)):
        texts = [row[channel] for row in readings.texts]
        ((usual, count),) = Counter(texts).most_common(1)
        if usual is not None and count >= (1 - _MOST_APART_SHARE) * len(texts):
            for board, text in enumerate(texts):
                if text not in (usual, None):
                    reason = f"its {readings.name} is {text!r}, and the others have {usual!r}"
                    yield board, np.inf, reason


def _odd_values(
    population: RunPopulation, readings: Readings, chance: float, skipped: Collection[str]
) -> Iterator[tuple[int, float, str]]:
    """Yield each board that lies outside the limits of the others, with how far and why."""
    quantity, values = readings.quantity, readings.values
    channels = [
        channel
        for channel, name in enumerate(readings.channels)
        if name in readings.medians and name not in skipped
    ]
    boards = np.flatnonzero(np.isfinite(values[:, channels]).all(axis=1))
    if not channels or readings.is_text or len(boards) < FEWEST_BOARDS:
        return
    linear = quantity.to_linear(values[boards])
    centres = np.zeros(linear.shape[1])

    def ratios_of_others(core: Mask, tolerance: Tolerance | None = None) -> Floats:
        """Return each deviation over the room on that side, and note the centres."""
        ratios = np.zeros_like(linear[~core])
        for predicted in predicted_ranges(readings, channels, chance, boards[core]):
            each = for_other_reels(population, readings, predicted, tolerance)
            centres[each.channels], centre = each.centre, quantity.to_linear(each.centre)
            deviations = linear[~core][:, each.channels] - centre
            by_side = [
                deviations / (quantity.to_linear(end) - centre) for end in each.ends.values()
            ]
            ratios[:, each.channels] = np.max(by_side, axis=0)
        return ratios

    # The median of two equal clusters belongs to neither, and would pass both as typical.
    typical = largest_cluster(linear[:, channels])
    sigmas = sigmas_from_median(linear[typical][:, channels])
    typical[typical] = typical_boards(sigmas, FEWEST_BOARDS - 1) | (sigmas <= _SUSPECT_SIGMAS)
    good = forward_search(typical, lambda core: ratios_of_others(core).max(axis=1))
    if good.all():
        return
    declared, ratios = population.plan.fixture.board.tolerance, ratios_of_others(good)
    within = ratios_of_others(good, declared or USUAL_TOLERANCE).max(axis=1) <= 1
    is_odd = ~of_other_reels(ratios[:, channels], within, declared)
    for board, own in zip(boards[~good][is_odd].tolist(), ratios[is_odd], strict=True):
        worst = int(own.argmax())
        yield board, float(own[worst]), _reason(readings, board, worst, centres[worst])


def _reason(readings: Readings, board: int, channel: int, usual: float) -> str:
    where = "" if readings.planned.step.measures_board else f" on {readings.channels[channel]}"
    value = f"{readings.values[board, channel]:.5g} {readings.unit}".rstrip()
    return f"{readings.step} {readings.name}{where} is {value}, and the others are near {usual:.4g}"
