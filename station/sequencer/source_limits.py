"""Where the generator's own level errors, distortion and noise could decide a verdict."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from station.config.limits import Limit
from station.doubts import Doubt
from station.quantities import Quantity, amplitude_ratio
from station.source import Source
from station.steps.base import close_call

# An impurity that is 10 dB below a limit is not allowed to put a failure in doubt.
_NEGLIGIBLE = amplitude_ratio(-10)


@dataclass(frozen=True)
class SourceLimits:
    """One channel's limits in one step, beside what the generator does to each quantity."""

    source: Source
    quantities: Mapping[str, Quantity]
    limits: Mapping[str, Limit]

    def tighter_than_accuracy(self) -> list[str]:
        """Return the limits that a generator in specification could make a perfect board fail."""
        return [
            name
            for name, limit in self.limits.items()
            if 0 < self._level_error(name) > _room(limit, self.quantities[name].ideal)
        ]

    def failures_within_accuracy(self, values: Mapping[str, float | None]) -> list[str]:
        """Return those of `tighter_than_accuracy` that are failed by less than that accuracy."""
        return [
            name
            for name in self.tighter_than_accuracy()
            if (value := values.get(name)) is not None
            and 0 < _excess(self.limits[name], value) <= self._level_error(name)
        ]

    def tighter_than_purity(self) -> list[str]:
        """Return the limits that the generator's distortion and noise could fail by themselves."""
        return [name for name in self.limits if self._impure_share(name) > 1]

    def doubts(self, values: Mapping[str, float | None]) -> dict[str, Doubt]:
        """Return, by measurement, the failures that might pass with a pure generator."""
        doubts, made = {}, {name: value for name, value in values.items() if value is not None}
        for name, limit in self.limits.items():
            value, quantity = made.get(name), self.quantities[name]
            if value is None or limit.holds(value) or self._impure_share(name) < _NEGLIGIBLE:
                continue
            distortion, noise = quantity.impurity(self.source, made)
            if _is_between(limit, value, quantity.grown(value, -distortion, -noise)):
                doubts[name] = close_call(
                    name,
                    f"{value:.4g}",
                    f"which the generator's own {self.impurities([name])} could cause. "
                    "Use a purer generator or a filter, or widen the limit",
                )
        return doubts

    def impurities(self, names: Iterable[str]) -> str:
        """Name what the generator adds to these measurements, with the fixture's figures."""
        setup = self.source.setup
        parts = [self.quantities[name].impurity(self.source) for name in names]
        words = []
        if any(each.distortion for each in parts):
            words.append(f"distortion of {setup.thd_dbc:g} dBc")
        if any(each.noise for each in parts):
            words.append(f"noise of {setup.noise_dbc:g} dBc")
        return " and ".join(words)

    def _level_error(self, name: str) -> float:
        return self.quantities[name].level_allowance(self.source)

    def _impure_share(self, name: str) -> float:
        """Return how much of a limit the generator may use up, as an amplitude."""
        quantity, limit = self.quantities[name], self.limits[name]
        bound = limit.low if quantity.bad_side == "low" else limit.high
        if bound is None or not (error := quantity.impurity(self.source).size):
            return 0.0
        allowed = abs(float(quantity.to_linear(bound)))
        return error / allowed if allowed else 0.0


def purity_warnings(step: str, channels: Mapping[str, SourceLimits]) -> list[Doubt]:
    """Return a warning if the generator's distortion and noise alone could fail a step's limits."""
    if not (names := _on_any_channel(channels, SourceLimits.tighter_than_purity)):
        return []
    cause = next(iter(channels.values())).impurities(names)
    words = (
        f"the generator's own {cause} could fail the limit on {', '.join(names)}, and that "
        "would be an ERROR. Use a purer generator, or widen it"
    )
    return [Doubt(words, step=step)]


def accuracy_warnings(step: str, channels: Mapping[str, SourceLimits]) -> list[Doubt]:
    """Return a warning if the generator's level alone could fail a step's limits."""
    if not (names := _on_any_channel(channels, SourceLimits.tighter_than_accuracy)):
        return []
    words = (
        f"the limit on {', '.join(names)} is tighter than the generator's accuracy, so a good "
        "board could fail. Give the generator a meter, or state a better gain_accuracy_pct and "
        "offset_accuracy_v"
    )
    return [Doubt(words, step=step)]


def _on_any_channel(
    channels: Mapping[str, SourceLimits], find: Callable[[SourceLimits], list[str]]
) -> list[str]:
    return list(dict.fromkeys(name for each in channels.values() for name in find(each)))


def _room(limit: Limit, ideal: float | None) -> float:
    """Return how far a perfect board's value may move, or infinity if that cannot be known."""
    if limit.low is not None and limit.high is not None:
        return (limit.high - limit.low) / 2
    return math.inf if ideal is None else -_excess(limit, ideal)


def _excess(limit: Limit, value: float) -> float:
    """Return how far outside its limit a value is, which is negative inside."""
    below = -math.inf if limit.low is None else limit.low - value
    return max(below, -math.inf if limit.high is None else value - limit.high)


def _is_between(limit: Limit, first: float, second: float) -> bool:
    """Return whether a bound of the limit lies between two values."""
    bounds = (each for each in (limit.low, limit.high) if each is not None)
    return any(min(first, second) <= bound <= max(first, second) for bound in bounds)
