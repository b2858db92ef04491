"""What a capture file holds."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from station.analysis.converter import Coding, Converter
from station.errors import InputError


class EmptyCaptureError(InputError):
    """A well-formed file with no samples: exit status 3."""


@dataclass(frozen=True)
class Channel:
    name: str
    samples: NDArray[np.float64]
    unit: str | None


@dataclass(frozen=True)
class Capture:
    """The channels of one file. What neither the file nor the user says is None."""

    channels: tuple[Channel, ...]
    sample_rate_hz: float | None
    bits: int | None
    coding: Coding | None
    warnings: tuple[str, ...]


def sample_number(index: int) -> str:
    return f"sample {index}"


@dataclass(frozen=True)
class Trace:
    """A column or array as a file gives it: a channel, a time axis or an index."""

    label: str
    samples: NDArray[np.float64]
    unit: str | None = None
    sample_rate_hz: float | None = None
    hexadecimal: bool = False
    # Where the user can find the sample of a given index.
    place: Callable[[int], str] = sample_number
    # Why the trace cannot be used. It is an error only if the trace is asked for.
    problem: str | None = None


@dataclass(frozen=True)
class Contents:
    """What the reader of one format returns, before the user's options are applied."""

    traces: list[Trace]
    warnings: list[str] = field(default_factory=list)
    converter: Converter | None = None
