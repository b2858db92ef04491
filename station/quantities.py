"""What a measurement means. Its step declares that, so nothing is guessed from its name."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum, auto
from typing import Literal, NamedTuple

import numpy as np

from station.analysis.records import Floats
from station.config.board import InputRange
from station.other_reels import OtherReels
from station.source import Source

Side = Literal["low", "high"]
Values = Mapping[str, float]
"""What one step measured on one channel, by name."""

# The skewness of an amplitude near the noise (Rayleigh's is 0.63, and less with a tone under it),
# and of the largest of many (Gumbel's is 1.14, which the largest of normal values only nears).
AMPLITUDE_SKEW, EXTREME_SKEW = 0.5, 0.9

# Micro is typed as a u, as the micro sign or as the Greek letter.
_PREFIXES = ("", "m", "u", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}", "n")
# What another day or another reel usually does to a supply's current, to a regulator's voltage,
# and to the temperature of the room. Currents and temperatures scatter evenly.
_USUAL_BY_UNIT: dict[str, dict[str, float]] = {
    **{each + unit: {"least_margin_pct": 10.0, "skew": 0.0} for each in _PREFIXES for unit in "AW"},
    **{each + "V": {"least_margin_pct": 0.5} for each in _PREFIXES},
    **{unit: {"least_margin": 15.0, "skew": 0.0} for unit in ("°C", "degC")},
}

CHANNEL_UNIT = "{unit}"
"""In a quantity's unit, this stands for that of the channel."""


class Precedence(IntEnum):
    """One fault fails several measurements, and the earliest of these names it.

    A low gain also lowers the SNR, for example, and noise also raises every spur.
    """

    CLOCK = auto()
    SPIKES = auto()
    IDLE_NOISE = auto()
    WARM_UP = auto()
    HUM = auto()
    BEND = auto()
    HARMONICS = auto()
    """Distortion that outweighs the noise of an unclipped tone. No linear fault makes that."""
    LOADING = auto()
    DC_GAIN = auto()
    OFFSET = auto()
    FILTER = auto()
    GAIN = auto()
    LEVELS = auto()
    DROOP = auto()
    DISTORTION = auto()
    SAMPLING = auto()
    NOISE = auto()
    CROSSTALK = auto()
    SPUR = auto()
    TIMING = auto()
    INL = auto()
    CODES = auto()
    DRIFT = auto()
    NOISE_PLUS_DISTORTION = auto()


class KeyFigure(IntEnum):
    """What a data sheet would quote, the most telling first. A certificate has room for a few."""

    SINAD = auto()
    ENOB = auto()
    THD = auto()
    GAIN = auto()
    OFFSET = auto()
    IDLE_NOISE = auto()
    MISSING_CODES = auto()
    INL = auto()
    CROSSTALK = auto()
    SNR = auto()
    SFDR = auto()
    DNL = auto()
    FILTER = auto()


class Impurity(NamedTuple):
    """How much of a measurement's amplitude may be the generator's."""

    distortion: float
    """It may be in phase with the board's, and then adds in full."""
    noise: float
    """It adds in power."""

    @property
    def size(self) -> float:
        return math.hypot(*self)


class Oddity(NamedTuple):
    """How a typical board's measurement stands to what a sound design gives."""

    topic: str
    size: float
    """As a multiple of the most that a sound design gives, on a linear scale."""
    words: str
    """What the board has, such as "an offset of 31 LSB", or for a fault, what it does."""
    most_over_siblings_db: float = math.inf
    """How far it may stand above other channels of the same range."""
    is_fault: bool = False
    """Whether no design could mean it, so that the boards must not be learned from."""


@dataclass(frozen=True)
class Quantity:
    """What a step measures: how to limit it, and what its failure means.

    Parameters
    ----------
    unit : str
        A label, such as ``"LSB"``. A bare unit stands for a `Quantity` with no other argument.
    bad_side : {"both", "low", "high"}
        Where a learned limit goes.
    per_decade : float
        For a level of noise or distortion on a logarithmic scale, how far it moves towards its
        bad side when the amplitude grows tenfold: 20 for decibels. It is learned as an amplitude.
    least_margin, least_margin_pct : float
        The least room that a learned limit leaves, in `unit` and as a share of the mean, for what
        a few boards on one day do not show. Currents, powers, voltages and °C have a default.
        With `per_decade`, the share is one of the amplitude.
    symptom : str
        The cause that a channel gets if it fails this, such as ``"ripple"``.
    repeatability : (float, float), optional
        Two standard deviations in `unit`: of its change when one board is tested again, and of
        good boards at the least. With them, it helps to show a board that was not changed.

    Examples
    --------
    >>> from station.steps import Quantity
    >>> Quantity("LSB", bad_side="high", least_margin=2, symptom="ripple").sides
    ('high',)
    """

    unit: str = ""
    _: KW_ONLY
    bad_side: Side | Literal["both"] = "both"
    per_decade: float = 0.0
    least_margin: float = 0.0
    least_margin_pct: float = 0.0
    symptom: str = ""
    repeatability: tuple[float, float] | None = None

    # The remaining fields are not public. First, what a failure or a report makes of it.

    figure: str | None = None
    """The format of the value beside the symptom. It may also show the measurement's {note}."""
    precedence: Precedence | None = None
    """Which symptom names the fault if several fail. One with no precedence is always shown."""
    parts: tuple[str, ...] = ()
    """The step's measurements that it is the sum of. If it fails, the largest names the cause."""
    key_figure: KeyFigure | None = None
    shows_drift: bool = False
    """Whether removing slow drift from the record could flatter it, which is worth a warning."""

    # What the generator does to the measurement.

    ideal: float | None = None
    """What a perfect board reads."""
    level_error: Callable[[Source, float], float] | None = None
    """How far the generator's gain and offset may move it, when it is near a value."""
    is_offset: bool = False
    """Whether it is zero by design, so that any value which all boards share is the generator's."""
    distortion_error: Callable[[Source, Values | None], float] | None = None
    """The amplitude that the generator's harmonics may add: given the values, or at worst."""
    noise_error: Callable[[Source], float] | None = None
    """What the generator's noise alone would give, as an amplitude."""

    # How good boards scatter.

    reel_error: Callable[[OtherReels, float], float] | None = None
    """How far parts from other reels may move it from a value, both as `to_linear` gives them."""
    skew: float = AMPLITUDE_SKEW
    """The least skewness to allow for, towards each side that is limited."""
    is_skew_known: bool = False
    """Whether theory gives the skewness, so that it is not raised to that of a log-normal."""
    resolution: float | None = None
    """The step between readings: 0 if they are continuous, and None if only they can show it."""
    is_clock: bool = False
    is_count: bool = False

    # What limit is learned from good boards.

    least_margin_samples: float = 0.0
    least_margin_on: Callable[[InputRange], float] | None = None
    """The least margin on a channel of this range, such as one of its codes."""
    lowest_limit: float = -math.inf
    """A limit below this would judge nothing."""
    least_limit_uncertainties: float = 0.0
    """The step can judge no limit that is nearer to zero than this many of its uncertainties."""
    is_specified: bool = False
    """Whether a data sheet states it, and should replace the learned limit."""
    defect: str = ""
    """The fault that any value above zero shows, such as "missing codes". Its limit is zero."""
    unlimited_because: str = ""
    """Why it gets no limit unless one is asked for."""
    needs_no_limit: bool = False
    """Whether the station acts on it in another way, so that it never gets a limit."""
    compares_channels: bool = False
    """Whether it needs a second channel. A window, which sees one at a time, cannot judge it."""
    needs_dc: bool = False

    # Whether the boards are fit to learn from.

    gain: Callable[[Source, Values], float] | None = None
    """The channel's gain that it shows, where 1 is what the fixture's range says."""
    oddity: Callable[[Source, Values], Oddity | None] | None = None

    def __post_init__(self) -> None:
        if self.bad_side not in ("both", "low", "high"):
            raise ValueError(f"bad_side must be 'both', 'low' or 'high', not {self.bad_side!r}")
        if self.per_decade and self.bad_side == "both":
            raise ValueError("a quantity with per_decade needs a bad_side of 'low' or 'high'")
        if min(self.per_decade, self.least_margin, self.least_margin_pct) < 0:
            raise ValueError("per_decade, least_margin and least_margin_pct cannot be negative")
        sigmas = self.repeatability
        if sigmas is not None and not (np.shape(sigmas) == (2,) and 0 < sigmas[0] < sigmas[1]):
            raise ValueError("repeatability needs two σ: one board's, and the larger one of boards")
        if self.unit in _USUAL_BY_UNIT and not (self.least_margin or self.least_margin_pct):
            for name, value in _USUAL_BY_UNIT[self.unit].items():
                object.__setattr__(self, name, value)
            object.__setattr__(self, "is_specified", True)

    @property
    def sides(self) -> tuple[Side, ...]:
        return ("low", "high") if self.bad_side == "both" else (self.bad_side,)

    @property
    def is_learned(self) -> bool:
        """Whether good boards give it a limit, unless others are asked for."""
        return not (self.defect or self.unlimited_because)

    def to_linear(self, values: Floats | float) -> Floats:
        """Return a level in decibels or bits as an amplitude, in which harmonics and noise add."""
        array = np.asarray(values, dtype=np.float64)
        return 10 ** (array / self._decade) if self.per_decade else array

    def from_linear(self, value: float) -> float:
        return self._decade * amplitude_db(value) / 20 if self.per_decade else value

    def direction(self, side: Side) -> int:
        """Return which way a side lies on the linear scale."""
        return 1 if (side == "high") == (self._decade >= 0) else -1

    def level_allowance(self, source: Source, value: float = 0.0) -> float:
        """Return how far the generator's level may move it, when it is near `value`."""
        return self.level_error(source, value) if self.level_error else 0.0

    def impurity(self, source: Source, values: Values | None = None) -> Impurity:
        """Return the generator's part in these values, or its part at worst."""
        return Impurity(
            self.distortion_error(source, values) if self.distortion_error else 0.0,
            self.noise_error(source) if self.noise_error else 0.0,
        )

    def grown(self, value: float, distortion: float, noise: float) -> float:
        """Return `value` with these amplitudes added. Negative ones lower it as far as to zero."""
        if not (distortion or noise):
            return value
        linear = float(self.to_linear(value))
        power = max(abs(linear) + distortion, 0) ** 2 + noise * abs(noise)
        return self.from_linear(math.copysign(math.sqrt(max(power, 0)), linear))

    @property
    def _decade(self) -> float:
        return -self.per_decade if self.bad_side == "low" else self.per_decade


def amplitude_db(ratio: float) -> float:
    return 20 * math.log10(max(ratio, 1e-15))


def amplitude_ratio(level_db: float) -> float:
    return float(10 ** (level_db / 20))
