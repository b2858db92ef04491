"""The tolerances of a simulated board's parts and of its converter."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from station.analysis.records import Floats
from station.errors import InputError, suggest
from station.spice.netlist import Netlist, Part

_KINDS_PCT = {"R": 1.0, "C": 5.0, "L": 10.0}
# The converter's errors, which a netlist leaves out. The gain error includes the generator's.
# Offset and linearity are percentages of full scale.
_CONVERTER_PCT = {"GAIN": 1.0, "OFFSET": 0.2, "LINEARITY": 0.025}
_MAX_PCT = 50


@dataclass(frozen=True)
class Tolerances:
    given_pct: Mapping[str, float]
    """By kind, by part or pattern of parts, or by error of the converter, in upper case."""
    uniform: bool = False
    """Whether values fill their tolerance evenly. If not, a tolerance is 3σ."""

    @classmethod
    def parse(cls, settings: Iterable[str], *, uniform: bool = False) -> "Tolerances":
        given_pct = {}
        for setting in settings:
            name, _, number = setting.partition("=")
            try:
                percent = float(number.strip().removesuffix("%"))
            except ValueError:
                percent = math.nan
            if not 0 <= percent <= _MAX_PCT:
                raise InputError(
                    f"'{setting}' is not a tolerance. Give a name and 0 to {_MAX_PCT} percent, "
                    "such as C=2 or R7=0.1."
                )
            given_pct[name.strip().upper()] = percent
        return cls(given_pct, uniform)

    @property
    def converter_pct(self) -> dict[str, float]:
        return {name.lower(): self.given_pct.get(name, pct) for name, pct in _CONVERTER_PCT.items()}

    @property
    def part_settings(self) -> list[str]:
        return [name for name in self.given_pct if name not in _CONVERTER_PCT]

    def parts_pct(self, netlist: Netlist) -> dict[Part, float]:
        """Return the tolerance of each part to vary, in percent.

        A tolerance given by name overrides the netlist's tol=, which overrides one given by kind.
        """
        named: dict[Part, float] = {}
        for pattern in self.part_settings:
            matches = [part for part in netlist.parts if _matches(part, pattern)]
            if not matches and pattern not in _KINDS_PCT:
                known = [part.name for part in netlist.parts if not part.in_model]
                raise InputError(
                    f"{netlist.path} has no part '{pattern}' to give a tolerance. "
                    + suggest(pattern, [*_KINDS_PCT, *known, *self.converter_pct])
                )
            named |= dict.fromkeys(matches, self.given_pct[pattern])
        kinds = _KINDS_PCT | dict(self.given_pct)
        return {
            part: named.get(
                part, kinds[part.kind] if part.tolerance_pct is None else part.tolerance_pct
            )
            for part in netlist.parts
            if part in named or not part.in_model
        }

    def draw(self, rng: np.random.Generator, percents: Iterable[float]) -> Floats:
        """Return an error for each tolerance, as a fraction."""
        limits = np.array(list(percents)) / 100
        errors = rng.uniform(-limits, limits) if self.uniform else rng.normal(0, limits / 3)
        return np.asarray(errors)


def _matches(part: Part, pattern: str) -> bool:
    """A pattern reaches into a subcircuit only as deep as it has dots."""
    return part.name.count(".") == pattern.count(".") and fnmatchcase(part.name.upper(), pattern)
