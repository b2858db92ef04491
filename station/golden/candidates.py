"""The boards offered for a golden window, from stored runs, capture files or simulation."""

from dataclasses import dataclass, field

from pydantic import JsonValue

from station.golden import GoldenBoard


@dataclass
class Candidates:
    boards: list[GoldenBoard] = field(default_factory=list)
    source: dict[str, JsonValue] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    """The reason for each board that was rejected before the statistical screening."""
    warnings: list[str] = field(default_factory=list)
