"""Tektronix AFG3000 Series Programmer Manual: the AFG3000, B, C and AFG31000, channel 1.

No model can add one channel to the other, so two tones are one arbitrary waveform. So is a DC
level, since the offset is reported to do nothing on the DC shape.
"""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np

from drivers.generators.base import ScpiGenerator
from drivers.generators.ranges import Ranges, load_share
from drivers.generators.settings import WaveSetup, hertz, shape_keyword, timing, volts
from drivers.scpi import Setting, read_block
from drivers.waveform import Waveform

_MODES = ("AM", "FM", "PM", "PWM", "FSK", "BURS")
_MID_CODE = 8191
_MOST_POINTS = 131072
# The zero-order hold makes images of a tone, weaker than it by the number of points per cycle.
_POINTS_PER_CYCLE = 256
_MOST_CYCLES = 2048
_SLOWEST_TABLE_HZ = 1e-3
_TRANSFER_S = 5.0
# Tones of no cycles make a flat table, which is played at any frequency.
_FLAT, _FLAT_HZ = (0, 0), 1000.0
_FEWEST_POINTS = 8
# By the middle digits of an AFG3000: across an open circuit, the peak and the least amplitude.
_VOLTS = {1: (20.0, 0.04), 2: (10.0, 0.02), 5: (10.0, 0.02), 25: (5.0, 0.1)}


class _ExactSetting(Setting):
    """A setting whose reply must match in full, since a prefix match would take SINC for SIN."""

    def agrees(self, reply: str) -> bool:
        return reply.strip("\"'").upper().removesuffix("1") == self.value


class TektronixAfg3000(ScpiGenerator):
    model_pattern = r"AFG3(1?)(\d\d)[12][BC]?$"
    output_header = "OUTP1:STAT"
    reference_header = "SOUR:ROSC:SOUR"
    plain_modes = (
        *(Setting(f"SOUR1:{mode}:STAT", False) for mode in _MODES),
        Setting("SOUR1:FREQ:MODE", "CW"),
        _ExactSetting("SOUR1:COMB:FEED", ""),
    )

    _uploaded: tuple[int, int] | None = None

    def ranges(self) -> Ranges:
        found = re.match(self.model_pattern, self.model)
        is_31000, digits = (bool(found[1]), int(found[2])) if found else (False, 2)
        sine_hz = 25e6 if digits == 2 else min(10e6 * digits, 240e6)
        peak_v, least_vpp = _VOLTS.get(digits, (10.0, 0.04))
        if is_31000:
            peak_v, least_vpp = 10.0 if digits <= 10 else 5.0, 2e-3
        return Ranges(
            sine_hz, sine_hz / 2, sine_hz / 100, 18e-9, peak_v=peak_v, least_vpp=least_vpp
        )

    def obstacle(self, waveform: Waveform) -> str | None:
        if waveform.dither_vpp:
            return "add dither at a known amplitude, as its own noise may rescale the signal"
        if waveform.shape == "dc" and not waveform.second_hz:
            # The flat table has an amplitude, which takes some of the range.
            least_vpp = self.ranges().least_vpp * load_share(self.load_ohm)
            return super().obstacle(replace(waveform, amplitude_vpp=least_vpp))
        if obstacle := super().obstacle(waveform):
            return obstacle
        if waveform.second_hz and not _two_tone_cycles(waveform):
            return (
                f"make tones of {waveform.frequency_hz:.12g} and {waveform.second_hz:.12g} Hz: "
                f"they must repeat together within {_MOST_CYCLES} cycles and 1000 s"
            )
        return None

    def reset(self) -> None:
        self._uploaded = None
        super().reset()

    def scale_settings(self, load_ohm: float) -> list[Setting]:
        return [
            Setting("OUTP1:IMP", load_ohm),
            Setting("SOUR1:VOLT:UNIT", "VPP"),
            Setting("OUTP1:POL", "NORM"),
        ]

    def setup(self, waveform: Waveform) -> WaveSetup:
        amplitude_vpp, frequency = waveform.amplitude_vpp, "SOUR1:FREQ:FIX"
        if (cycles := _table_cycles(waveform)) == _FLAT:
            amplitude_vpp = self.ranges().least_vpp * load_share(self.stated_load_ohm)
            times = [hertz(frequency, _FLAT_HZ)]
        elif cycles:
            times = [hertz(frequency, waveform.frequency_hz / cycles[0])]
        else:
            times = [Setting("SOUR1:PULS:HOLD", "DUTY")] if waveform.is_pulse else []
            times += timing(
                waveform, frequency, pulse="SOUR1:PULS", ramp="SOUR1:FUNC:RAMP", square=None
            )
        return WaveSetup(
            _ExactSetting("SOUR1:FUNC:SHAP", "EMEM" if cycles else shape_keyword(waveform)),
            times,
            volts("SOUR1:VOLT:AMPL", amplitude_vpp),
            volts("SOUR1:VOLT:OFFS", waveform.offset_v),
        )

    def upload(self, waveform: Waveform) -> None:
        if not (cycles := _table_cycles(waveform)) or cycles == self._uploaded:
            return
        self.switch_off()
        table = _table(cycles)
        length = str(len(table))
        self.scpi.send(f"DATA:DEF EMEM,{len(table) // 2}")
        self.transport.write(f"DATA:DATA EMEM,#{len(length)}{length}".encode() + table + b"\n")
        self.scpi.send("DATA:DATA? EMEM")
        if (
            read_block(self.transport, len(table), _TRANSFER_S) != table
            or self.transport.read_line()
        ):
            raise self.transport.garbled("another waveform than the one that it was sent")
        self._uploaded = cycles


def _table_cycles(waveform: Waveform) -> tuple[int, int] | None:
    return _FLAT if waveform.shape == "dc" else _two_tone_cycles(waveform)


def _two_tone_cycles(waveform: Waveform) -> tuple[int, int] | None:
    """Return each tone's cycles in their common period, or None if no table can hold it."""
    if not waveform.second_hz:
        return None
    ratio = waveform.second_hz / waveform.frequency_hz
    second, first = Fraction(ratio).limit_denominator(_MOST_CYCLES).as_integer_ratio()
    fits = second <= _MOST_CYCLES and waveform.frequency_hz / first >= _SLOWEST_TABLE_HZ
    return (first, second) if fits and abs(second / first / ratio - 1) < 1e-9 else None


def _table(cycles: tuple[int, int]) -> bytes:
    """Return a table of two tones as big-endian codes, where 0 to 16382 spans the amplitude."""
    points = min(2 ** (_POINTS_PER_CYCLE * max(cycles) - 1).bit_length(), _MOST_POINTS)
    points = max(points, _FEWEST_POINTS)
    tones = np.sin(2 * np.pi * np.outer(cycles, np.arange(points) / points))
    return bytes(np.rint(_MID_CODE * (1 + tones.mean(axis=0))).astype(">u2"))
