"""The window file: its schema, and JSON laid out with one row of numbers a line."""

import json
from collections import Counter
from typing import Annotated, Any, Final, Self

import numpy as np
from pydantic import Field, JsonValue, ValidationError, model_validator

from station.errors import InputError
from station.golden.band_sections import BandSection, Row, Section
from station.golden.conditions import Conditions
from station.golden.faults import FAULTS, FaultDictionary
from station.golden.screening import CrossValidation, Exclusion
from station.golden.widths import WIDTHS

FORMAT: Final = "adc-station golden window"
VERSION: Final = 3

_CURE = "Restore it from version control, or build it again with 'station golden build'."


class FaultsSection(Section):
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
    def of_dictionary(cls, faults: FaultDictionary) -> Self:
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


class WindowFile(Section):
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
        if self.version < VERSION and any(band.reach for band in self.bands):
            raise ValueError(f"a band has a reach, which version {self.version} lacks")
        size = self.conditions.frame_samples
        for group, band in zip(self.groups, self.bands, strict=True):
            rows = len(self.boards) * len(group)
            if (len(band.population), len(band.reference)) != (rows, size):
                raise ValueError(f"each population needs {rows} rows of {size} values")
        if self.faults and (len(self.faults.nominal) != size or not np.ptp(self.faults.nominal)):
            raise ValueError(f"the nominal frame of the faults needs a pulse of {size} values")
        return self


def write(document: WindowFile) -> str:
    """Return the text, in the oldest version that holds it, so that older stations can read it."""
    content = document.model_dump()
    content["version"] = VERSION if any(band.reach for band in document.bands) else 2
    for band in content["bands"]:
        if band["reach"] is None:
            del band["reach"]
    return _format_json(content, "") + "\n"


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
    if version not in range(1, VERSION + 1):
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
