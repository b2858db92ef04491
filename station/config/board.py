"""The fixture's `[board]` table: the converter, and the range of each input."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from station.analysis.converter import Coding, Converter
from station.analysis.records import Floats, Mask
from station.analysis.sines.cores import MOST_CORES
from station.config.model import Label, Model, Name, Positive, one_of, under_key
from station.population.reels import Tolerance


def _numbered(channels: Any) -> Any:
    if type(channels) is int and not 1 <= channels <= 1024:
        raise ValueError(f"a board has 1 to 1024 channels, not {channels}")
    return [f"ch{index}" for index in range(channels)] if type(channels) is int else channels


def _upwards(ends: list[float]) -> list[float]:
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise ValueError("give [lowest, highest]. If codes fall as the input rises, add inverting")
    return ends


Range = Annotated[list[float], AfterValidator(_upwards)]
Unit = Annotated[Label, Field(max_length=12)]


@dataclass(frozen=True)
class Mode:
    """A state of the fixture or the board, as all the actions of one name make it."""

    name: str
    units_per_v: float | None = None
    series_ohm: float | None = None


@dataclass(frozen=True)
class InputRange:
    """How one channel turns the generator's volts into codes, through the fixture's network."""

    converter: Converter
    full_scale_vpp: float
    mid_scale_v: float
    inverting: bool
    ac_coupled: bool = False
    unit: str = "V"
    units_per_v: float = 1.0

    @property
    def lsb_v(self) -> float:
        return self.full_scale_vpp / self.converter.codes

    @property
    def lsb(self) -> float:
        """At the board's input, in its `unit`."""
        return self.lsb_v * self.units_per_v

    @property
    def span(self) -> float:
        """The full scale at the board's input, in its `unit`."""
        return self.full_scale_vpp * self.units_per_v

    @property
    def polarity(self) -> int:
        return -1 if self.inverting else 1

    def ideal_code(self, input_v: float) -> float:
        """Return what a converter with no error, no steps and no limits would read."""
        return self.converter.mid_code + self.polarity * (input_v - self.mid_scale_v) / self.lsb_v

    def input_of(self, codes: Floats | float) -> Floats:
        """Return the input, in its `unit`, that a perfect channel would read as these codes."""
        from_middle = self.polarity * (np.asarray(codes, float) - self.converter.mid_code)
        return np.asarray(from_middle * self.lsb + self.mid_scale_v * self.units_per_v)

    def narrowed(self, factor: float) -> Self:
        """Return the range with this much more gain between the generator and the converter."""
        volts = {key: getattr(self, key) / factor for key in _IN_VOLTS}
        return replace(self, **volts)


class InputOverride(Model):
    """A `[board.inputs.NAME]` table: where one channel differs from the rest."""

    full_scale_vpp: Positive | None = None
    mid_scale_v: float | None = None
    inverting: bool | None = None
    ac_coupled: bool | None = None
    unit: Unit | None = None
    units_per_v: Positive | None = None
    range: Range | None = None


class TolerancePct(Model):
    """How far each kind of part may be from its nominal value, on any reel."""

    resistors: Annotated[float, Field(ge=0, le=20)]
    capacitors: Annotated[float, Field(ge=0, le=30)]
    gain: Annotated[float, Field(ge=0, le=20)] | None = None
    """A whole channel's. By default, that of a ratio of two resistors."""


_IN_VOLTS = "full_scale_vpp", "mid_scale_v"
_RANGE_KEYS = [key for key in InputOverride.model_fields if key != "range"]


class Board(Model):
    channels: Annotated[list[Name], BeforeValidator(_numbered), Field(min_length=1)]
    sample_rate_hz: Positive
    bits: Annotated[int, Field(ge=2, le=31)]
    coding: Coding
    full_scale_vpp: Positive = math.nan
    """In the generator's volts. Like `mid_scale_v`, it is worked out if `range` is given."""
    mid_scale_v: float = 0.0
    unit: Unit = "V"
    units_per_v: Positive = 1.0
    range: Range | None = None
    """The inputs of the lowest and the highest code, in `unit`."""
    inverting: bool = False
    ac_coupled: bool = False
    usable_codes: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    max_samples: Annotated[int, Field(ge=64)] | None = None
    settle_samples: Annotated[int, Field(ge=0, le=2**20)] = 0
    """The conversions that are discarded after any change of input."""
    cores: Annotated[int, Field(ge=1, le=MOST_CORES)] = 1
    """The converters that take the samples of one channel in turn."""
    tolerance_pct: TolerancePct | None = None
    inputs: dict[str, InputOverride] = Field(default_factory=dict)

    _gain: float = PrivateAttr(1.0)
    _modes: tuple[Mode, ...] = PrivateAttr(())
    _states_polarity: bool = PrivateAttr(False)

    @field_validator("channels")
    @classmethod
    def _distinct(cls, names: list[str]) -> list[str]:
        if len(set(names)) < len(names):
            raise ValueError("two channels have the same name. Give each its own")
        return names

    @model_validator(mode="after")
    def _ranges_in_volts(self) -> Self:
        tables: dict[str, Model] = {f"inputs.{name}.": own for name, own in self.inputs.items()}
        tables[""] = self
        for place, table in tables.items():
            given = table.model_fields_set
            if "range" in given and (twice := given.intersection(_IN_VOLTS)):
                raise ValueError(f"{place}range: it stands in for {min(twice)}. Give only one")
        if self.range:
            # The model is frozen, and its users read these two as plain fields.
            vars(self).update(self._in_volts(self.range, self.units_per_v))
        elif math.isnan(self.full_scale_vpp):
            raise ValueError("full_scale_vpp: this key is missing. Add it, or give range")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in self.inputs:
            with under_key(f"inputs.{name}"):
                one_of(name, self.channels, "channel")
        tables: tuple[Model, ...] = (self, *self.inputs.values())
        self._states_polarity = any("inverting" in each.model_fields_set for each in tables)
        (low, high), converter = self.code_range, self.converter
        if not converter.min_code <= low < high <= converter.max_code:
            raise ValueError(
                f"usable_codes: give [lowest, highest], from {converter.min_code} to "
                f"{converter.max_code}"
            )
        return self

    @property
    def converter(self) -> Converter:
        return Converter(self.bits, self.coding)

    @property
    def tolerance(self) -> Tolerance | None:
        if not (given := self.tolerance_pct):
            return None
        gain = 2 * given.resistors if given.gain is None else given.gain
        return Tolerance(given.resistors, given.capacitors, gain)

    @property
    def code_range(self) -> tuple[int, int]:
        """The lowest and the highest code that a good board is expected to give."""
        low, high = self.usable_codes or (self.converter.min_code, self.converter.max_code)
        return low, high

    def is_clipped(self, codes: NDArray[Any]) -> Mask:
        """Return whether each record, along the last axis, reaches an end of `code_range`."""
        lowest, highest = self.code_range
        return np.asarray((codes.min(axis=-1) <= lowest) | (codes.max(axis=-1) >= highest))

    @property
    def gain(self) -> float:
        """The `board_gain` that the ranges allow for."""
        return self._gain

    @property
    def modes(self) -> tuple[Mode, ...]:
        """The modes that the ranges allow for."""
        return self._modes

    @property
    def states_polarity(self) -> bool:
        """Whether the fixture gives `inverting`. If not, either polarity may be the design."""
        return self._states_polarity

    @property
    def ranges(self) -> list[InputRange]:
        """The range of each channel, in order."""
        usual = self._range(None)
        overrides = map(self.inputs.get, self.channels)
        return [self._range(override) if override else usual for override in overrides]

    @property
    def lsbs_v(self) -> Floats:
        return np.array([each.lsb_v for each in self.ranges])

    @property
    def lsb_v(self) -> float:
        """Of a channel that has no range of its own."""
        return self._range(None).lsb_v

    def ideal_code(self, input_v: float) -> float:
        """Return what a perfect channel with no range of its own would read."""
        return self._range(None).ideal_code(input_v)

    def during_step(self, channels: Sequence[str] | None, gain: float) -> Self:
        """Return the board as a step sees it: only `channels`, and their ranges at `gain`.

        A range that all those channels share becomes the board's, so a step that knows of only
        one range, as one from another package may, is right on them too.
        """
        board = self._with_ranges(
            self._range(None).narrowed(gain),
            {
                name: own.narrowed(gain)
                for name, own in zip(self.channels, self.ranges, strict=True)
                if channels is None or name in channels
            },
        )
        board._gain = gain
        return board

    def in_mode(self, mode: Mode) -> Self:
        """Return the board as it is in a mode, which may change the network ahead of it."""

        def changed(own: InputRange) -> InputRange:
            units_per_v = mode.units_per_v or own.units_per_v
            return replace(own.narrowed(units_per_v / own.units_per_v), units_per_v=units_per_v)

        ranges = dict(zip(self.channels, map(changed, self.ranges), strict=True))
        board = self._with_ranges(changed(self._range(None)), ranges)
        board._modes = (*self._modes, mode)
        return board

    def set_up_like(self, part: "Board") -> Self:
        """Return the whole board, at the gain and in the modes of a step that sees a part of it."""
        board = self.during_step(None, part.gain)
        for mode in part.modes:
            board = board.in_mode(mode)
        return board

    def _with_ranges(self, usual: InputRange, ranges: Mapping[str, InputRange]) -> Self:
        shared = _settings(usual)
        inputs = {name: _settings(own) for name, own in ranges.items()}
        for key in shared:
            if len(values := {each[key] for each in inputs.values()}) == 1:
                shared[key] = values.pop()
        overrides = {name: InputOverride(**own) for name, own in inputs.items() if own != shared}
        changes = {"channels": list(ranges), "inputs": overrides, "range": None, **shared}
        return self.model_copy(update=changes)

    def _range(self, override: InputOverride | None) -> InputRange:
        settings = _settings(self)
        if override:
            given = {key: value for key, value in _settings(override).items() if value is not None}
            if ends := override.range or self.range:
                settings |= self._in_volts(ends, override.units_per_v or self.units_per_v)
            settings |= given
        return InputRange(self.converter, **settings)

    def _in_volts(self, ends: Sequence[float], units_per_v: float) -> dict[str, float]:
        converter, (low_v, high_v) = self.converter, np.divide(ends, units_per_v).tolist()
        lsb_v = (high_v - low_v) / (converter.codes - 1)
        # An even range has its zero at the middle code, as data sheets draw it.
        mid_v = (
            0.0 if low_v == -high_v else low_v + lsb_v * (converter.mid_code - converter.min_code)
        )
        return {"full_scale_vpp": lsb_v * converter.codes, "mid_scale_v": mid_v}


def _settings(owner: object) -> dict[str, Any]:
    return {key: getattr(owner, key) for key in _RANGE_KEYS}
