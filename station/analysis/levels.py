"""Gain, offset and linearity from readings of steady inputs, by the line through the end points."""

from dataclasses import dataclass

import numpy as np

from station.analysis.converter import Converter
from station.analysis.records import OVERLOAD, Floats, Ints, Mask, UnmeasurableError
from station.doubts import Doubt, Flag, flags_of

# A meter's readings of one level differ by less than this share of the whole sweep.
_SAME_LEVEL = 1e-3
# A sweep that stays on its last value for this many codes' worth of input is clipped.
_FLAT_CODES = 3


@dataclass(frozen=True)
class Levels:
    """A reading for each input, in rising order of input."""

    inputs: Floats
    readings: Floats
    warnings: tuple[Doubt, ...] = ()

    @property
    def levels(self) -> int:
        return len(self.inputs)

    @property
    def gain(self) -> float:
        return float((self.readings[-1] - self.readings[0]) / (self.inputs[-1] - self.inputs[0]))

    @property
    def offset(self) -> float:
        """What the line reads at an input of zero."""
        return float(self.readings[0] - self.gain * self.inputs[0])

    @property
    def inl(self) -> Floats:
        """How far each reading is above the line."""
        line = np.interp(self.inputs, self.inputs[[0, -1]], self.readings[[0, -1]])
        return np.asarray(self.readings - line)

    @property
    def inl_min_lsb(self) -> float | None:
        return float(self.inl.min()) if self.levels > 2 else None

    @property
    def inl_max_lsb(self) -> float | None:
        return float(self.inl.max()) if self.levels > 2 else None

    @property
    def flags(self) -> tuple[Flag, ...]:
        return flags_of(self.warnings)


def measure_levels(inputs: Floats, readings: Floats, converter: Converter | None) -> Levels:
    """Measure a table with a row for each sample, in any order. Clipped levels are left out."""
    if len(inputs) != len(readings):
        raise UnmeasurableError(
            f"unequal: it has {len(readings)} rows, and the input {len(inputs)}"
        )
    doubts, is_number = [], (np.abs(inputs) < OVERLOAD) & (np.abs(readings) < OVERLOAD)
    if missing := np.count_nonzero(~is_number):
        doubts.append(Doubt(f"{missing} rows with no number are left out", "non-finite"))
    order = np.argsort(inputs[is_number], kind="stable")
    inputs, readings = inputs[is_number][order], readings[is_number][order]
    if not len(inputs) or inputs[0] == inputs[-1]:
        raise UnmeasurableError("one level: a gain needs two different inputs")
    if not np.ptp(readings):
        raise UnmeasurableError(f"flat: every sample is stuck at {readings[0]:g}")
    starts = _level_starts(inputs)
    counts = np.diff(starts, append=len(inputs))
    means = np.add.reduceat([inputs, readings], starts, axis=1) / counts
    found = Levels(means[0], means[1])
    is_clipped = _flat_ends(found)
    if converter:
        is_rail = np.isin(readings, (converter.min_code, converter.max_code))
        is_clipped |= np.logical_or.reduceat(is_rail, starts)
    if np.count_nonzero(~is_clipped) < 2:
        raise UnmeasurableError(Doubt("clipped: under two levels are inside the range", "clipped"))
    if clipped := np.count_nonzero(is_clipped):
        words = f"clipping: {clipped} of {found.levels} levels are at the limit, and are left out"
        doubts.append(Doubt(words, "clipped"))
    return Levels(found.inputs[~is_clipped], found.readings[~is_clipped], tuple(doubts))


def _level_starts(inputs: Floats) -> Ints:
    """Return where each level starts among sorted inputs, which a meter may have read each time."""
    gaps, near = np.diff(inputs, prepend=-np.inf), _SAME_LEVEL * np.ptp(inputs)
    starts = np.flatnonzero(gaps > near)
    is_fine_sweep = (np.maximum.reduceat(inputs, starts) - inputs[starts]).max() > 2 * near
    return np.flatnonzero(gaps) if is_fine_sweep else starts


def _flat_ends(found: Levels) -> Mask:
    is_flat = np.zeros(found.levels, dtype=bool)
    code = np.diff(np.unique(found.readings)).min(initial=1)
    for limit in (found.readings.min(), found.readings.max()):
        at_limit = found.readings == limit
        if np.ptp(found.inputs[at_limit]) * abs(found.gain) > _FLAT_CODES * code:
            is_flat |= at_limit
    return is_flat
