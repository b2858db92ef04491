"""Name the channels of a file, choose those that are wanted, and cut them into their records."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from station.captures.model import Channel, Trace
from station.captures.units import split_label, symbol
from station.errors import InputError, suggest
from station.text import first_few

_RECORD = re.compile(r"(.*)#[0-9]+")
_LISTED = 6


def select(traces: list[Trace], wanted: Sequence[str], warnings: list[str]) -> list[Trace]:
    """Give each channel a name of its own, and return those that are wanted."""
    named: dict[str, Trace] = {}
    aliases: dict[str, str] = {}
    for index, trace in enumerate(traces):
        stem, unit = split_label(trace.label)
        name = stem = stem or f"ch{index}"
        copy = 1
        while name in named:
            copy += 1
            name = f"{stem}_{copy}"
        named[name] = replace(trace, label=name, unit=symbol(unit or trace.unit))
        aliases.setdefault(trace.label or name, name)
        if trace.alias:
            aliases.setdefault(trace.alias, name)
    names = [_resolve(name, named, aliases) for name in wanted] or _by_default(named, warnings)
    for name in names:
        if problem := named[name].problem:
            raise InputError(problem)
    return [named[name] for name in dict.fromkeys(names)]


def _resolve(name: str, named: dict[str, Trace], aliases: dict[str, str]) -> str:
    if name in named or name in aliases:
        return name if name in named else aliases[name]
    match = _RECORD.fullmatch(name)
    if match and match[1] in named and name in _record_names(named[match[1]]):
        return match[1]
    near = [known for known in named if known.lower() == name.lower()]
    hint = f"Did you mean '{near[0]}'?" if near else suggest(name, named)
    raise InputError(f"there is no channel '{name}'. {hint}")


def _by_default(named: dict[str, Trace], warnings: list[str]) -> list[str]:
    names = [name for name, trace in named.items() if not trace.aside]
    if not names:
        # The reason why one of them cannot be read is then the error.
        return [name for name, trace in named.items() if trace.problem] or list(named)
    if unread := [name for name, trace in named.items() if trace.aside and trace.problem]:
        warnings.append(f"{first_few(unread, _LISTED)}: left out, as these are not codes.")
    return names


def _record_names(trace: Trace) -> list[str]:
    if not trace.record_starts:
        return [trace.label]
    return [f"{trace.label}#{number + 1}" for number in range(len(trace.record_starts) + 1)]


def as_channels(traces: list[Trace], wanted: Sequence[str], warnings: list[str]) -> list[Channel]:
    """Return a channel for each record of each trace, or for the records that are named."""
    channels = []
    for trace in traces:
        names = _record_names(trace)
        records = dict(zip(names, np.split(trace.samples, trace.record_starts), strict=True))
        chosen = [name for name in names if name in wanted and trace.label not in wanted] or names
        if len(chosen) > 1:
            warnings.append(f"The capture has {len(names)} windows, each a record of its own.")
        channels += [Channel(name, records[name], trace.unit, trace.counts) for name in chosen]
    return channels
