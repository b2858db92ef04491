"""The limits file: what is acceptable."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import Any, Self

from pydantic import NonNegativeFloat, model_validator

from station.config.model import Model, Pattern, parse_toml, refusal, validated
from station.config.patterns import UserPattern
from station.errors import suggest
from station.runs import Document


class Limit(Model):
    """A range for a number, or what a text must be.

    Both ends of a range are inclusive. A value beyond a marginal limit passes, but is marked.
    """

    low: float | None = None
    marginal_low: float | None = None
    marginal_high: float | None = None
    high: float | None = None
    equals: str | None = None
    matches: Pattern | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        given = [(key, value) for key, value in self if value is not None]
        if self.is_for_text:
            if len(given) > 1:
                raise ValueError("a limit on text has equals or matches, and no other key")
            return self
        if self.low is None and self.high is None:
            raise ValueError(
                "a limit needs low, high or both, or nominal and a tolerance, "
                "or for text, equals or matches"
            )
        for (lower_key, lower), (upper_key, upper) in pairwise(given):
            if lower > upper:
                raise ValueError(
                    f"{lower_key} ({lower:g}) is above {upper_key} ({upper:g}). Correct one of them"
                )
        return self

    @property
    def is_for_text(self) -> bool:
        return self.equals is not None or self.matches is not None

    @property
    def text_rule(self) -> str:
        return (
            f"must be {self.equals!r}" if self.matches is None else f"must match '{self.matches}'"
        )

    def holds_text(self, text: str) -> bool:
        """A pattern must match the whole text, unless its own ^ or $ says otherwise."""
        if self.matches is None:
            return text == self.equals
        anchored = self.matches.startswith("^") or self.matches.endswith("$")
        return bool(UserPattern(self.matches).search(text, whole=not anchored))

    def holds(self, value: float) -> bool:
        return _between(self.low, value, self.high)

    def splits(self, low: float, high: float) -> bool:
        """Return whether some values from `low` to `high` pass and some fail."""
        if self.holds(low) and self.holds(high):
            return False
        return (self.low is None or self.low <= high) and (self.high is None or low <= self.high)

    def is_marginal(self, value: float, uncertainty: float = 0.0) -> bool:
        """Return whether a value passes, but is past a marginal limit or too close to be sure."""
        is_sure = self.holds(value - uncertainty) and self.holds(value + uncertainty)
        is_clear = _between(self.marginal_low, value, self.marginal_high)
        return self.holds(value) and not (is_sure and is_clear)


class NominalLimit(Model):
    """Another way to write `low` and `high`."""

    nominal: float
    tolerance: NonNegativeFloat | None = None
    tolerance_pct: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _has_one_width(self) -> Self:
        if (self.tolerance is None) == (self.tolerance_pct is None):
            raise ValueError("nominal needs either tolerance or tolerance_pct, and not both")
        if self.tolerance is None and not self.nominal:
            raise ValueError("a percentage of a nominal 0 is no range. Give tolerance")
        return self

    def ends(self) -> dict[str, float]:
        # In binary, 0.12 - 0.02 falls short of 0.1.
        nominal, tolerance, pct = (Decimal(str(value or 0)) for _, value in self)
        either_way = tolerance + abs(nominal) * pct / 100
        return {"low": float(nominal - either_way), "high": float(nominal + either_way)}


ChannelLimits = dict[str, dict[str, Limit]]
"""By channel, then measurement."""


@dataclass(frozen=True)
class Limitable:
    """What one step's table may set limits on."""

    measurements: Collection[str]
    texts: Collection[str]
    """Those of the measurements that may be text."""
    channels: Sequence[str]


class LimitsFile:
    """A table for each step. `steps` describes every table that may appear."""

    def __init__(self, document: Document, steps: Mapping[str, Limitable]) -> None:
        self.document, self._steps = document, steps
        self._tables = parse_toml(document)
        self._check_keys(self._tables, steps, "step in the sequence")
        for step, table in self._tables.items():
            names = steps[step].measurements
            self._check_keys(table, [*names, "channels", "window"], "measurement", step)
            by_channel = table.get("channels", {})
            self._check_keys(by_channel, steps[step].channels, "channel", step, "channels")
            for channel, limits in by_channel.items():
                self._check_keys(limits, names, "measurement", step, "channels", channel)

    def limits(self, names: Sequence[str]) -> ChannelLimits:
        """Merge the tables `names`. A later table, and then a channel, overrides key by key."""
        return {each: self._merged(names, each) for each in self._steps[names[0]].channels}

    def window_file(self, names: Sequence[str]) -> str | None:
        """Return the `window` of the last of these tables that has one. An empty one is off."""
        file = None
        for name in names:
            file = self._tables.get(name, {}).get("window", file)
            if not isinstance(file, str | None):
                raise refusal(self.document, [name, "window"], "must be a file name, in quotes")
        return file

    def _merged(self, names: Sequence[str], channel: str) -> dict[str, Limit]:
        tables = [([name], self._tables.get(name, {})) for name in names]
        tables += [
            ([*place, "channels", channel], table.get("channels", {}).get(channel, {}))
            for place, table in tables
        ]
        merged: dict[str, Limit] = {}
        written: dict[str, Any] = {}
        for place, table in tables:
            for quantity, bounds in table.items():
                if quantity in ("channels", "window"):
                    continue
                if quantity in merged and isinstance(bounds, dict):
                    bounds = _inherited(merged[quantity], written[quantity], bounds) | bounds
                merged[quantity], written[quantity] = self._limit(bounds, *place, quantity), bounds
                if merged[quantity].is_for_text and quantity not in self._steps[names[0]].texts:
                    raise refusal(
                        self.document, [*place, quantity], "this is a number. Give low or high"
                    )
        return merged

    def _limit(self, bounds: Any, *place: str) -> Limit:
        if isinstance(bounds, dict) and bounds.keys() & NominalLimit.model_fields:
            if clash := sorted(bounds.keys() & {"low", "high", "equals", "matches"}):
                problem = f"give either {clash[0]} or nominal and a tolerance, and not both"
                raise refusal(self.document, place, problem)
            rest = {key: bounds[key] for key in bounds if key in Limit.model_fields}
            own = {key: bounds[key] for key in bounds if key not in rest}
            bounds = rest | validated(NominalLimit, own, self.document, *place).ends()
        return validated(Limit, bounds, self.document, *place)

    def _check_keys(self, table: Any, known: Iterable[str], kind: str, *place: str) -> None:
        if not isinstance(table, dict):
            raise refusal(self.document, place, f"must be a table: [{'.'.join(place)}]")
        for key in table:
            if key not in known:
                problem = f"there is no {kind} called '{key}'. {suggest(key, known)}"
                raise refusal(self.document, [*place, key], problem)


def _inherited(limit: Limit, written: dict[str, Any], override: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of an earlier limit that still hold, in the form that `override` uses."""
    if override.keys() & {"low", "high"}:
        return limit.model_dump(exclude_none=True)
    replaced = {"low", "high"} if override.keys() & NominalLimit.model_fields else set()
    if override.keys() & (widths := {"tolerance", "tolerance_pct"}):
        replaced |= widths
    return {key: value for key, value in written.items() if key not in replaced}


def _between(low: float | None, value: float, high: float | None) -> bool:
    return (low is None or low <= value) and (high is None or value <= high)
