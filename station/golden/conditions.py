"""The conditions of a capture, and whether two sets of frames can be compared."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import TypeVar

from station.errors import InputError

PERIOD_TOLERANCE = 0.001
"""How far a period may lie outside those of the golden boards, as a fraction of it."""

# Captures at either end of 1 % round a nominal frequency can still be built into one window.
_GOLDEN_PERIOD_TOLERANCE = 0.021
# Lets 48.8 kHz stand for 48828.125 Hz. What a clock error does to a frame shows in the period.
_RATE_TOLERANCE = 1e-3
# Settings, and crossing levels as a share of the swing, must agree but for rounding in a file.
_SETTING_TOLERANCE = _LEVEL_SWINGS = 1e-4
# Channels aligned on their own midpoints differ in level by their offsets.
_GOLDEN_LEVEL_SWINGS = 0.1

_Value = TypeVar("_Value", float, int, str)


@dataclass(frozen=True)
class Conditions:
    """A condition that is not known is None, and matches any value."""

    frame_samples: int
    sample_rate_hz: float | None = None
    period_samples: float | None = None
    """The measured period of the stimulus."""
    stimulus: Mapping[str, float | str] | None = None
    """The generator's settings. Only those that both sides name are compared."""
    bits: int | None = None
    coding: str | None = None
    level: float | None = None
    """The crossing level that the frames were aligned on."""

    def __post_init__(self) -> None:
        for name in ("frame_samples", "sample_rate_hz", "period_samples", "bits"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} is {value}. Give a positive number.")
        for name, value in {"level": self.level, **(self.stimulus or {})}.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"{name} is {value}. Give a finite number.")

    @property
    def frequency_hz(self) -> float | None:
        """The square wave's frequency, by the generator if that is known, or else by the board."""
        if isinstance(stated := (self.stimulus or {}).get("frequency_hz"), int | float):
            return stated
        if self.sample_rate_hz and self.period_samples:
            return self.sample_rate_hz / self.period_samples
        return None


def differences(
    found: Conditions,
    wanted: Conditions,
    period_tolerance: float,
    swing: float,
    level_swings: float = _LEVEL_SWINGS,
) -> Iterator[str]:
    """Yield a phrase for each condition that is known on both sides and is not as wanted."""

    def compare(
        name: str, got: object, want: object, relative: float = 0, absolute: float = 0
    ) -> Iterator[str]:
        if isinstance(got, int | float) and isinstance(want, int | float):
            allowed = max(relative * abs(want), absolute)
            if abs(got - want) > allowed:
                within = f" ± {allowed:.2g}" if relative > _SETTING_TOLERANCE else ""
                yield f"{name} is {got:.8g}, not {want:.8g}{within}"
        elif got is not None and want is not None and got != want:
            yield f"{name} is {got!r}, not {want!r}"

    yield from compare("the frame size", found.frame_samples, wanted.frame_samples)
    yield from compare(
        "the sample rate in Hz", found.sample_rate_hz, wanted.sample_rate_hz, _RATE_TOLERANCE
    )
    yield from compare(
        "the period in samples", found.period_samples, wanted.period_samples, period_tolerance
    )
    for key, setting in (wanted.stimulus or {}).items():
        got = (found.stimulus or {}).get(key)
        yield from compare(f"the stimulus's {key}", got, setting, _SETTING_TOLERANCE)
    yield from compare("the number of bits", found.bits, wanted.bits)
    yield from compare("the coding", found.coding, wanted.coding)
    yield from compare("the crossing level", found.level, wanted.level, 0, level_swings * swing)


def common_conditions(boards: Mapping[str, Conditions], swing: float) -> tuple[Conditions, float]:
    """Return the conditions that the named boards share, and the tolerance of their period."""
    each = list(boards.values())
    stimuli = [conditions.stimulus or {} for conditions in each]
    stimulus: dict[str, float | str] = {}
    for key in sorted({key for settings in stimuli for key in settings}):
        values = [settings[key] for settings in stimuli if key in settings]
        stimulus[key] = max(values, key=values.count)
    levels = [conditions.level for conditions in each]
    common = Conditions(
        frame_samples=median_low(conditions.frame_samples for conditions in each),
        sample_rate_hz=_typical([conditions.sample_rate_hz for conditions in each]),
        period_samples=_typical([conditions.period_samples for conditions in each]),
        stimulus=stimulus or None,
        bits=_typical([conditions.bits for conditions in each]),
        coding=_typical([conditions.coding for conditions in each]),
        level=_typical(levels),
    )
    for name, conditions in boards.items():
        odd = differences(conditions, common, _GOLDEN_PERIOD_TOLERANCE, swing, _GOLDEN_LEVEL_SWINGS)
        if phrases := "; ".join(odd):
            raise InputError(
                f"{name} was not captured as the other golden boards were: {phrases}. "
                "Capture it again as they were, or leave it out."
            )
    known_levels = [level for level in levels if level is not None]
    if known_levels and max(known_levels) - min(known_levels) > _LEVEL_SWINGS * swing:
        common = replace(common, level=None)
    period = common.period_samples
    apart = [abs(c.period_samples / period - 1) for c in each if c.period_samples and period]
    return common, round(PERIOD_TOLERANCE + max(apart, default=0), 6)


def _typical(values: Sequence[_Value | None]) -> _Value | None:
    known = [value for value in values if value is not None]
    return median_low(known) if known else None
