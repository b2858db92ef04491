"""The Rigol DG1000Z's dialect, as the two-channel, 60 MHz DG1062Z speaks it."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from station.sim.instruments.generator import (
    AMPLITUDE_UNITS,
    POLARITIES,
    REFERENCES,
    SHAPES,
    SOURCE,
    SWITCH,
    GeneratorInstrument,
    keyword,
    parameters,
)
from station.sim.instruments.generator_channel import GeneratorChannel
from station.sim.instruments.generator_tables import points, table_of
from station.sim.instruments.scpi import Commands
from station.sim.instruments.scpi_data import ERRORS, choice
from station.sim.model.generator import Shape

_SHAPES = {**SHAPES, "NOISe": Shape.NOISE, "USER": Shape.ARBITRARY}
_SUM_SHAPES = {"SINusoid": Shape.SINE, "NOISe": Shape.NOISE}
# APPLy? spells these two out.
_SUMMARY_SHAPES = {"PULSE": Shape.PULSE, "NOISE": Shape.NOISE, **_SHAPES}
_SUMMARY = ("frequency_hz", "amplitude_vpp", "offset_v", "phase_deg")
_SUMMARIES = {
    Shape.DC: ("", "", "offset_v"),
    Shape.NOISE: ("", "amplitude_vpp", "offset_v", ""),
}
# What APPLy also sets.
_EVENED = {Shape.SQUARE: {"square_duty_pct": 50.0}, Shape.RAMP: {"ramp_symmetry_pct": 50.0}}
_TABLE_LENGTHS = range(8, 16385)
_LONGEST_TABLE_BY_FREQUENCY = 8192
_REFERENCE = "[SYSTem:]ROSCillator:SOURce"
_PULSE = f"{SOURCE}[FUNCtion:]PULSe"
_LEVEL = f"{SOURCE}VOLTage[:LEVel][:IMMediate]"


@dataclass
class _RigolChannel(GeneratorChannel):
    fastest_hz: ClassVar = {
        Shape.SINE: 60e6,
        Shape.SQUARE: 25e6,
        Shape.PULSE: 25e6,
        Shape.RAMP: 1e6,
        Shape.ARBITRARY: 20e6,
    }
    edge_range_s = (10e-9, 1e6)

    # 5 Vpp across the 50 Ω that it expects.
    amplitude_vpp: float = 10.0
    pulse_duty_pct: float = 50.0
    rise_s: float = 20e-9
    fall_s: float = 20e-9
    ramp_symmetry_pct: float = 50.0
    noise_bandwidth_hz: float = 60e6
    sum_frequency_hz: float = 1e3
    sum_pct: float = 10.0
    sample_rate_hz: float = 20e6


class RigolDg1000z(GeneratorInstrument[_RigolChannel]):
    identity = "Rigol Technologies,DG1062Z,VIRTUAL,00.01.03"
    error_texts: ClassVar = {**ERRORS, -113: "Undefined header; keyword cannot be found"}
    integer_format = "{}"
    suffixes = ("1", "2")
    channel_type = _RigolChannel
    number_format = "{:.6E}"
    switch_replies = ("OFF", "ON")
    numbers: ClassVar = {
        f"{SOURCE}FREQuency[:FIXed]": "frequency_hz",
        f"{SOURCE}PERiod[:FIXed]": "period_s",
        f"{SOURCE}PHASe[:ADJust]": "phase_deg",
        f"{_LEVEL}[:AMPLitude]": "amplitude_vpp",
        f"{_LEVEL}:OFFSet": "offset_v",
        f"{_LEVEL}:HIGH": "high_v",
        f"{_LEVEL}:LOW": "low_v",
        f"{SOURCE}FUNCtion:SQUare:DCYCle": "square_duty_pct",
        f"{_PULSE}:DCYCle": "pulse_duty_pct",
        f"{_PULSE}:WIDTh": "width_s",
        f"{_PULSE}:TRANsition:LEADing": "rise_s",
        f"{_PULSE}:TRANsition:TRAiling": "fall_s",
        f"{SOURCE}FUNCtion:PULSe:PERiod": "period_s",
        f"{SOURCE}FUNCtion:PULSe:TRANsition[:BOTH]": "rise_s fall_s",
        f"{SOURCE}FUNCtion:RAMP:SYMMetry": "ramp_symmetry_pct",
        f"{SOURCE}FUNCtion:ARBitrary:SRATe": "sample_rate_hz",
        f"{SOURCE}SUM:AMPLitude": "sum_pct",
        f"{SOURCE}SUM:INTernal:FREQuency": "sum_frequency_hz",
        "OUTPut#:LOAD": "load_ohms",
        "OUTPut#:IMPedance": "load_ohms",
    }
    choices: ClassVar = {
        f"{SOURCE}FUNCtion[:SHAPe]": (_SHAPES, "shape"),
        f"{SOURCE}FUNCtion:PULSe:HOLD": ({"WIDTh": True, "DCYCle": False}, "holds_width"),
        f"{SOURCE}FUNCtion:ARBitrary:MODE": ({"SRATe": True, "FREQ": False}, "by_sample_rate"),
        f"{SOURCE}VOLTage:UNIT": (AMPLITUDE_UNITS, "unit"),
        f"{SOURCE}SUM[:STATe]": (SWITCH, "summing"),
        f"{SOURCE}SUM:INTernal:FUNCtion": (_SUM_SHAPES, "sum_shape"),
        _REFERENCE: (REFERENCES, "external_reference"),
        "OUTPut#[:STATe]": (SWITCH, "output"),
        "OUTPut#:POLarity": (POLARITIES, "inverted"),
        "OUTPut#:SYNC[:STATe]": (SWITCH, "sync"),
    }
    fixed: ClassVar = {
        **{f"{SOURCE}{mode}[:STATe]": "OFF" for mode in ("MOD", "BURSt", "HARMonic")},
        f"{SOURCE}SWEep:STATe": "OFF",
    }

    def commands(self) -> Commands:
        table = dict(super().commands())
        del table[f"{SOURCE}FUNCtion:PULSe:TRANsition[:BOTH]? [<limit>]"]
        for word, shape in _SHAPES.items():
            names = _SUMMARY[1:3] if shape is Shape.NOISE else _SUMMARIES.get(shape, _SUMMARY)
            apply = self.apply_command(
                shape, *names, by_sample_rate=False, **_EVENED.get(shape, {})
            )
            table[f"{SOURCE}APPLy:{word} [<value>,...]"] = apply
        return table | {
            f"{SOURCE}APPLy?": self._summary,
            f"{_REFERENCE}:CURRent?": table[f"{_REFERENCE}?"],
            f"{SOURCE}[TRACe:]DATA[:DATA] <memory>,<points>": partial(self._play, "<f", -1, 1),
            f"{SOURCE}[TRACe:]DATA:DAC <memory>,<points>": partial(self._play, "<H", 0, 16383),
        }

    def reset(self) -> None:
        super().reset()
        self.clear_status()

    def _summary(self) -> str:
        shape = self.channel.shape
        values = (self.reading(name) if name else "DEF" for name in _SUMMARIES.get(shape, _SUMMARY))
        return f'"{keyword(_SUMMARY_SHAPES, shape)},{",".join(values)}"'

    def _play(self, word: str, low: float, high: float, text: str) -> None:
        memory, *given = parameters(text)
        channel = choice(memory, {"VOLATILE": self.channel})
        channel.table = table_of(points(given, word), low, high, _TABLE_LENGTHS)
        channel.shape = Shape.ARBITRARY
        if channel.table_points > _LONGEST_TABLE_BY_FREQUENCY:
            channel.by_sample_rate = True
        self.change()
