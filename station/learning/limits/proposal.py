"""A whole limits file from the runs of good boards."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from station.config.limits import Limit
from station.errors import InputError
from station.learning.limits.choice import Wanted, choose, has_window, is_identifier, why_unusable
from station.learning.limits.defects import refuse_shared_faults
from station.learning.limits.number_limits import ProposedLimit, number_limits
from station.learning.limits.oddities import oddities
from station.learning.limits.readings import NO_FILTERS, Filters, Readings, RunPopulation
from station.learning.limits.reels import reel_warnings
from station.learning.limits.screening import require_enough
from station.learning.limits.toml_text import limits_text
from station.quantities import Quantity
from station.runs import Run
from station.sequencer.fixed_limits import fixed_names
from station.sequencer.plan import Plan

# Limits from a few boards reject more than their average after an unlucky draw. With the average
# this far below the stated rate, at most this share of draws can exceed it (Markov's inequality).
_AVERAGE_SHARE = 0.05
_HIGHEST_RATE = 0.2
# Limits from fewer boards come with a warning.
_FEW_BOARDS = 20


@dataclass
class ProposedLimits:
    text: str = ""
    """The limits file."""
    limits: list[ProposedLimit] = field(default_factory=list)
    unlimited: list[tuple[str, str, str]] = field(default_factory=list)
    """Each a step, a measurement, and why it has no limit."""
    warnings: list[str] = field(default_factory=list)


def propose_limits(
    plan: Plan,
    runs: Sequence[Run],
    *,
    false_reject_rate: float,
    wanted: Wanted | None = None,
    windows: Mapping[str, str] = MappingProxyType({}),
    ac_coupled: Collection[str] = (),
    filters: Filters = NO_FILTERS,
) -> ProposedLimits:
    """Set limits that at most `false_reject_rate` of new good boards fail, all of them together.

    `runs` are those that `screen_runs` kept. `windows` gives, by step, the file to name.
    `ac_coupled` names AC-coupled channels besides those that the files or a `dc` step show.
    Raise `InputError` if the boards are too few, or share a fault.
    """
    if not 1e-9 <= false_reject_rate <= _HIGHEST_RATE:
        raise InputError(
            f"A false-reject rate of {100 * false_reject_rate:g} % cannot be used. Give one from "
            f"0.0000001 to {100 * _HIGHEST_RATE:g} %, such as 0.3 %."
        )
    require_enough(len(runs))
    population = RunPopulation(plan, runs, filters)
    refuse_shared_faults(population)
    proposal = ProposedLimits(warnings=oddities(population))
    windowed = [step for step, file in windows.items() if file]
    ac_coupled = {*ac_coupled, *population.ac_coupled_channels()}
    numbers = []
    for planned, name, reason in choose(plan, wanted, windowed):
        readings = population.readings(planned, name)
        if reason:
            _leave_out(proposal, readings, reason)
        elif _is_label(readings):
            _limit_label(proposal, readings)
        elif is_identifier(readings) and name not in (wanted or {}).get(readings.step, ()):
            _leave_out(proposal, readings, "it has no unit, and every board has its own")
        elif channels := _usable_channels(proposal, readings, runs, ac_coupled):
            numbers.append((readings, channels))
    tries = sum(len(each.quantity.sides) * len(channels) for each, channels in numbers)
    for readings, channels in numbers:
        chance = _AVERAGE_SHARE * false_reject_rate / tries
        proposal.limits += number_limits(population, readings, channels, chance, ac_coupled)
    proposal.warnings += _warnings(plan, proposal.limits, len(runs), windowed)
    proposal.warnings += reel_warnings(population, [each for each, _ in numbers])
    proposal.limits += _fixed(population)
    steps = [planned.step.name for planned in plan.steps]
    proposal.limits.sort(key=lambda each: steps.index(each.step))
    proposal.text = limits_text(plan, runs, proposal.limits, windows, false_reject_rate)
    return proposal


def _leave_out(
    proposal: ProposedLimits, readings: Readings, reason: str, channels: Sequence[int] = ()
) -> None:
    if 0 < len(channels) < len(readings.channels):
        reason = f"on {', '.join(readings.channels[each] for each in channels)}, {reason}"
    proposal.unlimited.append((readings.step, readings.name, reason))


def _is_label(readings: Readings) -> bool:
    """Return whether it is text, or a number that serves as text, such as a revision."""
    if readings.is_text:
        return True
    return readings.may_be_label and np.ptp(readings.values) == 0


def _limit_label(proposal: ProposedLimits, readings: Readings) -> None:
    by_limit: dict[tuple[str | None, float | None], list[str]] = {}
    for channel, name in enumerate(readings.channels):
        texts = Counter(row[channel] for row in readings.texts)
        if len(texts) > 1 or (readings.is_text and None in texts):
            shown = ", ".join("nothing" if each is None else repr(each) for each in list(texts)[:3])
            reason = f"the boards differ: {shown}{' and more' if len(texts) > 3 else ''}"
            _leave_out(proposal, readings, reason, [channel])
            if len(texts) <= texts.total() / 2:
                proposal.warnings.append(
                    f"{readings.step} {readings.name} has no limit, because {reason}. "
                    "Give it equals or matches, or any will pass"
                )
            continue
        (text,) = texts
        number = float(readings.values[0, channel]) if text is None else None
        by_limit.setdefault((text, number), []).append(name)
    for (text, number), channels in by_limit.items():
        place = readings.step, readings.name, readings.unit, tuple(channels)
        limit = Limit(equals=text, low=number, high=number)
        proposal.limits.append(ProposedLimit(*place, limit, np.empty(0), "the same on every board"))


def _usable_channels(
    proposal: ProposedLimits, readings: Readings, runs: Sequence[Run], ac_coupled: Collection[str]
) -> list[int]:
    warnings = {each for run in runs for each in run.warnings}
    by_reason: dict[str, list[int]] = {}
    for channel in range(len(readings.channels)):
        reason = why_unusable(readings, channel, warnings, ac_coupled)
        by_reason.setdefault(reason, []).append(channel)
    usable = by_reason.pop("", [])
    for reason, channels in by_reason.items():
        _leave_out(proposal, readings, reason, channels)
    return usable


def _fixed(population: RunPopulation) -> Iterator[ProposedLimit]:
    for planned in population.plan.steps:
        for name in fixed_names(planned.step):
            readings = population.readings(planned, name)
            place = readings.step, name, readings.unit, tuple(readings.channels)
            values = readings.values[np.isfinite(readings.values)]
            yield ProposedLimit(*place, Limit(high=0), values, "fixed: no good board has any")


def _warnings(
    plan: Plan, limits: Sequence[ProposedLimit], boards: int, windowed: Sequence[str]
) -> list[str]:
    warnings, generator = [], plan.fixture.generator
    if boards < _FEW_BOARDS:
        warnings.append(
            f"{boards} boards say little about their scatter, so the limits are wide and a bad "
            "board could pass. Test 30 or more"
        )
    quantities = {planned.step.name: planned.quantities for planned in plan.steps}
    limits_distortion = any(quantities[each.step][each.name].distortion_error for each in limits)
    if generator.thd_dbc is None and limits_distortion:
        warnings.append(
            "the limits on distortion hold only for this generator. Give its thd_dbc in the fixture"
        )
    guessed = (each for each in limits if _is_guess(each, quantities[each.step][each.name]))
    warnings += [
        f"{step} {name} is the same on every board, so its limit is only a guess. Set it by hand"
        for step, name in dict.fromkeys((each.step, each.name) for each in guessed)
    ]
    for planned in plan.steps:
        name = planned.step.name
        warnings += [f"{name}: {each}" for each in planned.step.limit_warnings(plan.fixture)]
        if planned.step.takes_window and not has_window(planned, windowed):
            warnings.append(
                f"{name}: it has no golden window, so a part that is a little off will pass. "
                "Make one with `station golden build`, and name it as window"
            )
    return warnings


def _is_guess(proposed: ProposedLimit, quantity: Quantity) -> bool:
    """Return whether a constant's last digit is all that set its limit, and is as large as it.

    A reading of 1 may be a flag, and a reading of 0 A does not show whether 1 A is much.
    """
    is_constant = proposed.values.size > 0 and not np.ptp(proposed.values)
    is_declared = quantity.resolution is not None or quantity.is_count or quantity.least_margin
    return is_constant and not is_declared and proposed.limit.holds(0)
