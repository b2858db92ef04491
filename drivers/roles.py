"""The parts that instruments play in a station. A driver implements one of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from drivers.options import Options
from drivers.transports import Transport
from drivers.waveform import Waveform

Codes = NDArray[np.int32]


@dataclass(frozen=True)
class Layout:
    """What the fixture expects of the board's samples."""

    channels: int
    sample_rate_hz: float
    bits: int
    coding: Literal["signed", "unsigned"]


@dataclass(frozen=True)
class ArrivalRate:
    """How many samples came a second, by the computer's clock, and the most that this is off."""

    hz: float
    uncertainty_hz: float

    def is_off(self, nominal_hz: float, tolerance: float) -> bool:
        """Return whether it is surely further from `nominal_hz` than this share of that."""
        return abs(self.hz - nominal_hz) > tolerance * nominal_hz + self.uncertainty_hz


class Instrument(ABC):
    """A driver talks over a transport that its owner opens and closes."""

    options_model: ClassVar[type[Options]] = Options
    """The keys of `[generator.options]` or `[daq.options]` in the fixture."""
    opens_link: ClassVar[bool] = True
    """False leaves the transport closed, for a driver that gives its `address` to a library."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport

    @abstractmethod
    def start(self) -> str:
        """Bring the instrument to a known, quiet state on a new link, and return its identity."""

    def release_device(self) -> None:  # noqa: B027
        """Give back what `start` took, in a driver that opens no link.

        It is called wherever a link would be closed, also if `start` failed or was never called.
        """


class Generator(Instrument):
    """A signal source. `load_ohm` is what its output really sees, and infinite for high-Z."""

    def __init__(
        self,
        transport: Transport,
        *,
        load_ohm: float = np.inf,
        external_reference: bool = False,
        options: Any = None,
    ) -> None:
        super().__init__(transport)
        # A driver that declares no options may use the name for its instrument's own.
        if self.options_model is not Options:
            self.options = options or self.options_model()
        self.load_ohm = load_ohm
        self.external_reference = external_reference

    @property
    def reports_lock(self) -> bool:
        """Whether `verify` would notice a lost reference."""
        return False

    @abstractmethod
    def check(self, waveform: Waveform) -> None:
        """Raise `UnsupportedError` if this model cannot produce `waveform`. Sends nothing."""

    @abstractmethod
    def apply(self, waveform: Waveform) -> None:
        """Play `waveform` and read it back, with no voltage on the way beyond it or the last."""

    @abstractmethod
    def verify(self) -> None:
        """Raise `InstrumentError` unless the instrument has been well since it was last asked."""

    @abstractmethod
    def output_off(self) -> None:
        """Switch the output off, and confirm it. This works without `start`."""


class Daq(Instrument):
    """The source of the board's samples. `start` refuses a board that differs from `layout`.

    The constructor sends nothing, and raises ValueError if `options` and `layout` disagree.
    """

    has_sample_clock: ClassVar[bool] = True
    """False for readings that are polled, and so come at no exact times."""

    arrival_rate: ArrivalRate | None = None
    """That of the last capture, from a board that sends each sample as it is taken."""

    def __init__(self, transport: Transport, layout: Layout, options: Any = None) -> None:
        super().__init__(transport)
        self.layout = layout
        self.options = options or self.options_model()

    @property
    def max_samples(self) -> int | None:
        """The longest capture, if the options set one. The fixture's `[board]` inherits it."""
        return None

    @property
    def delays_samples(self) -> tuple[float, ...]:
        """How long after the first channel each one is sampled."""
        return (0.0,) * self.layout.channels

    @abstractmethod
    def capture(self, samples: int) -> Codes:
        """Take `samples` new samples of every channel. Channels are the rows of the result."""
