"""Proposed limits as a short, commented file."""

import textwrap
from collections.abc import Mapping, Sequence

import tomlkit

from station.config.limits import Limit
from station.learning.limits.number_limits import ProposedLimit
from station.population.reels import Tolerance
from station.runs import Run
from station.sequencer.plan import Plan, PlannedStep

_WIDTH = 100
_MOST_LOTS = 3

_Line = tuple[str, str]
"""A key with its value, and the comment."""


def limits_text(
    plan: Plan,
    runs: Sequence[Run],
    limits: Sequence[ProposedLimit],
    windows: Mapping[str, str],
    false_reject_rate: float,
) -> str:
    has_stars = any(each.from_data_sheet for each in limits)
    lines = _header(runs, false_reject_rate, has_stars, plan.fixture.board.tolerance)
    for planned in plan.steps:
        own = [each for each in limits if each.step == planned.step.name]
        for path, rows in _tables(planned, own, windows.get(planned.step.name)).items():
            if rows:
                lines += ["", f"[{'.'.join(map(_key, path))}]", *_aligned(rows)]
    return "\n".join(lines) + "\n"


def _header(
    runs: Sequence[Run], false_reject_rate: float, has_stars: bool, tolerance: Tolerance | None
) -> list[str]:
    lots = list(dict.fromkeys(run.lot for run in runs if run.lot))
    of_lots = f" of {len(lots)} lots" if lots else ""
    if 0 < len(lots) <= _MOST_LOTS:
        of_lots = f" of lot{'s' if len(lots) > 1 else ''} {', '.join(lots)}"
    kind = "good virtual" if any(run.virtual for run in runs) else "good"
    words = (
        f"Learned from {len(runs)} {kind} boards{of_lots} ({runs[0].serial} to {runs[-1].serial}), "
        f"the last tested on {max(run.started_at for run in runs):%Y-%m-%d}. Together these limits "
        f"fail at most {100 * false_reject_rate:.3g} % of boards like those."
    )
    if tolerance:
        words += f" They leave room for other reels of {tolerance}."
    if has_stars:
        words += " A * marks a limit to replace with the data sheet's."
    printable = "".join(each if each.isprintable() else " " for each in words)
    return [f"# {line}" for line in textwrap.wrap(printable, _WIDTH - 2)]


def _tables(
    planned: PlannedStep, limits: Sequence[ProposedLimit], window: str | None
) -> dict[tuple[str, ...], list[_Line]]:
    """The largest group of channels gives the step's limit, and the others override it."""
    step = planned.step.name
    shared: list[_Line] = [] if window is None else [(f"window = {_string(window)}", "")]
    by_channel: dict[str, list[_Line]] = {channel: [] for channel in planned.limits}
    for name in dict.fromkeys(each.name for each in limits):
        groups = [each for each in limits if each.name == name]
        largest = None
        # A channel cannot be excused from the step's limit, so there is none unless all have one.
        if sum(len(each.channels) for each in groups) == len(by_channel):
            largest = max(groups, key=lambda each: len(each.channels))
            shared.append(_line(largest))
        for group in groups:
            if largest is None or group.limit != largest.limit:
                for channel in group.channels:
                    by_channel[channel].append(_line(group))
    return {(step,): shared} | {(step, "channels", key): rows for key, rows in by_channel.items()}


def _line(proposed: ProposedLimit) -> _Line:
    star = "* " if proposed.from_data_sheet else ""
    return f"{_key(proposed.name)} = {_inline(proposed.limit)}", star + proposed.basis


def _inline(limit: Limit) -> str:
    pairs = (
        f"{key} = {_string(value) if isinstance(value, str) else _number(value)}"
        for key, value in limit.model_dump(exclude_none=True).items()
    )
    return f"{{ {', '.join(pairs)} }}"


def _number(value: float) -> str:
    return str(int(value)) if value % 1 == 0 and abs(value) < 1e9 else f"{value:.15g}"


def _aligned(rows: Sequence[_Line]) -> list[str]:
    width = max((len(entry) for entry, comment in rows if comment), default=0)
    return [f"{entry:{width}}  # {comment}" if comment else entry for entry, comment in rows]


def _key(name: str) -> str:
    return tomlkit.key(name).as_string()


def _string(text: str) -> str:
    return tomlkit.string(text).as_string()
