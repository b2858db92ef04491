"""The Keysight 33500B's dialect, as the one-channel, 20 MHz 33511B speaks it."""

from dataclasses import dataclass, field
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
from station.sim.instruments.scpi_data import ScpiError, choice
from station.sim.model.generator import Shape

_SUM_SHAPES = {"SINusoid": Shape.SINE, "NOISe": Shape.NOISE}
_SHAPES = {**SHAPES, "NOISe": Shape.NOISE, "ARBitrary": Shape.ARBITRARY}
_MODES = ("AM", "FM", "PM", "PWM", "FSKey", "BPSK", "SWEep", "BURSt")
_TABLE_LENGTHS = range(8, 1_000_001)
_REFERENCE = "[SOURce:]ROSCillator:SOURce"
_PULSE = f"{SOURCE}FUNCtion:PULSe"


@dataclass
class _KeysightChannel(GeneratorChannel):
    fastest_hz: ClassVar = {Shape.SINE: 20e6, Shape.RAMP: 200e3}
    edge_range_s = (8.4e-9, 1e-6)

    holds_width: bool = True
    by_sample_rate: bool = True
    unlock_error: bool = False
    auto_reference: bool = True
    byte_order: str = ">"
    tables: dict[str, bytes] = field(default_factory=dict)
    table_name: str = ""


class Keysight33500(GeneratorInstrument[_KeysightChannel]):
    identity = "Agilent Technologies,33511B,VIRTUAL,3.05-1.19-2.00-52-00"
    channel_type = _KeysightChannel
    number_format = "{:+.15E}"
    reported = (-221, -222)
    numbers: ClassVar = {
        f"{SOURCE}FREQuency": "frequency_hz",
        f"{SOURCE}PHASe": "phase_deg",
        f"{SOURCE}VOLTage": "amplitude_vpp",
        f"{SOURCE}VOLTage:OFFSet": "offset_v",
        f"{SOURCE}VOLTage:HIGH": "high_v",
        f"{SOURCE}VOLTage:LOW": "low_v",
        f"{SOURCE}VOLTage:LIMit:HIGH": "limit_high_v",
        f"{SOURCE}VOLTage:LIMit:LOW": "limit_low_v",
        f"{SOURCE}FUNCtion:SQUare:DCYCle": "square_duty_pct",
        f"{_PULSE}:DCYCle": "pulse_duty_pct",
        f"{_PULSE}:PERiod": "period_s",
        f"{_PULSE}:WIDTh": "width_s",
        f"{_PULSE}:TRANsition[:BOTH]": "rise_s fall_s",
        f"{_PULSE}:TRANsition:LEADing": "rise_s",
        f"{_PULSE}:TRANsition:TRAiling": "fall_s",
        f"{SOURCE}FUNCtion:RAMP:SYMMetry": "ramp_symmetry_pct",
        f"{SOURCE}FUNCtion:NOISe:BANDwidth": "noise_bandwidth_hz",
        f"{SOURCE}FUNCtion:ARBitrary:SRATe": "sample_rate_hz",
        f"{SOURCE}SUM:AMPLitude": "sum_pct",
        f"{SOURCE}SUM:INTernal:FREQuency": "sum_frequency_hz",
        "OUTPut#:LOAD": "load_ohms",
    }
    choices: ClassVar = {
        f"{SOURCE}FUNCtion": (_SHAPES, "shape"),
        f"{_PULSE}:HOLD": ({"WIDTh": True, "DCYCle": False}, "holds_width"),
        f"{SOURCE}VOLTage:UNIT": (AMPLITUDE_UNITS, "unit"),
        f"{SOURCE}VOLTage:LIMit:STATe": (SWITCH, "limiting"),
        f"{SOURCE}SUM:STATe": (SWITCH, "summing"),
        f"{SOURCE}SUM:INTernal:FUNCtion": (_SUM_SHAPES, "sum_shape"),
        f"{SOURCE}PHASe:UNLock:ERRor:STATe": (SWITCH, "unlock_error"),
        _REFERENCE: (REFERENCES, "external_reference"),
        f"{_REFERENCE}:AUTO": (SWITCH, "auto_reference"),
        "FORMat:BORDer": ({"NORMal": ">", "SWAPped": "<"}, "byte_order"),
        "OUTPut#[:STATe]": (SWITCH, "output"),
        "OUTPut#:POLarity": (POLARITIES, "inverted"),
        "OUTPut:SYNC": (SWITCH, "sync"),
    }
    fixed: ClassVar = {
        **{f"{SOURCE}{mode}:STATe": "OFF" for mode in _MODES},
        f"{SOURCE}FREQuency:MODE": "CW",
        f"{SOURCE}SUM:SOURce": "INTernal",
    }

    def commands(self) -> Commands:
        table = dict(super().commands())
        set_load, set_reference = table["OUTPut#:LOAD <value>"], table[f"{_REFERENCE} <choice>"]

        def load(text: str) -> None:
            if self.channel.limiting:
                raise ScpiError(-221)
            set_load(text)

        def reference(text: str) -> None:
            set_reference(text)
            self.channel.auto_reference = False

        names = ("frequency_hz", "amplitude_vpp", "offset_v")
        also = {"output": True, "summing": False, "square_duty_pct": 50.0}
        for word, shape in SHAPES.items():
            apply = self.apply_command(shape, *names, **also)
            table[f"{SOURCE}APPLy:{word} [<frequency>,<amplitude>,<offset>]"] = apply
        return table | {
            "OUTPut#:LOAD <value>": load,
            f"{_REFERENCE} <choice>": reference,
            f"{_REFERENCE}:CURRent?": table[f"{_REFERENCE}?"],
            f"{SOURCE}APPLy?": lambda: (
                f'"{keyword(_SHAPES, self.channel.shape)} {",".join(map(self.reading, names))}"'
            ),
            f"{SOURCE}COMBine:FEED <channel>": self._combine,
            f"{SOURCE}COMBine:FEED?": lambda: keyword(self._feeds(), self.channel.combining),
            f"{SOURCE}DATA:VOLatile:CLEar": lambda: self.channel.tables.clear(),
            f"{SOURCE}DATA:ARBitrary <name>,<points>": partial(self._store, "f", 1),
            f"{SOURCE}DATA:ARBitrary:DAC <name>,<points>": partial(self._store, "h", 32767),
            f"{SOURCE}FUNCtion:ARBitrary <name>": self._select,
            f"{SOURCE}FUNCtion:ARBitrary?": lambda: f'"{self.channel.table_name}"',
        }

    def _feeds(self) -> dict[str, bool]:
        others = (suffix for suffix in self.suffixes if int(suffix) != self.suffix)
        return {"NONE": False} | {f"CH{suffix}": True for suffix in others}

    def _combine(self, text: str) -> None:
        self.channel.combining = choice(text, self._feeds())
        self.change()

    def _store(self, typecode: str, peak: float, text: str) -> None:
        name, *given = parameters(text)
        if (name := name.strip("\"'").upper()) in self.channel.tables:
            raise ScpiError(-221)
        read = points(given, self.channels[0].byte_order + typecode)
        self.channel.tables[name] = table_of(read, -peak, peak, _TABLE_LENGTHS)

    def _select(self, text: str) -> None:
        if (name := text.strip("\"'").upper()) not in self.channel.tables:
            raise ScpiError(-224)
        self.channel.table, self.channel.table_name = self.channel.tables[name], name
