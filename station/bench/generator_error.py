"""Measure the generator's gain and offset error with a meter, and correct stimuli for them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from drivers import Waveform
from station.config.fixture import Fixture
from station.errors import StationError
from station.runs import WHOLE_BOARD, Measurement

STEP = "generator"
"""The step under which a run stores the errors."""

# A generator drifts as it warms up.
_VALID_S = 15 * 60
# The test levels, as shares of the board's full scale from its middle.
_LEVEL_SHARES = (-0.4, 0.1, 0.4)
# A working generator is within the sum of a share and a voltage, in level and in straightness.
_WORST_SHARE, _WORST_V = 0.05, 0.05
_WORST_BEND_SHARE, _WORST_BEND_V = 2e-3, 1e-3


@dataclass(frozen=True)
class GeneratorCorrection:
    """The generator's measured errors: it gives `gain` × the volts set, plus `offset_v`."""

    gain: float
    offset_v: float
    measured_at_s: float

    @property
    def is_current(self) -> bool:
        return perf_counter() - self.measured_at_s < _VALID_S

    @property
    def measurements(self) -> list[Measurement]:
        return [
            Measurement(STEP, WHOLE_BOARD, name, value, unit, note="corrected in every step")
            for name, value, unit in (
                ("generator_gain_error_pct", 100 * (self.gain - 1), "%"),
                ("generator_offset_error_v", self.offset_v, "V"),
            )
        ]

    def corrected(self, waveform: Waveform) -> Waveform:
        """Return what to set so that the output is `waveform`."""
        return replace(
            waveform,
            amplitude_vpp=round(waveform.amplitude_vpp / self.gain, 6),
            dither_vpp=round(waveform.dither_vpp / self.gain, 6),
            offset_v=round((waveform.offset_v - self.offset_v) / self.gain, 6),
        )


def measure_generator(fixture: Fixture, read_v: Callable[[Waveform], float]) -> GeneratorCorrection:
    """Fit a line to three DC levels, each of which `read_v` applies and reads on the meter.

    The smallest goes first, so that a wrong load is found before it can harm the board.
    """
    narrowest = min(fixture.board.ranges, key=lambda each: each.full_scale_vpp)
    wanted_v = narrowest.mid_scale_v + narrowest.full_scale_vpp * np.array(_LEVEL_SHARES)
    safe_low_v, safe_high_v = fixture.safe_voltage_v
    if wanted_v[0] < safe_low_v or wanted_v[-1] > safe_high_v:
        wanted_v = (safe_low_v + safe_high_v) / 2 + (safe_high_v - safe_low_v) * np.array(
            _LEVEL_SHARES
        )
    levels_v, readings_v = sorted(np.round(wanted_v, 4).tolist(), key=abs), []
    for level_v in levels_v:
        readings_v.append(read_v(Waveform("dc", offset_v=level_v)))
        if not abs(readings_v[-1] - level_v) <= _WORST_SHARE * abs(level_v) + _WORST_V:
            raise _meter_fault(fixture, f"reads {readings_v[-1]:.4g} V for {level_v:g} V")
    gain, offset_v = np.polyfit(levels_v, readings_v, 1)
    bend_v = np.abs(np.polyval([gain, offset_v], levels_v) - readings_v).max()
    is_straight = bend_v <= _WORST_BEND_SHARE * np.ptp(levels_v) + _WORST_BEND_V
    if abs(gain - 1) > _WORST_SHARE or not is_straight:
        pairs = (
            f"{got:.4g} V for {sent:g}" for got, sent in zip(readings_v, levels_v, strict=True)
        )
        raise _meter_fault(fixture, f"reads {', '.join(pairs)}")
    return GeneratorCorrection(float(gain), float(offset_v), perf_counter())


def _meter_fault(fixture: Fixture, what: str) -> StationError:
    return StationError(
        f"the {fixture.generator.meter} {what} from the generator. Check that it is across the "
        "generator's output, and load_ohm and the termination"
    )
