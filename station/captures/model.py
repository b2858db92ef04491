"""What a capture file holds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from station.analysis.converter import Coding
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
