"""What every step is, what it may ask of the bench, and what it gives back."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

from pydantic import Field

from drivers import Waveform
from drivers.commands import Command, Reply
from drivers.roles import Codes
from station.analysis import UnmeasurableError
from station.causes import Cause
from station.config.board import Board
from station.config.fixture import Fixture
from station.config.limits import ChannelLimits, Limit
from station.config.model import Seconds
from station.config.sequence import StepTable
from station.doubts import Doubt, message_of
from station.errors import InputError
from station.population.same_board import Trait
from station.quantities import Quantity
from station.runs import GLITCHES, Document, Trace
from station.steps.shared_quantities import GLITCH_COUNT
from station.steps.traits import StoredChannel, Traits
from station.survey.proposals import LeftOut, Proposals, SurveyedBoard

T = TypeVar("T")

LONGEST_CAPTURE = 2**22
STATED_SIGMAS = 2
"""An uncertainty is stated as this many standard deviations, which hold about 95 %."""

Samples = Annotated[int, Field(ge=64, le=LONGEST_CAPTURE)]


class Check(NamedTuple):
    """A text that the step's own table decides on, such as a reply that must be `ok`."""

    text: str
    holds: bool
    note: str = ""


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
    cause: Cause | str = ""
    """The likely fault, which is shown if the channel fails."""
    warnings: tuple[str, ...] = ()
    trace: Trace | None = None
    texts: dict[str, str] = field(default_factory=dict)
    """The measurements that are text, and not numbers."""
    checks: dict[str, Check] = field(default_factory=dict)

    @property
    def facts(self) -> Mapping[str, Any]:
        """Those of its trace, where a step keeps what it needs to judge a stored run again."""
        return self.trace.facts if self.trace else {}

    def add_facts(self, **facts: object) -> None:
        assert self.trace
        self.trace = replace(self.trace, facts={**self.facts, **facts})

    def add_faulty(self, name: str, kind: str, numbers: Collection[int]) -> None:
        """Count the codes or bits that have a fault, and if there are any, make it the cause."""
        self.values[name] = len(numbers)
        if len(numbers):
            self.cause = Cause(kind, numbers=tuple(map(int, numbers)))
            self.notes[name] = str(self.cause)


Findings = list[Finding] | Callable[[], list[Finding]]
"""One for each channel. A function, which must not use the bench, runs during a later capture."""


class PureCall(partial[list[Finding]]):
    """Findings that follow from the arguments alone, so another process may work them out."""


class Bench(Protocol):
    """The instruments and the board, as one step sees them."""

    fixture: Fixture
    """Its `board` has only the step's `channels`, with their ranges at its `board_gain`."""

    @property
    def channel_indexes(self) -> list[int]:
        """The place of each of the step's channels on the whole board."""

    @property
    def delays_samples(self) -> tuple[float, ...]:
        """How long after the board's first channel each one is sampled."""

    @property
    def clock_ratio(self) -> float | None:
        """The board's sample rate over its nominal one, once a sine of this run has shown it."""

    def acquire(
        self, waveform: Waveform, samples: int, settle_s: float, *, expect_signal: bool = True
    ) -> Codes:
        """Apply `waveform` and let it settle, if it is new, and return a row of codes a channel.

        With `expect_signal`, silence on every channel is a fault of the station.
        """

    def can_make(self, waveform: Waveform) -> bool:
        """Return whether the generator can make a waveform that the step could do without."""

    def driving_only(self, channel: int) -> AbstractContextManager[None]:
        """Connect the generator to one channel alone, through the fixture's actions."""

    def in_mode(self, name: str, *, keep_output: bool = False) -> AbstractContextManager["Bench"]:
        """Hold one of the fixture's modes, and give the bench as it is in that mode.

        The output goes off for the change, unless the stimulus is safe on both sides of it.
        """

    def metered_v(self) -> float | None:
        """Return the meter's reading of the level that is applied, or None if there is no meter."""

    def send(self, command: Command, to: str = "board", *, repeatable: bool = False) -> Reply:
        """Send a command to the board, or to an instrument by its name in the fixture.

        It is sent again after a lost link only if it is `repeatable`, or is known only to read.
        """

    def prompt(self, text: str) -> bool:
        """Switch the output off, and return whether the operator says yes, or that it is done."""

    def wait(self, duration_s: float) -> None:
        """Let the board settle. The wait ends early if the test is stopped."""

    def meanwhile(self, work: Callable[[], object]) -> None:
        """Have `work`, which must not use the bench, done during a later capture if it fits."""

    def keep(self, findings: list[Finding]) -> None:
        """Have these findings stored even if the step never returns."""


class Criterion(Protocol):
    """A way to judge a step besides the limits on its own measurements."""

    def limits(self, channel: str) -> Mapping[str, Limit]:
        """Return the measurements that it judges on a channel, with their limits."""

    def units(self, channel: str) -> Mapping[str, str]:
        """Return the unit of every measurement that it adds to a channel, judged or not."""

    def apply(self, channel: str, finding: Finding) -> Finding:
        """Return the finding with those measurements made."""


class Step(StepTable):
    """A `[[steps]]` table of the sequence, and the test that it asks for."""

    quantities: ClassVar[Mapping[str, Quantity | str]]
    """What the step measures on every channel: for each name, a `Quantity` or just a unit."""
    also_catches: ClassVar[Collection[str]] = ()
    """The kinds of fault that fail it, besides those that its quantities name."""
    drives_singly: ClassVar[bool] = False
    needs_sample_clock: ClassVar[bool] = False
    takes_window: ClassVar[bool] = False
    window_measurements: ClassVar[Collection[str]] = ()
    """What only a golden window may measure, and the limits may judge."""

    settle_s: Seconds = 0.01

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        """Return the tables of this step that suit a probed board, and what they leave untested."""
        return [LeftOut("", "it does not propose itself. Add it to the sequence if you need it")]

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

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        """Return, by measurement, how far the truth may lie from its value, at `STATED_SIGMAS`.

        A value that passes by less than this is marginal, and a bound has the truth within this on
        its open side. Like `doubts`, this may use only the finding's `values` and `trace`, which
        are all that a stored run keeps.
        """
        return {}

    def identifying_traits(self, channel: StoredChannel) -> Traits:
        """Return what tells this board from another: each quantity that has a `repeatability`.

        A step whose traits repeat as well as its noise allows works them out itself.
        """
        found = {}
        for name, quantity in self.measured_quantities().items():
            if quantity.repeatability and name in channel.values:
                change, spread = quantity.repeatability
                value = channel.values[name] - (quantity.ideal or 0.0)
                # The change between two tests has the noise of both.
                found[name] = Trait(value, noise=change / 2**0.5, drift=0.0, spread=spread)
        return found

    def measured_quantities(self) -> dict[str, Quantity]:
        """Return `quantities`, unless the step's table decides what it measures."""
        return {
            name: each if isinstance(each, Quantity) else Quantity(each)
            for name, each in self.quantities.items()
        }

    def optional_quantities(self) -> dict[str, Quantity]:
        """Return further measurements, which are stored only if they have a limit or a note."""
        return {}

    def limitable_quantities(self) -> dict[str, Quantity]:
        """Return every measurement that may have a limit, with those that the station adds."""
        quantities = self.measured_quantities() | self.optional_quantities()
        if not self.measures_board:
            quantities |= dict.fromkeys(self.window_measurements, Quantity())
            quantities[GLITCHES] = GLITCH_COUNT
        return quantities

    def limited_quantities(self, limits: ChannelLimits) -> dict[str, Quantity]:
        """Return the measurements that have a limit on any channel."""
        quantities = self.limitable_quantities()
        return {name: quantities[name] for own in limits.values() for name in own}

    @property
    def has_pure_source(self) -> bool:
        """Whether it takes the generator's harmonics out of its figures."""
        return False

    def source_thd_dbc(self, fixture: Fixture, limits: ChannelLimits) -> float | None:
        """Return the generator's declared THD, or −∞ if it can move nothing that has a limit."""
        matters = any(each.distortion_error for each in self.limited_quantities(limits).values())
        return fixture.generator.thd_dbc if matters and not self.has_pure_source else -math.inf

    def limit_warnings(self, fixture: Fixture) -> list[str]:
        """Return what limits from good boards cannot show of this step, on this fixture."""
        return []

    def text_measurements(self) -> Collection[str]:
        """Return the measurements that may be text."""
        return ()

    def incidental_keys(self) -> Collection[str]:
        """Return its keys that change neither what is done to the board nor what a reading means.

        Runs that differ only in these can be compared, as by `drift` and `limits`.
        """
        return ()

    def longest_capture(self) -> int:
        """Return the most samples a channel that `run` takes at once, or 0 if it is not known."""
        samples = getattr(self, "samples", 0)
        return samples if isinstance(samples, int) else 0

    def expected_s(self, board: Board) -> float:
        """Return about how long `run` takes, if it makes one capture of each stimulus."""
        sampled_s = (board.settle_samples + self.longest_capture()) / board.sample_rate_hz
        turns = len(board.channels) if self.drives_singly else 1
        return turns * max(len(self.stimuli(board)), 1) * (self.settle_s + sampled_s)

    def check_fixture(self, fixture: Fixture) -> None:
        """Raise ValueError if the fixture lacks something that the step needs."""

    def window_criterion(self, window: Document, board: Board) -> Criterion:
        """Return the test against a golden window, or raise `InputError` if it does not fit."""
        raise InputError("only a pulse step has a golden window. Remove this key")


class AcStep(Step):
    """A step whose stimulus swings about `offset_v`, by default the board's mid-scale."""

    needs_sample_clock = True

    offset_v: float | None = None

    def centre_v(self, board: Board) -> float:
        return board.mid_scale_v if self.offset_v is None else self.offset_v


class BoardStep(Step):
    """A step that takes no samples, and gives one finding for the whole board."""

    measures_board = True
    quantities: ClassVar = {}

    def stimuli(self, board: Board) -> list[Waveform]:
        return []


def each_channel(records: Iterable[T], measure: Callable[[T], Finding]) -> list[Finding]:
    """Measure each record, so that one which cannot be measured does not stop the others.

    Parameters
    ----------
    records : iterable
        One for each channel, such as the rows that `Bench.acquire` returns.
    measure : callable
        Turns a record into a finding, or raises `UnmeasurableError`.

    Returns
    -------
    list of Finding
        In the order of `records`. One that could not be measured has only a `problem`.

    Examples
    --------
    >>> from station.steps import Finding, each_channel
    >>> findings = each_channel([[1, 4], [2, 3]], lambda codes: Finding({"top": max(codes)}))
    >>> [each.values["top"] for each in findings]
    [4, 3]
    """
    findings = []
    for record in records:
        try:
            findings.append(measure(record))
        except UnmeasurableError as error:
            findings.append(Finding(problem=message_of(error)))
    return findings


def close_call(name: str, value: str, reason: str) -> Doubt:
    """Return the doubt of a sound value that lies too near its limit for a verdict."""
    return Doubt(f"{name} is {value}, {reason}", "close-call")


def values_of(result: object, names: Iterable[str]) -> dict[str, float | None]:
    """Return those of `names` that are fields of an analysis result."""
    return {name: getattr(result, name) for name in names if hasattr(result, name)}
