"""One channel of an emulated generator: the range of each setting, and how it is shown."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from station.sim.instruments.scpi_data import INFINITY, ScpiError
from station.sim.model.generator import NOISE_CREST_FACTOR, Generator, Shape

_PEAK_V = 10.0
_MIN_WIDTH_S = 16e-9
_ROUNDING = 1e-12
# What gives way when a change of another setting leaves it out of range, in that order.
_DEPENDENT = (
    *("frequency_hz", "square_duty_pct", "pulse_duty_pct", "rise_s", "fall_s"),
    *("amplitude_vpp", "offset_v"),
)


@dataclass
class GeneratorChannel(Generator):
    """A family's subclass gives its ranges, and its settings after a reset.

    A setting is an attribute, and one whose name ends in `_v` or `_vpp` follows the load setting.
    """

    fastest_hz: ClassVar[Mapping[Shape, float]]
    """A shape that is left out goes as fast as the sine."""
    edge_range_s: ClassVar[tuple[float, float]]
    load_range_ohms: ClassVar[tuple[float, float]] = (1.0, 10e3)
    least_vpp: ClassVar[float] = 2e-3
    most_sum_pct: ClassVar[float] = 100.0

    unit: str = "VPP"
    holds_width: bool = False
    limiting: bool = False
    limit_high_v: float = _PEAK_V
    limit_low_v: float = -_PEAK_V
    ceiling_vpp: float = 2 * _PEAK_V
    # These leave the signal as it is.
    phase_deg: float = 0.0
    sync: bool = True

    @property
    def period_s(self) -> float:
        return 1 / self.frequency_hz

    @period_s.setter
    def period_s(self, value: float) -> None:
        self.frequency_hz = 1 / value

    @property
    def width_s(self) -> float:
        return self.pulse_duty_pct / 100 / self.frequency_hz

    @width_s.setter
    def width_s(self, value: float) -> None:
        self.pulse_duty_pct = 100 * value * self.frequency_hz

    @property
    def high_v(self) -> float:
        return self.offset_v + self.amplitude_vpp / 2

    @high_v.setter
    def high_v(self, value: float) -> None:
        self._span(min(self.low_v, value - self.least_vpp), value)

    @property
    def low_v(self) -> float:
        return self.offset_v - self.amplitude_vpp / 2

    @low_v.setter
    def low_v(self, value: float) -> None:
        self._span(value, max(self.high_v, value + self.least_vpp))

    @property
    def noise_rms_v(self) -> float:
        return self.amplitude_vpp / 2 / NOISE_CREST_FACTOR

    @noise_rms_v.setter
    def noise_rms_v(self, value: float) -> None:
        self.amplitude_vpp = 2 * NOISE_CREST_FACTOR * value

    def limits(self, name: str) -> tuple[float, float]:
        bottom_v, top_v = self._room_v()
        sine_hz = self.fastest_hz[Shape.SINE]
        match name:
            case "frequency_hz":
                return 1e-6, self.fastest_hz.get(self.shape, sine_hz)
            case "period_s":
                return 1 / self.limits("frequency_hz")[1], 1e6
            case "amplitude_vpp":
                room_v = min(top_v - self.offset_v, self.offset_v - bottom_v)
                most_vpp = room_v / self.peak_per_vpp if self.peak_per_vpp else math.inf
                return self.least_vpp, max(self.least_vpp, min(most_vpp, self.ceiling_vpp))
            case "noise_rms_v":
                return 2e-3, self.limits("amplitude_vpp")[1] / 2 / NOISE_CREST_FACTOR
            case "offset_v":
                reach_v = self.amplitude_vpp * self.peak_per_vpp
                return bottom_v + reach_v, top_v - reach_v
            case "high_v":
                return bottom_v + self.least_vpp, top_v
            case "low_v":
                return bottom_v, top_v - self.least_vpp
            case "limit_high_v" | "limit_low_v":
                return -_PEAK_V, _PEAK_V
            case "ceiling_vpp":
                return 1.0, 2 * _PEAK_V
            case "square_duty_pct" | "pulse_duty_pct":
                least_pct = 0.01
                # The narrowest pulse limits only the duty of the shape that is in use.
                if name.startswith(self.shape.name.lower()):
                    least_pct = max(least_pct, 100 * _MIN_WIDTH_S * self.frequency_hz)
                return least_pct, 100 - least_pct
            case "width_s":
                least_s = self.limits("pulse_duty_pct")[0] / 100 * self.period_s
                return least_s, self.period_s - least_s
            case "rise_s" | "fall_s":
                fastest_s, slowest_s = self.edge_range_s
                room_s = 0.625 * min(self.width_s, self.period_s - self.width_s)
                return fastest_s, min(slowest_s, room_s) if self.shape is Shape.PULSE else slowest_s
            case "noise_bandwidth_hz":
                return 1e-3, sine_hz
            case "sum_frequency_hz":
                return 1e-6, sine_hz
            case "sample_rate_hz":
                return 1e-6, 250e6
            case "sum_pct":
                return 0.0, self.most_sum_pct
            case "phase_deg":
                return -360.0, 360.0
            case "load_ohms":
                return self.load_range_ohms
        return 0.0, 100.0

    def clamp(self, name: str, value: float) -> bool:
        """Set the nearest value that is allowed, and return whether that was another."""
        if name == "load_ohms" and value >= INFINITY:
            self.load_ohms = math.inf
            return False
        low, high = self.limits(name)
        allowed, width_s = min(max(value, low), high), self.width_s
        setattr(self, name, allowed)
        if name in ("frequency_hz", "period_s") and self.holds_width and self.shape is Shape.PULSE:
            self.width_s = width_s
        return not math.isclose(allowed, value, rel_tol=_ROUNDING)

    def reconcile(self) -> bool:
        """Bring every setting back into its range, and return whether one had to move."""
        moved = [self.clamp(name, getattr(self, name)) for name in _DEPENDENT]
        # No power goes into an open circuit.
        if powerless := self.unit == "DBM" and math.isinf(self.load_ohms):
            self.unit = "VPP"
        return powerless or any(moved)

    def shown(self, name: str, value: float, unit: str = "") -> float:
        """Return a setting as the user sees it: across the stated load, in the chosen unit."""
        unit = unit or self.unit
        value *= self._scale(name)
        if name == "amplitude_vpp" and unit != "VPP":
            value /= self.vpp_per_vrms
            if unit == "DBM":
                value = 10 * math.log10(value**2 / self.load_ohms / 1e-3)
        return min(value, INFINITY)

    def meant(self, name: str, value: float, unit: str) -> float:
        """Undo `shown`."""
        unit = self.unit if unit in ("", "V") else unit
        if name == "amplitude_vpp" and unit != "VPP":
            if unit == "DBM":
                if math.isinf(self.load_ohms):
                    raise ScpiError(-221)
                value = math.sqrt(1e-3 * self.load_ohms * 10 ** (min(value, 100) / 10))
            value *= self.vpp_per_vrms
        return value / self._scale(name)

    def _scale(self, name: str) -> float:
        return self.shown_per_volt if name.endswith(("_v", "_vpp")) else 1.0

    def _span(self, low_v: float, high_v: float) -> None:
        self.amplitude_vpp, self.offset_v = high_v - low_v, (high_v + low_v) / 2

    def _room_v(self) -> tuple[float, float]:
        """Return the lowest and the highest voltage that are left for this channel's own signal."""
        bottom_v, top_v = (
            (self.limit_low_v, self.limit_high_v) if self.limiting else (-_PEAK_V, _PEAK_V)
        )
        if self.combining and (other := self.other_channel):
            reach_v = other.amplitude_vpp * other.peak_per_vpp
            return bottom_v - other.offset_v + reach_v, top_v - other.offset_v - reach_v
        return bottom_v, top_v
