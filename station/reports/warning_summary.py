"""A run's warnings in few lines, for a terminal, the operator's page and the board's report."""

import re
from collections.abc import Iterable

from station.doubts import Doubt, as_doubt
from station.reports.wording import natural_order

_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?)(?!\w|\.\d)")
_LISTED_STEPS = 4


def summarise_warnings(warnings: Iterable[str]) -> list[str]:
    """Return each warning once, after all the steps and channels that have it.

    Warnings that differ only in their figures are one, with the range of each figure.
    """
    groups: dict[str | tuple[str, ...], list[Doubt]] = {}
    for warning in map(as_doubt, warnings):
        if warning.step:
            groups.setdefault(tuple(_NUMBER.split(warning.words)[::2]), []).append(warning)
        else:
            groups[warning] = []
    return [
        key if isinstance(key, str) else f"{_places(group)}: {_text(group)}"
        for key, group in groups.items()
    ]


def _places(group: list[Doubt]) -> str:
    channels_by_step: dict[str, set[str]] = {}
    for each in group:
        channels_by_step.setdefault(each.step, set()).update(each.channels)
    steps_by_channels: dict[str, list[str]] = {}
    for step, own in channels_by_step.items():
        in_order = sorted(own, key=natural_order)
        steps_by_channels.setdefault(", ".join(in_order), []).append(step)
    return "; ".join(
        f"{_steps(steps)} {channels}".rstrip() for channels, steps in steps_by_channels.items()
    )


def _steps(names: list[str]) -> str:
    if len(names) > _LISTED_STEPS:
        names = [*names[: _LISTED_STEPS - 1], f"{len(names) - _LISTED_STEPS + 1} more steps"]
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def _text(group: list[Doubt]) -> str:
    parts = []
    for alike in zip(*(_NUMBER.split(each.words) for each in group), strict=True):
        if len(set(alike)) == 1:
            parts.append(alike[0])
        else:
            parts.append(f"{min(alike, key=float)} to {max(alike, key=float)}")
    return "".join(parts)
