"""What a board's design consists of.

A tolerance is three standard deviations of a normal distribution that is cut off there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class SallenKey:
    """A second-order low pass of unity gain, by the names of its parts."""

    first_resistor: str
    second_resistor: str
    feedback_capacitor: str
    grounded_capacitor: str


@dataclass(frozen=True)
class Divider:
    """A part in series, one to ground, and a buffer: an RC low pass or high pass."""

    series: str
    shunt: str
    load: str | None = None
    """A further part to ground, such as an amplifier's input resistance."""


@dataclass(frozen=True)
class Shunt:
    """A resistor that turns the current of a loop into volts."""

    resistor: str


Stage = SallenKey | Divider | Shunt


@dataclass(frozen=True)
class Legs:
    """The two sides of a differential input, and the amplifier that subtracts them."""

    positive: Divider
    negative: Divider
    cmrr_db: float
    """That of the amplifier alone."""
    bias_v: float = 0.0
    """What both legs stand at, as the middle of a strain gauge's bridge does."""


@dataclass(frozen=True)
class FrontEnd:
    """One channel's filter and range. Volts are those after the stages, at a gain of 1."""

    parts: Mapping[str, float]
    """Ohms for a name that starts with R, and farads for one that starts with C."""
    stages: tuple[Stage, ...]
    range_v: tuple[float, float]
    rails_v: tuple[float, float]
    legs: Legs | None = None
    """They come ahead of the stages."""
    fixture_gain: float = 1.0
    """The volts, or for a `Shunt` the amperes, that the fixture makes of a generator's volt."""

    @property
    def span_v(self) -> float:
        return self.range_v[1] - self.range_v[0]

    @property
    def middle_v(self) -> float:
        return (self.range_v[0] + self.range_v[1]) / 2


@dataclass(frozen=True)
class Sar:
    """How the code edges of a successive-approximation converter depart from the ideal ones."""

    code_edge_tolerance_lsb: float
    top_bit_tolerance_lsb: float = 0.0
    """The mismatch of untrimmed capacitors."""
    trimmed_bits: int = 0
    trim_residue_lsb: float = 0.0
    """The most DNL that trimming leaves at the carry into each of the top `trimmed_bits`."""
    wide_codes: Mapping[int, float] = field(default_factory=dict)
    """For each such code, its width in LSB."""
    unreachable_codes: tuple[int, int] = (0, 0)
    """The fewest and the most, at each end."""


@dataclass(frozen=True)
class SigmaDelta:
    """A converter with ideal code edges, and a Kaiser-windowed sinc as its decimation filter."""

    cutoff_per_rate: float
    length_samples: int
    rejection_db: float


@dataclass(frozen=True)
class Sinc:
    """A sigma-delta converter whose filter is `order` running means, each a conversion long."""

    order: int


@dataclass(frozen=True)
class Sampler:
    """When samples are truly taken, and how the cores that take turns at a channel differ."""

    jitter_s: float
    channel_skew_tolerance_s: float
    cores: int
    core_skew_tolerance_s: float
    core_gain_tolerance: float
    core_offset_tolerance_lsb: float


@dataclass(frozen=True)
class Adc:
    bits: int
    signed: bool
    architecture: Sar | SigmaDelta | Sinc
    channel_skew_s: float = 0.0
    """If not 0, one converter takes the channels in turn, this far apart."""
    memory_db: float = -math.inf
    """How much of the channel before is then left in each sample."""
    sampler: Sampler | None = None

    @property
    def lowest_code(self) -> int:
        return -(1 << self.bits - 1) if self.signed else 0

    @property
    def highest_code(self) -> int:
        return self.lowest_code + (1 << self.bits) - 1


@dataclass(frozen=True)
class Clock:
    rate_hz: int
    tolerance: float
    uniform: bool = False
    """Whether every error within the tolerance is as likely as any other."""


@dataclass(frozen=True)
class GainSetting:
    """How a programmable gain departs from its nominal value, and how it raises the noise."""

    tolerance: float
    noise_factor: float


@dataclass(frozen=True)
class Wander:
    """What moves an offset slowly: 1/f noise, and a warm-up that starts with the power."""

    flicker_v_per_decade: float
    warm_up_v: float
    warm_up_s: float
    """Its time constant."""


@dataclass(frozen=True)
class Amplifier:
    """The errors of a channel, from its filter to its converter."""

    gain_tolerance: float
    offset_tolerance_lsb: float
    noise_lsb: float
    harmonic_dbc: float
    """The second and the third, each, at full scale."""
    inverting: bool = False
    higher_gains: Mapping[int, GainSetting] = field(default_factory=dict)
    noise_tolerance: float = 0.1
    harmonic_tolerance_db: float = 3.0
    wander: Wander | None = None


@dataclass(frozen=True)
class Crosstalk:
    """What leaks in from each neighbour. Through a capacitance, it rises 20 dB a decade.

    That needs a filter which falls by at least 40 dB a decade.
    """

    db_at_1_khz: float
    capacitive: bool = True
    tolerance_db: float = 2.0


@dataclass(frozen=True)
class SupplyLoad:
    """What a board draws from the bench supply, at or above the voltage that it needs."""

    current_a: float
    tolerance: float
    minimum_v: float


@dataclass(frozen=True)
class Firmware:
    """`daqs` are the emulators that can send the board's samples. The first is its own."""

    daqs: tuple[str, ...]
    has_uid: bool = False
    stores_calibration: bool = False


@dataclass(frozen=True)
class Purity:
    """A generator's own distortion of a sine, and its noise floor."""

    thd_dbc: float
    noise_v_per_root_hz: float


@dataclass(frozen=True)
class Mode:
    """What one of the fixture's relays does to every input while it is closed."""

    relay: int
    gain: float = 1.0
    """The factor on `FrontEnd.fixture_gain`."""
    joins_legs: bool = False
    series_ohm: float = 0.0
    """In each leg."""


@dataclass(frozen=True)
class Design:
    name: str
    channels: int
    adc: Adc
    clock: Clock
    front_end: FrontEnd
    amplifier: Amplifier
    crosstalk: Crosstalk
    firmware: Firmware
    generator: Purity
    """That of the generator on this board's bench."""
    other_front_ends: Mapping[int, FrontEnd] = field(default_factory=dict)
    """By channel, where it is not `front_end`."""
    part_tolerances: Mapping[str, float] = field(default_factory=lambda: {"R": 0.01, "C": 0.05})
    supply: SupplyLoad | None = None
    """None for a board that USB powers."""
    max_channels: int = 64
    memory_s: float = 0.02
    """How long a change of the input is felt. It must cover the longest `delay` fault too."""
    steep_filter: bool = False
    """Whether the analog filter leaves so little above Nyquist that no noise aliases."""
    modes: tuple[Mode, ...] = ()
    fixture_ohm: float = math.inf
    """The load that the fixture puts on the generator."""

    def front_end_of(self, channel: int) -> FrontEnd:
        return self.other_front_ends.get(channel, self.front_end)

    def lsb_v(self, channel: int) -> float:
        return self.front_end_of(channel).span_v / (1 << self.adc.bits)
