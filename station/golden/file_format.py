"""The window file: its schema, and JSON laid out with one row of numbers a line."""

import json
from collections import Counter
from typing import Annotated, Any, Final, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, model_validator

from station.analysis.records import MIN_SAMPLES, OVERLOAD
from station.errors import InputError
from station.golden.channel import ChannelWindow
from station.golden.conditions import Conditions
from station.golden.faults import FAULTS, FaultDictionary
from station.golden.screening import CrossValidation, Exclusion
from station.golden.shape import ShapeTest, bends
from station.golden.widths import WIDTHS

FORMAT: Final = "adc-station golden window"
VERSION: Final = 2

_CURE = "Restore it from version control, or build it again with 'station golden build'."

Row = list[Annotated[float, Field(gt=-OVERLOAD, lt=OVERLOAD)]]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class ShapeSection(_Section):
    harmonics: list[Annotated[int, Field(ge=1)]] = Field(min_length=2)
    limit: float = Field(gt=0)
    axes: list[Row]
    centre: list[Row]
    whitening: list[Row]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.harmonics[0] != 1 or self.harmonics != sorted(set(self.harmonics)):
            raise ValueError("the harmonics must rise from 1")
        size = 2 * (len(self.harmonics) - 1)
        if any(len(row) != size for row in (*self.axes, *self.centre, *self.whitening)):
            raise ValueError(f"every row needs {size} values")
        if (len(self.centre), len(self.whitening)) != (1 + bends(len(self.axes)), size):
            raise ValueError("a row is missing, or one too many")
        if np.linalg.matrix_rank(self.whitening) < size:
            raise ValueError("the whitening is singular")
        return self

    @classmethod
    def of(cls, test: ShapeTest) -> Self:
        return cls(
            harmonics=list(test.harmonics),
            limit=test.limit,
            axes=test.axes.tolist(),
            centre=test.centre.tolist(),
            whitening=test.whitening.tolist(),
        )

    def test(self) -> ShapeTest:
        return ShapeTest(
            harmonics=tuple(self.harmonics),
            axes=np.reshape(self.axes, (-1, len(self.whitening))),
            centre=np.array(self.centre),
            whitening=np.array(self.whitening),
            limit=self.limit,
        )


class BandSection(_Section):
    high: Row
    reference: Row = Field(min_length=MIN_SAMPLES)
    low: Row
    shape: ShapeSection | None
    population: list[Row] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        size = len(self.reference)
        if {len(row) for row in (self.low, self.high, *self.population)} != {size}:
            raise ValueError(f"every row needs {size} values, as the reference has")
        reference = np.array(self.reference)
        if not ((self.low < reference) & (reference < self.high)).all():
            raise ValueError("the reference must lie between low and high")
        if np.abs(np.mean(self.population, axis=0) - reference).max() > 1e-4 * np.ptp(reference):
            raise ValueError("the reference is not the mean of the population")
        if self.shape and self.shape.harmonics[-1] >= size / 2:
            raise ValueError("a harmonic lies past what the frame holds")
        return self

    @classmethod
    def of(cls, band: ChannelWindow) -> Self:
        return cls(
            high=band.high.tolist(),
            reference=band.reference.tolist(),
            low=band.low.tolist(),
            shape=ShapeSection.of(band.shape) if band.shape else None,
            population=band.population.tolist(),
        )

    def band(self) -> ChannelWindow:
        return ChannelWindow(
            reference=np.array(self.reference),
            low=np.array(self.low),
            high=np.array(self.high),
            population=np.array(self.population),
            shape=self.shape.test() if self.shape else None,
        )


class FaultsSection(_Section):
    nominal: Row
    parts: dict[str, dict[str, Row | str]]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for part, entries in self.parts.items():
            if entries.keys() != FAULTS.keys():
                raise ValueError(f"{part} needs the faults {', '.join(FAULTS)}")
            if any(isinstance(e, list) and len(e) != len(self.nominal) for e in entries.values()):
                raise ValueError(f"every row of {part} needs {len(self.nominal)} values")
        return self

    @classmethod
    def of(cls, faults: FaultDictionary) -> Self:
        parts = {
            part: {name: e if isinstance(e, str) else e.tolist() for name, e in entries.items()}
            for part, entries in faults.parts.items()
        }
        return cls(nominal=faults.nominal.tolist(), parts=parts)

    def dictionary(self) -> FaultDictionary:
        parts = {
            part: {name: e if isinstance(e, str) else np.array(e) for name, e in entries.items()}
            for part, entries in self.parts.items()
        }
        return FaultDictionary(np.array(self.nominal), parts)


class WindowFile(_Section):
    format: str = FORMAT
    version: int = VERSION
    source: dict[str, JsonValue]
    conditions: Conditions
    period_tolerance: float = Field(gt=0, lt=0.1)
    width: dict[str, float] = Field(min_length=1, max_length=1)
    pooled: bool
    channels: list[str] = Field(min_length=1)
    groups: list[Annotated[list[str], Field(min_length=1)]]
    tested_channels: int = Field(ge=1)
    boards: list[str] = Field(min_length=1)
    excluded: list[Exclusion]
    cross_validation: CrossValidation
    bands: list[BandSection]
    faults: FaultsSection | None = None

    @model_validator(mode="before")
    @classmethod
    def _groups_of_version_1(cls, content: dict[str, Any]) -> dict[str, Any]:
        """Version 1 pools all channels or none, and so names no groups."""
        channels = content.get("channels")
        if content.get("version") != 1 or not isinstance(channels, list):
            return content
        groups = [channels] if content.get("pooled") else [[name] for name in channels]
        return {"groups": groups} | content

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        ((kind, value),) = self.width.items()
        if kind not in WIDTHS:
            raise ValueError(f"the width must be one of {', '.join(WIDTHS)}")
        WIDTHS[kind](value)
        if any(len(set(names)) < len(names) for names in (self.channels, self.boards)):
            raise ValueError("a channel or a board is named twice")
        if not 0 <= self.cross_validation.rejected <= self.cross_validation.boards:
            raise ValueError("the cross-validation rejects more boards than it has")
        if sorted(name for group in self.groups for name in group) != sorted(self.channels):
            raise ValueError("the groups must hold each channel once")
        if len(self.channels) > 1 and self.pooled != (len(self.groups) == 1):
            raise ValueError("a window is pooled if, and only if, its channels are one group")
        if len(self.bands) != len(self.groups):
            raise ValueError(
                f"there are {len(self.bands)} bands, and the channels need {len(self.groups)}"
            )
        size = self.conditions.frame_samples
        for group, band in zip(self.groups, self.bands, strict=True):
            rows = len(self.boards) * len(group)
            if (len(band.population), len(band.reference)) != (rows, size):
                raise ValueError(f"each population needs {rows} rows of {size} values")
        if self.faults and (len(self.faults.nominal) != size or not np.ptp(self.faults.nominal)):
            raise ValueError(f"the nominal frame of the faults needs a pulse of {size} values")
        return self


def write(document: WindowFile) -> str:
    return _format_json(document.model_dump(), "") + "\n"


def read(text: str, name: str) -> WindowFile:
    try:
        content = json.loads(text.lstrip("\ufeff"), object_pairs_hook=_refuse_duplicate_keys)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} is not a golden window, or is damaged: {error}. {_CURE}"
        ) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{name} is not a golden window. Make one with 'station golden build'.")
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{name} is a window of format version {version}, and this station reads up to "
            f"{VERSION}. Upgrade adc-station, or build the window again with this version."
        )
    if version not in (1, VERSION):
        raise InputError(f"{name} is damaged: its format version is {version!r}. {_CURE}")
    try:
        return WindowFile.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        problem = first["msg"].removeprefix("Value error, ")
        if place:
            problem = f"{place}: {problem}"
    except InputError as error:
        problem = str(error).partition(". ")[0]
    raise InputError(f"{name} is damaged: {problem}. {_CURE}")


def _refuse_duplicate_keys(pairs: list[tuple[str, JsonValue]]) -> dict[str, JsonValue]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"'{key}' is given twice")
    return dict(pairs)


def _format_json(value: JsonValue, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [
            f"{_format_json(key, inner)}: {_format_json(item, inner)}"
            for key, item in value.items()
        ]
        opening, closing = "{}"
    elif isinstance(value, list) and not all(isinstance(item, int | float) for item in value):
        lines = [_format_json(item, inner) for item in value]
        opening, closing = "[]"
    else:
        return json.dumps(value, separators=(",", ":"), allow_nan=False)
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"
