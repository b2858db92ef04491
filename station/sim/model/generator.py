"""A function generator of no particular make: its settings, and the signal that they give."""

import math
from array import array
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from station.sim.design.boards import REFERENCE
from station.sim.design.schema import Purity
from station.sim.model.waveforms import Polyline, Signal, Tones, Waveform, staircase_harmonics

SOURCE_OHMS = 50.0
NOISE_CREST_FACTOR = 4.6
# The second and the third harmonic each have half of the distortion's power.
_HALF_POWER_DB = -3.0
_SQUARE_EDGE_S = 8.4e-9
# An edge time is from 10 % to 90 %.
_EDGE_FRACTION = 0.8
_FLAT_TABLE = array("d", [0.0] * 8).tobytes()


class Shape(Enum):
    SINE = auto()
    SQUARE = auto()
    PULSE = auto()
    RAMP = auto()
    DC = auto()
    NOISE = auto()
    ARBITRARY = auto()


_CREST_FACTORS = {
    Shape.SINE: math.sqrt(2),
    Shape.RAMP: math.sqrt(3),
    Shape.NOISE: NOISE_CREST_FACTOR,
}


@dataclass
class Generator:
    """Voltages are those across an open circuit, which is what the board's input is.

    The load setting changes no voltage. It only scales the numbers that a user sends and reads.
    """

    output: bool = False
    load_ohms: float = 50.0
    shape: Shape = Shape.SINE
    frequency_hz: float = 1e3
    amplitude_vpp: float = 0.2
    offset_v: float = 0.0
    inverted: bool = False
    """Whether the wave is mirrored about its offset."""
    square_duty_pct: float = 50.0
    pulse_duty_pct: float = 10.0
    rise_s: float = 10e-9
    fall_s: float = 10e-9
    ramp_symmetry_pct: float = 100.0
    noise_bandwidth_hz: float = 100e3
    summing: bool = False
    sum_shape: Shape = Shape.SINE
    sum_frequency_hz: float = 100.0
    sum_pct: float = 0.1
    external_reference: bool = False
    table: bytes = _FLAT_TABLE
    """The arbitrary waveform, as doubles from −1 to 1."""
    sample_rate_hz: float = 40e3
    by_sample_rate: bool = False
    """Whether the table is played at `sample_rate_hz`, or repeated at `frequency_hz`."""
    other_channel: "Generator | None" = field(default=None, repr=False, compare=False)
    combining: bool = False
    """Whether `other_channel` is added to this output."""

    @property
    def shown_per_volt(self) -> float:
        """What the instrument shows for one volt across an open circuit."""
        return 1 / (1 + SOURCE_OHMS / self.load_ohms)

    @property
    def level_v(self) -> float:
        """The middle of the output."""
        return self.offset_v

    @property
    def vpp_per_vrms(self) -> float:
        return 2 * _CREST_FACTORS.get(self.shape, 1.0)

    @property
    def peak_per_vpp(self) -> float:
        """How far the output swings from the offset, for one volt of amplitude."""
        if self.shape is Shape.DC:
            return 0.0
        if self.summing:
            return (1 + self.sum_pct / 100) / 2
        return 0.5

    @property
    def table_points(self) -> int:
        return len(memoryview(self.table).cast("d"))

    def signal(
        self,
        reference_ratio: float,
        purity: Purity = REFERENCE.generator,
        gain: float = 1.0,
        offset_error_v: float = 0.0,
    ) -> Signal:
        """Return the output, given the external reference's rate over its nominal rate.

        At each instant it is what the settings ask for × `gain` + `offset_error_v`.
        """
        if not self.output:
            return Signal()
        ratio = reference_ratio if self.external_reference else 1.0
        parts = [self._own_signal(ratio, purity, gain)]
        if self.combining and self.other_channel:
            parts.append(self.other_channel._own_signal(ratio, purity, gain))
        if offset_error_v:
            parts.append(Signal((Tones(((0.0, offset_error_v),)),)))
        noise = max(parts, key=lambda part: part.noise_v_per_root_hz)
        return replace(noise, waveforms=tuple(each for part in parts for each in part.waveforms))

    def _own_signal(self, ratio: float, purity: Purity, gain: float) -> Signal:
        peak_v, frequency_hz = gain * self.amplitude_vpp / 2, self.frequency_hz
        if self.inverted:
            peak_v = -peak_v
        if self.shape is Shape.ARBITRARY and self.by_sample_rate:
            frequency_hz = self.sample_rate_hz / self.table_points
        sources = [(self.shape, frequency_hz * ratio, peak_v)]
        if self.summing and self.shape is not Shape.DC:
            sum_peak_v = peak_v * self.sum_pct / 100
            sources.append((self.sum_shape, self.sum_frequency_hz * ratio, sum_peak_v))
        waveforms = [self._waveform(*source, purity.thd_dbc) for source in sources]
        waveforms.append(Tones(((0.0, gain * self.level_v),)) if self.level_v else None)
        noise_peak_v = math.hypot(*(peak for shape, _, peak in sources if shape is Shape.NOISE))
        density = noise_peak_v / NOISE_CREST_FACTOR / math.sqrt(self.noise_bandwidth_hz)
        return Signal(
            tuple(filter(None, waveforms)),
            math.hypot(density, purity.noise_v_per_root_hz),
            self.noise_bandwidth_hz if density else math.inf,
        )

    def _waveform(
        self, shape: Shape, frequency_hz: float, peak_v: float, thd_dbc: float
    ) -> Waveform | None:
        period_s = 1 / frequency_hz
        match shape:
            case Shape.SINE:
                harmonic_v = peak_v * 10 ** ((thd_dbc + _HALF_POWER_DB) / 20)
                harmonics = ((order * frequency_hz, harmonic_v) for order in (2, 3))
                return Tones(((frequency_hz, peak_v), *harmonics))
            case Shape.SQUARE:
                edge_s = _SQUARE_EDGE_S
                return _trapezoid(period_s, peak_v, self.square_duty_pct, edge_s, edge_s)
            case Shape.PULSE:
                return _trapezoid(period_s, peak_v, self.pulse_duty_pct, self.rise_s, self.fall_s)
            case Shape.RAMP:
                top_s = period_s * (self.ramp_symmetry_pct / 100)
                return Polyline(((0.0, -peak_v), (top_s, peak_v), (period_s, -peak_v)))
            case Shape.ARBITRARY:
                phasors = staircase_harmonics(self.table)
                return Tones(tuple((n * frequency_hz, peak_v * phasor) for n, phasor in phasors))
        return None


def _trapezoid(
    period_s: float, peak_v: float, duty_pct: float, rise_s: float, fall_s: float
) -> Polyline:
    """Return a pulse whose duty is measured between the middles of its edges."""
    width_s = period_s * duty_pct / 100
    room_s = min(width_s, period_s - width_s)
    up_s, down_s = (min(edge_s / _EDGE_FRACTION, room_s) for edge_s in (rise_s, fall_s))
    falls_s = up_s / 2 + width_s - down_s / 2
    times_s = (0.0, up_s, falls_s, falls_s + down_s, period_s)
    return Polyline(tuple(zip(times_s, (-peak_v, peak_v, peak_v, -peak_v, -peak_v), strict=True)))
