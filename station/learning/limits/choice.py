"""Which measurements get a learned limit, and why the others get none."""

from collections.abc import Collection, Mapping

import numpy as np

from station.doubts import as_doubt
from station.learning.limits.readings import Readings
from station.sequencer.plan import Plan, PlannedStep

Wanted = Mapping[str, Collection[str]]
"""By step name, the measurements to limit. A step that is absent gets the default."""

_IN_THE_WINDOW = "the window judges it"


def choose(
    plan: Plan, wanted: Wanted | None, windowed: Collection[str] = ()
) -> list[tuple[PlannedStep, str, str]]:
    """Return the step and name of each measurement that is not fixed, and why it gets no limit.

    The reason is empty if it gets one.
    """
    wanted = wanted or {}
    chosen = []
    for planned in plan.steps:
        step = planned.step
        asked = wanted.get(step.name, wanted.get(planned.table_name))
        limited = {name for own in planned.limits.values() for name in own}
        named = {*limited, *(asked or ())}
        optional = [name for name in step.optional_quantities() if name in named]
        chosen += [(planned, n, _IN_THE_WINDOW) for n in step.window_measurements if n in named]
        for name in (*step.measured_quantities(), *optional):
            quantity, reason = planned.quantities[name], ""
            if quantity.defect:
                continue
            if quantity.needs_no_limit:
                reason = quantity.unlimited_because
            elif asked is not None:
                reason = "" if name in asked else "not asked for"
            elif name not in limited:
                reason = _default_reason(plan, planned, name, windowed)
            chosen.append((planned, name, reason))
    return chosen


def has_window(planned: PlannedStep, windowed: Collection[str]) -> bool:
    return planned.step.name in windowed or planned.table_name in windowed


def why_unusable(
    readings: Readings, channel: int, warnings: Collection[str], ac_coupled: Collection[str]
) -> str:
    """Return why a limit on this channel would stop good boards, or "" if none would."""
    values = readings.values[:, channel]
    if absent := int(np.isnan(values).sum()):
        return (
            f"{absent} of {len(values)} good boards have no value: {readings.why_absent(channel)}"
        )
    if readings.quantity.needs_dc and readings.channels[channel] in ac_coupled:
        return "DC does not get through, as behind a coupling capacitor"
    if any((each.step, each.kind) == (readings.step, "misfit") for each in map(as_doubt, warnings)):
        return "some good boards do not fit the model, which would be an ERROR. Use a histogram"
    return ""


def is_identifier(readings: Readings) -> bool:
    """Return whether a reply holds a whole number with no unit that differs on every board."""
    if not readings.may_be_label:
        return False
    values = readings.values
    return bool((values % 1 == 0).all() and len(np.unique(values)) == values.size)


def _default_reason(plan: Plan, planned: PlannedStep, name: str, windowed: Collection[str]) -> str:
    quantity = planned.quantities[name]
    if planned.record_only:
        return "the step is record_only"
    if quantity.is_clock:
        return _clock_reason(plan, planned)
    if quantity.compares_channels:
        return "it needs a second channel" if len(planned.limits) == 1 else ""
    if planned.step.takes_window and has_window(planned, windowed):
        return _IN_THE_WINDOW
    return quantity.unlimited_because


def _clock_reason(plan: Plan, planned: PlannedStep) -> str:
    """Limit the board's clock only once: in the first step that reads it in ppm, if any does."""
    clocks = [
        (quantity.unit != "ppm", each)
        for each in plan.steps
        for quantity in each.quantities.values()
        if quantity.is_clock and not each.record_only
    ]
    _, first = min(clocks, key=lambda pair: pair[0])
    return "" if first is planned else f"the {first.step.name} step judges the clock"
