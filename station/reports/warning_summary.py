"""A run's warnings in few lines, for a terminal, the operator's page and the board's report."""

from collections.abc import Iterable
from typing import get_args

from station.doubts import Doubt, Flag, as_doubt
from station.reports.wording import natural_order
from station.text import first_few

# Each of these kinds means one thing, so that one channel's words can stand for the others'.
_ALIKE_KINDS = {*get_args(Flag), "few-samples", "unreached"}
_LISTED_STEPS = 4


def summarise_warnings(warnings: Iterable[str]) -> list[str]:
    """Return each warning once, after all the steps and channels that have it.

    Where channels have one flaw with figures of their own, the first is given as an example.
    """
    groups: list[list[Doubt]] = []
    for warning in map(as_doubt, warnings):
        if group := next((each for each in groups if _belongs(warning, each)), None):
            group.append(warning)
        else:
            groups.append([warning])
    return [f"{_places(each)}: {_text(each)}" if each[0].step else each[0] for each in groups]


def _belongs(warning: Doubt, group: list[Doubt]) -> bool:
    first = group[0]
    if not (warning.step and first.step):
        return warning == first
    # Two warnings about one record say two things.
    shares_record = any(
        each.step == warning.step and {*each.channels} & {*warning.channels} for each in group
    )
    is_alike = warning.kind == first.kind and warning.kind in _ALIKE_KINDS
    return warning.words == first.words or (is_alike and not shares_record)


def _text(group: list[Doubt]) -> str:
    same = [each for each in group if each.words == group[0].words]
    return group[0].words if same == group else f"{group[0].words} (as on {_places(same)})"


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
        return f"{first_few(names, _LISTED_STEPS - 1)} steps"
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
