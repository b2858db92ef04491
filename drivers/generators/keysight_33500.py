"""Keysight Trueform Series Operating and Service Guide: the 33500B and 33600A, channel 1."""

from drivers.generators.base import ScpiGenerator
from drivers.generators.ranges import Ranges
from drivers.generators.settings import WaveSetup, amplitude, shape_keyword, summed, timing, volts
from drivers.scpi import Setting
from drivers.waveform import Waveform

# By the model's first four digits.
_SINE_HZ = {"3352": 30e6, "3361": 80e6, "3362": 120e6}
_MODES = ("AM", "FM", "PM", "PWM", "FSK", "BPSK", "SWE", "BURS")


class Keysight33500(ScpiGenerator):
    model_pattern = r"33[56]\d\d[AB]"
    output_header = "OUTP1"
    reference_header = "ROSC:SOUR"
    lock_header = "ROSC:SOUR:CURR"
    plain_modes = tuple(Setting(f"SOUR1:{mode}:STAT", False) for mode in _MODES)

    def ranges(self) -> Ranges:
        sine_hz = _SINE_HZ.get(self.model[:4], 20e6)
        return Ranges(
            sine_hz, min(sine_hz, 30e6), 200e3, fastest_edge_s=8.4e-9, slowest_edge_s=1e-6
        )

    def scale_settings(self, load_ohm: float) -> list[Setting]:
        return [
            Setting("OUTP1:LOAD", load_ohm),
            Setting("SOUR1:VOLT:UNIT", "VPP"),
            Setting("OUTP1:POL", "NORM"),
        ]

    def setup(self, waveform: Waveform) -> WaveSetup:
        holds = [Setting("SOUR1:FUNC:PULS:HOLD", "DCYC")] if waveform.is_pulse else []
        nodes = {"pulse": "SOUR1:FUNC:PULS", "ramp": "SOUR1:FUNC:RAMP", "square": "SOUR1:FUNC:SQU"}
        added = summed(waveform, "SOUR1:SUM")
        return WaveSetup(
            Setting("SOUR1:FUNC", shape_keyword(waveform)),
            [*holds, *timing(waveform, "SOUR1:FREQ", **nodes)],
            amplitude("SOUR1:VOLT", waveform),
            volts("SOUR1:VOLT:OFFS", waveform.offset_v),
            [Setting("SOUR1:SUM:SOUR", "INT"), *added] if added else [],
            Setting("SOUR1:SUM:STAT", bool(added)),
        )
