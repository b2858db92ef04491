"""A golden population, wherever it came from."""

from dataclasses import dataclass, field

from pydantic import JsonValue

from station.golden import GoldenBoard


@dataclass
class Candidates:
    boards: list[GoldenBoard] = field(default_factory=list)
    source: dict[str, JsonValue] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    """A sentence for each board that is unfit on the face of it."""
    warnings: list[str] = field(default_factory=list)
