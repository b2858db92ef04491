"""What one step took from the bench, which is enough to run that step again without it."""

from dataclasses import dataclass, field
from typing import Any

from drivers import Waveform


@dataclass(frozen=True)
class Request:
    waveform: Waveform
    samples: int
    clock_ratios: tuple[float | None, float | None]
    """As the bench knew it before this capture, and after."""


@dataclass
class Transcript:
    requests: list[Request] = field(default_factory=list)
    captures: list[Any] = field(default_factory=list)
    """For each request, the codes of the step's own channels."""
    readings_v: list[float] = field(default_factory=list)
    """The meter's."""
    unmakeable: list[Waveform] = field(default_factory=list)
    """What the step asked about, and the generator cannot make."""
    delays_samples: tuple[float, ...] = ()
