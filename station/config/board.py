"""The fixture's `[board]` table: the converter, and the range of each input."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from station.analysis.converter import Coding, Converter
from station.analysis.records import Floats
from station.config.model import Model, Name, Positive, one_of, under_key


def _numbered(channels: Any) -> Any:
    if type(channels) is int and not 1 <= channels <= 1024:
        raise ValueError(f"a board has 1 to 1024 channels, not {channels}")
    return [f"ch{index}" for index in range(channels)] if type(channels) is int else channels


@dataclass(frozen=True)
class InputRange:
    """How one channel turns volts at the board's input into codes."""

    converter: Converter
    full_scale_vpp: float
    mid_scale_v: float
    inverting: bool
    ac_coupled: bool = False

    @property
    def lsb_v(self) -> float:
        return self.full_scale_vpp / self.converter.codes

    @property
    def polarity(self) -> int:
        return -1 if self.inverting else 1

    def ideal_code(self, input_v: float) -> float:
        """Return what a converter with no error, no steps and no limits would read."""
        return self.converter.mid_code + self.polarity * (input_v - self.mid_scale_v) / self.lsb_v


class InputOverride(Model):
    """A `[board.inputs.NAME]` table: where one channel differs from the rest."""

    full_scale_vpp: Positive | None = None
    mid_scale_v: float | None = None
    inverting: bool | None = None
    ac_coupled: bool | None = None


class Board(Model):
    channels: Annotated[list[Name], BeforeValidator(_numbered), Field(min_length=1)]
    sample_rate_hz: Positive
    bits: Annotated[int, Field(ge=2, le=31)]
    coding: Coding
    full_scale_vpp: Positive
    mid_scale_v: float = 0.0
    inverting: bool = False
    ac_coupled: bool = False
    usable_codes: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    max_samples: Annotated[int, Field(ge=64)] | None = None
    inputs: dict[str, InputOverride] = Field(default_factory=dict)

    _gain: float = PrivateAttr(1.0)
    _states_polarity: bool = PrivateAttr(False)

    @field_validator("channels")
    @classmethod
    def _distinct(cls, names: list[str]) -> list[str]:
        if len(set(names)) < len(names):
            raise ValueError("two channels have the same name. Give each its own")
        return names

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
    def code_range(self) -> tuple[int, int]:
        """The lowest and the highest code that a good board is expected to give."""
        low, high = self.usable_codes or (self.converter.min_code, self.converter.max_code)
        return low, high

    @property
    def gain(self) -> float:
        """The `board_gain` that the ranges allow for."""
        return self._gain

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
        ranges = dict(zip(self.channels, self.ranges, strict=True))
        names = [name for name in self.channels if channels is None or name in channels]
        inputs = {name: _at_gain(ranges[name], gain) for name in names}
        shared = _at_gain(self._range(None), gain)
        for key in shared:
            if len(values := {each[key] for each in inputs.values()}) == 1:
                shared[key] = values.pop()
        overrides = {name: InputOverride(**own) for name, own in inputs.items() if own != shared}
        board = self.model_copy(update={"channels": names, "inputs": overrides, **shared})
        board._gain = gain
        return board

    def _range(self, override: InputOverride | None) -> InputRange:
        settings = {key: getattr(self, key) for key in InputOverride.model_fields}
        if override:
            settings |= {key: value for key, value in override if value is not None}
        return InputRange(self.converter, **settings)


def _at_gain(input_range: InputRange, gain: float) -> dict[str, Any]:
    return {
        "full_scale_vpp": input_range.full_scale_vpp / gain,
        "mid_scale_v": input_range.mid_scale_v / gain,
        "inverting": input_range.inverting,
        "ac_coupled": input_range.ac_coupled,
    }
