"""The Tektronix AFG3000's dialect, as the two-channel, 25 MHz AFG3022C speaks it."""

import struct
from collections.abc import Sequence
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
    parameters,
)
from station.sim.instruments.generator_channel import GeneratorChannel
from station.sim.instruments.generator_tables import points, table_of
from station.sim.instruments.scpi import Commands, Reply
from station.sim.instruments.scpi_data import ScpiError, choice, number
from station.sim.model.generator import Shape
from station.sim.model.rig import Rig

_SHAPES = {
    **SHAPES,
    "PRNoise": Shape.NOISE,
    "EMEMory": Shape.ARBITRARY,
    "EMEMory1": Shape.ARBITRARY,
}
_MODES = ("AM", "FM", "PM", "PWM", "FSKey", "BURSt", "FREQuency:CONCurrent", "VOLTage:CONCurrent")
_TOP_CODE = 16382
_TABLE_LENGTHS = range(2, 131073)
_DEFAULT_POINTS = 1000
_LEVEL = f"{SOURCE}VOLTage[:LEVel][:IMMediate]"
_NOISE_LEVEL = "POWer[:LEVel][:IMMediate][:AMPLitude]"


@dataclass
class _TektronixChannel(GeneratorChannel):
    fastest_hz: ClassVar = {Shape.SINE: 25e6, Shape.RAMP: 500e3, Shape.ARBITRARY: 12.5e6}
    edge_range_s = (9e-9, 625.0)
    least_vpp = 20e-3
    most_sum_pct = 50.0

    frequency_hz: float = 1e6
    amplitude_vpp: float = 2.0
    pulse_duty_pct: float = 50.0
    ramp_symmetry_pct: float = 50.0
    noise_bandwidth_hz: float = 25e6
    sum_shape: Shape = Shape.NOISE
    sum_pct: float = 10.0
    limiting: bool = True

    @property
    def level_v(self) -> float:
        """The offset is taken and reported on the DC shape, but does nothing there."""
        return 0.0 if self.shape is Shape.DC else self.offset_v

    def meant(self, name: str, value: float, unit: str) -> float:
        return super().meant(
            name, float(f"{value:.4g}") if name == "amplitude_vpp" else value, unit
        )


class TektronixAfg3000(GeneratorInstrument[_TektronixChannel]):
    identity = "TEKTRONIX,AFG3022C,VIRTUAL,SCPI:99.0 FV:3.2.3"
    integer_format = "{}"
    suffixes = ("1", "2")
    channel_type = _TektronixChannel
    number_format = "{:.11E}"
    reported = (-222,)
    numbers: ClassVar = {
        f"{SOURCE}FREQuency[:FIXed]": "frequency_hz",
        f"{SOURCE}FREQuency:CW": "frequency_hz",
        f"{_LEVEL}[:AMPLitude]": "amplitude_vpp",
        f"{_LEVEL}:OFFSet": "offset_v",
        f"{_LEVEL}:HIGH": "high_v",
        f"{_LEVEL}:LOW": "low_v",
        f"{SOURCE}VOLTage:LIMit:HIGH": "limit_high_v",
        f"{SOURCE}VOLTage:LIMit:LOW": "limit_low_v",
        f"{SOURCE}PULSe:DCYCle": "pulse_duty_pct",
        f"{SOURCE}PULSe:PERiod": "period_s",
        f"{SOURCE}PULSe:WIDTh": "width_s",
        f"{SOURCE}PULSe:TRANsition[:LEADing]": "rise_s",
        f"{SOURCE}PULSe:TRANsition:TRAiling": "fall_s",
        f"{SOURCE}FUNCtion:RAMP:SYMMetry": "ramp_symmetry_pct",
        "OUTPut#:IMPedance": "load_ohms",
    }
    choices: ClassVar = {
        f"{SOURCE}FUNCtion[:SHAPe]": (_SHAPES, "shape"),
        f"{SOURCE}PULSe:HOLD": ({"WIDTh": True, "DUTY": False}, "holds_width"),
        f"{SOURCE}VOLTage:UNIT": (AMPLITUDE_UNITS, "unit"),
        "[SOURce:]ROSCillator:SOURce": (REFERENCES, "external_reference"),
        "OUTPut#[:STATe]": (SWITCH, "output"),
        "OUTPut#:POLarity": (POLARITIES, "inverted"),
    }
    fixed: ClassVar = {
        **{f"{SOURCE}{mode}:STATe": "OFF" for mode in _MODES},
        f"{SOURCE}FREQuency:MODE": "CW",
    }

    def __init__(self, rig: Rig) -> None:
        self._codes: Sequence[float] = [_TOP_CODE // 2] * _DEFAULT_POINTS
        super().__init__(rig)

    def commands(self) -> Commands:
        table = dict(super().commands())
        for root in ("DATA", "TRACe"):
            table |= {
                f"{root}[:DATA] <memory>,<block>": self._write_memory,
                f"{root}[:DATA]? <memory>": self._read_memory,
                f"{root}:DEFine <memory>,<points>": self._define,
                f"{root}:POINts? <memory>": self._count,
            }
        # Sources 3 and 4 are the noise of channels 1 and 2.
        for index, source in enumerate(("SOURce3", "SOURce4")):
            table[f"{source}:{_NOISE_LEVEL} <percent>"] = partial(self._set_noise, index + 1)
            table[f"{source}:{_NOISE_LEVEL}?"] = partial(self._noise, index + 1)
        return table | {
            "*OPT?": lambda: "0",
            f"{SOURCE}PHASe:INITiate": lambda: None,
            f"{SOURCE}COMBine:FEED <source>": self._feed,
            f"{SOURCE}COMBine:FEED?": lambda: '"NOIS"' if self.channel.summing else '""',
        }

    def reset(self) -> None:
        super().reset()
        self._fill(self._codes)

    def reading(self, name: str) -> str:
        return super().reading(name).replace("9.90000000000E+37", "9.9E+37")

    def _feed(self, text: str) -> None:
        self.channel.summing = choice(text.strip("\"'"), {"NOISe": True, "": False})
        self.change()

    def _set_noise(self, channel: int, text: str) -> None:
        self.suffix = channel
        self.change(sum_pct=self.parse("sum_pct", text))

    def _noise(self, channel: int) -> str:
        self.suffix = channel
        return self.reading("sum_pct")

    def _define(self, text: str) -> None:
        length = number(given[0]) if (given := _after_memory(text)) else _DEFAULT_POINTS
        if length not in _TABLE_LENGTHS:
            raise ScpiError(-222)
        self._fill([_TOP_CODE // 2] * int(length))

    def _write_memory(self, text: str) -> None:
        if not (given := _after_memory(text)) or not given[0].startswith("#"):
            raise ScpiError(-104)
        # The converter has 14 bits, and the two above them are ignored.
        self._fill([min(code % 2**14, _TOP_CODE) for code in points(given, ">H")])

    def _read_memory(self, text: str) -> Reply:
        _after_memory(text)
        block = struct.pack(f">{len(self._codes)}H", *self._codes)
        return [f"#{len(str(len(block)))}{len(block)}".encode() + block]

    def _count(self, text: str) -> str:
        _after_memory(text)
        return str(len(self._codes))

    def _fill(self, codes: Sequence[float]) -> None:
        table = table_of(codes, 0, _TOP_CODE, _TABLE_LENGTHS)
        self._codes = codes
        for channel in self.channels:
            channel.table = table


def _after_memory(text: str) -> list[str]:
    """Return the parameters after the first, which must name the edit memory."""
    memory, *rest = parameters(text)
    return choice(memory, {"EMEMory[1]": rest})
