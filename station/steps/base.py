"""What every step is, what it may ask of the bench, and what it gives back."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Protocol, Self, TypeVar

from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError
from station.config.fixture import Board, Fixture
from station.config.limits import ChannelLimits, Limit
from station.config.model import Model, Name, Seconds
from station.runs import Trace

T = TypeVar("T")

Samples = Annotated[int, Field(ge=64, le=2**22)]


class Bench(Protocol):
    fixture: Fixture

    @property
    def delays_samples(self) -> tuple[float, ...]:
        """How long after the first channel each one is sampled."""

    def acquire(
        self, waveform: Waveform, samples: int, settle_s: float, *, expect_signal: bool = True
    ) -> Codes:
        """Apply `waveform` and let it settle, if it is new, and return a row of codes a channel.

        With `expect_signal`, silence on every channel is a fault of the station.
        """

    def driving_only(self, channel: int) -> AbstractContextManager[None]:
        """Connect the generator to one channel alone, through the fixture's actions."""


@dataclass
class Finding:
    """What a step found on one channel. A declared value that is absent or None was not made."""

    values: dict[str, float | None] = field(default_factory=dict)
    problem: str = ""
    """Why values were not made."""
    notes: dict[str, str] = field(default_factory=dict)
    """By measurement, a remark that is stored and shown with it."""
    unsettled: dict[str, str] = field(default_factory=dict)
    """By measurement, why its value proves neither a pass nor a failure."""
    cause: str = ""
    """The likely fault, which is shown if the channel fails."""
    warnings: tuple[str, ...] = ()
    trace: Trace | None = None


Findings = list[Finding] | Callable[[], list[Finding]]
"""One for each channel. A function, which must not use the bench, runs during a later capture."""


class Step(Model):
    """A `[[steps]]` table of the sequence, and the test that it asks for."""

    quantities: ClassVar[Mapping[str, str]]
    """The unit of each measurement that the step makes on every channel."""
    drives_singly: ClassVar[bool] = False

    test: str
    name: Name
    settle_s: Seconds = 0.01

    def points(self) -> list[Self]:
        """Return the steps that a sweep stands for."""
        return [self]

    @abstractmethod
    def stimuli(self, board: Board) -> list[Waveform]:
        """Return every waveform that `run` may apply. Raise ValueError for an impossible one."""

    @abstractmethod
    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        """Return a finding for each channel. `limits` only tell a step when it has seen enough."""

    def doubts(self, finding: Finding, limits: Mapping[str, Limit]) -> dict[str, str]:
        """Return, by measurement, why its value is too uncertain for these limits to judge."""
        return {}


class AcStep(Step):
    """A step whose stimulus swings about `offset_v`, by default the board's mid-scale."""

    offset_v: float | None = None

    def centre_v(self, board: Board) -> float:
        return board.mid_scale_v if self.offset_v is None else self.offset_v


def each_channel(records: Iterable[T], measure: Callable[[T], Finding]) -> list[Finding]:
    """Measure each record, so that one which cannot be measured does not stop the others."""
    findings = []
    for record in records:
        try:
            findings.append(measure(record))
        except UnmeasurableError as error:
            findings.append(Finding(problem=str(error)))
    return findings


def values_of(result: object, names: Iterable[str]) -> dict[str, float | None]:
    """Return those of `names` that are fields of an analysis result."""
    return {name: getattr(result, name) for name in names if hasattr(result, name)}
