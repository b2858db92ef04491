"""Which measurements get a learned limit, and why the others get none."""

from collections.abc import Collection, Mapping

import numpy as np

from station.analysis.linearity import MISFIT
from station.errors import InputError, suggest
from station.quality.limits.gains import is_dc_gain
from station.quality.limits.readings import Readings
from station.runs import UID
from station.sequencer.fixed_limits import fixed_names
from station.sequencer.plan import Plan, PlannedStep

Wanted = Mapping[str, Collection[str]]
"""By step name, the measurements to limit. A step that is absent gets the default."""

_OF_THE_TEST = "it describes the test, and not the board"
_IN_THE_WINDOW = "the window judges it"
_LEFT_OUT = {
    "enob_bits": "it follows from sinad_db",
    "fall_time_s": "it follows from rise_time_s",
    "slew_rate_per_s": "it follows from the levels and rise_time_s",
    "settling_time_s": "it jumps when a ring just leaves the band",
    "duty_pct": "it is the generator's",
    "repeatability_rms": "it depends on where the samples fall on the edge",
    "codes_exercised": "it depends on the generator's level, and missing_codes is limited",
    "dnl_uncertainty_lsb": _OF_THE_TEST,
    "inl_uncertainty_lsb": _OF_THE_TEST,
    "inl_min_ppm": "inl_min_lsb is the same figure",
    "inl_max_ppm": "inl_max_lsb is the same figure",
    "best_fit_inl_min_lsb": "inl_min_lsb judges the same curve",
    "best_fit_inl_max_lsb": "inl_max_lsb judges the same curve",
}
_NEVER = {
    UID: "every board has its own",
    "answer": "the operator's answer needs no limit",
}


def choose(
    plan: Plan, wanted: Wanted | None, windowed: Collection[str] = ()
) -> list[tuple[PlannedStep, str, str]]:
    """Return the step and name of each measurement that is not fixed, and why it gets no limit.

    The reason is empty if it gets one.
    """
    wanted = wanted or {}
    _check(plan, wanted)
    chosen = []
    for planned in plan.steps:
        step = planned.step
        asked = wanted.get(step.name, wanted.get(table_name(planned)))
        limited = {name for own in planned.limits.values() for name in own}
        named = {*limited, *(asked or ())}
        optional = [name for name in step.optional_units() if name in named]
        chosen += [(planned, n, _IN_THE_WINDOW) for n in step.window_measurements if n in named]
        for name in (*step.measurement_units(), *optional):
            if name in fixed_names(step):
                continue
            reason = _NEVER.get(name, "")
            if not reason and asked is not None:
                reason = "" if name in asked else "not asked for"
            elif not reason and name not in limited:
                reason = _default_reason(plan, planned, name, windowed)
            chosen.append((planned, name, reason))
    return chosen


def table_name(planned: PlannedStep) -> str:
    """Return the name in the sequence, which the points of a sweep share."""
    return planned.step.name.partition("@")[0]


def has_window(planned: PlannedStep, windowed: Collection[str]) -> bool:
    return planned.step.name in windowed or table_name(planned) in windowed


def why_unusable(
    readings: Readings, channel: int, warnings: Collection[str], ac_coupled: Collection[str]
) -> str:
    """Return why a limit on this channel would stop good boards, or "" if none would."""
    values = readings.values[:, channel]
    if absent := int(np.isnan(values).sum()):
        return (
            f"{absent} of {len(values)} good boards have no value: {readings.why_absent(channel)}"
        )
    if is_dc_gain(readings) and readings.channels[channel] in ac_coupled:
        return "DC does not get through, as behind a coupling capacitor"
    if any(each.startswith(f"{readings.step} ") and MISFIT in each for each in warnings):
        return "some good boards do not fit the model, which would be an ERROR. Use a histogram"
    return ""


def is_identifier(readings: Readings) -> bool:
    """Return whether a reply holds a whole number with no unit that differs on every board."""
    if not readings.may_be_label:
        return False
    values = readings.values
    return bool((values % 1 == 0).all() and len(np.unique(values)) == values.size)


def _default_reason(plan: Plan, planned: PlannedStep, name: str, windowed: Collection[str]) -> str:
    if _only_records(plan, planned):
        return "the step is record_only"
    if name in ("clock_error_ppm", "period_samples"):
        return _clock_reason(plan, planned, name)
    if planned.step.takes_window and has_window(planned, windowed) and name != "skew_s":
        return _IN_THE_WINDOW
    if name == "skew_s" and len(planned.limits) == 1:
        return "one channel has no skew"
    return _LEFT_OUT.get(name, "")


def _only_records(plan: Plan, planned: PlannedStep) -> bool:
    tables = {each.get("name", each["test"]): each for each in plan.sequence.steps}
    return bool(tables[table_name(planned)].get("record_only"))


def _clock_reason(plan: Plan, planned: PlannedStep, name: str) -> str:
    """Limit the board's clock only once: in the first sine step, or else in the first pulse."""
    first, first_name = next(
        (each, figure)
        for figure in ("clock_error_ppm", "period_samples")
        for each in plan.steps
        if figure in each.step.measurement_units() and not _only_records(plan, each)
    )
    is_first = first is planned and first_name == name
    return "" if is_first else f"the {first.step.name} step judges the clock"


def _check(plan: Plan, wanted: Wanted) -> None:
    steps = {key: each.step for each in plan.steps for key in (table_name(each), each.step.name)}
    for key, names in wanted.items():
        if key not in steps:
            raise InputError(f"The sequence has no step called '{key}'. {suggest(key, steps)}")
        step = steps[key]
        known = [*step.measurement_units(), *step.optional_units(), *fixed_names(step)]
        for name in names:
            if name not in (*known, *step.window_measurements):
                raise InputError(
                    f"The {key} step does not measure '{name}'. {suggest(name, known)}"
                )
