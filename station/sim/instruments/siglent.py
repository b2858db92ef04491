"""The Siglent SDG's dialect, as the two-channel, 40 MHz SDG2042X speaks it.

Only a wrong header queues an error. A wrong key or value is ignored, and a number is clamped.
Channel 2 is added only while its own output is on, and the first `CMBN?` after a change is stale.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from station.sim.instruments import scpi_data as data
from station.sim.instruments.generator import SWITCH, GeneratorInstrument, keyword, parameters
from station.sim.instruments.generator_channel import GeneratorChannel
from station.sim.instruments.generator_tables import points, table_of
from station.sim.instruments.scpi import Commands
from station.sim.instruments.scpi_data import ScpiError
from station.sim.model.generator import Shape
from station.sim.model.rig import Rig

_SHAPES = {
    "SINE": Shape.SINE,
    "SQUARE": Shape.SQUARE,
    "RAMP": Shape.RAMP,
    "PULSE": Shape.PULSE,
    "NOISE": Shape.NOISE,
    "ARB": Shape.ARBITRARY,
    "DC": Shape.DC,
}
# Each key's setting and the unit that is written after it.
_PERIODIC = {
    "FRQ": ("frequency_hz", "HZ"),
    "PERI": ("period_s", "S"),
    "AMP": ("amplitude_vpp", "V"),
    "AMPVRMS": ("amplitude_vpp", "Vrms"),
    "AMPDBM": ("amplitude_vpp", "dBm"),
    "MAX_OUTPUT_AMP": ("ceiling_vpp", "V"),
    "OFST": ("offset_v", "V"),
    "HLEV": ("high_v", "V"),
    "LLEV": ("low_v", "V"),
}
_PHASED = {**_PERIODIC, "PHSE": ("phase_deg", "")}
_KEYS = {
    Shape.SINE: _PHASED,
    Shape.ARBITRARY: _PHASED,
    Shape.SQUARE: {**_PHASED, "DUTY": ("square_duty_pct", "")},
    Shape.RAMP: {**_PHASED, "SYM": ("ramp_symmetry_pct", "")},
    Shape.PULSE: {
        **_PERIODIC,
        "DUTY": ("pulse_duty_pct", ""),
        "WIDTH": ("width_s", ""),
        "RISE": ("rise_s", "S"),
        "FALL": ("fall_s", "S"),
    },
    Shape.NOISE: {"STDEV": ("noise_rms_v", "V"), "MEAN": ("offset_v", "V")},
    Shape.DC: {"OFST": ("offset_v", "V")},
}
_AMPLITUDE_UNITS = {"AMPVRMS": "VRMS", "AMPDBM": "DBM"}
_POLARITIES = {"NOR": False, "INVT": True}
_UPLOAD_KEYS = {"FREQ": "FRQ", "AMPL": "AMP", "OFST": "OFST", "PHASE": "PHSE"}
_MODES = {"MDWV": "MODULATEWAVE", "SWWV": "SWEEPWAVE", "BTWV": "BURSTWAVE"}
_WAVE_DATA = re.compile(rb"(?<=WAVEDATA,).*", re.IGNORECASE | re.DOTALL)
_TABLE_LENGTHS = range(2, 2**23 + 1)


@dataclass
class _SiglentChannel(GeneratorChannel):
    fastest_hz: ClassVar = {
        Shape.SINE: 40e6,
        Shape.SQUARE: 25e6,
        Shape.PULSE: 25e6,
        Shape.RAMP: 1e6,
        Shape.ARBITRARY: 20e6,
    }
    edge_range_s = (8.4e-9, 22.4)
    load_range_ohms = (50.0, 100e3)

    load_ohms: float = math.inf
    amplitude_vpp: float = 4.0
    pulse_duty_pct: float = 20.0
    rise_s: float = 8.4e-9
    fall_s: float = 8.4e-9
    ramp_symmetry_pct: float = 50.0
    noise_bandwidth_hz: float = 120e6
    table_name: str = ""
    reference_output: bool = True
    combine_setting: bool = False
    combine_report: bool = False


class SiglentSdg(GeneratorInstrument[_SiglentChannel]):
    identity = "Siglent Technologies,SDG2042X,VIRTUAL,2.01.01.39R7"
    integer_format = "{}"
    suffixes = ("1", "2")
    channel_type = _SiglentChannel
    number_format = "{:.10g}"

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._tables: dict[str, bytes] = {}

    def commands(self) -> Commands:
        groups: dict[str, tuple[Callable[[str, str], None], Callable[[], str]]] = {
            "BSWV BASIC_WAVE": (self._set_wave, self._wave),
            "OUTP OUTPUT": (self._set_output, self._output),
            "CMBN COMBINE": (self._combine, self._combined),
            "ARWV ARBWAVE": (self._select, lambda: f"NAME,{self.channel.table_name}.bin"),
            **{
                f"{short} {long}": (_no_mode, lambda: "STATE,OFF") for short, long in _MODES.items()
            },
        }
        table = dict(super().commands())
        for names, (write, read) in groups.items():
            for name in names.split():
                table[f"C#:{name} <key>,<value>"] = partial(self._write_pairs, write)
                table[f"C#:{name}?"] = partial(self._reply, names.split()[0], read)
        return table | {
            "C#:WVDT <key>,<value>": self._upload,
            "ROSCillator <key>,<value>": self._set_reference,
            "ROSCillator?": self._reference,
        }

    def first_message(self, received: bytes) -> tuple[bytes, bytes] | None:
        """Spell a waveform's data in hexadecimal. It has no header, so it ends at the first LF."""
        message, end, rest = received.partition(b"\n")
        spelt = _WAVE_DATA.sub(lambda found: b"#" + found[0].hex().encode(), message)
        return (spelt, rest) if end else None

    def waveform_changes(self, header: str, parameter: str) -> int:
        return len(list(_pairs(parameter))) if re.search("BSWV|BASIC_WAVE", header) else 0

    def queue_error(self, code: int) -> None:
        # It takes a channel that it lacks for an unknown header.
        super().queue_error(-113 if code == -114 else code)

    def _write_pairs(self, write: Callable[[str, str], None], text: str) -> None:
        for key, value in _pairs(text):
            with suppress(ScpiError):
                write(key, value)

    def _reply(self, header: str, read: Callable[[], str]) -> str:
        return f"C{self.suffix}:{header} {read()}"

    def _set_wave(self, key: str, text: str) -> None:
        if key == "WVTP":
            self.channel.shape = data.choice(text, _SHAPES)
        elif key == "MAX_OUTPUT_AMP":
            for channel in self.channels:
                channel.clamp("ceiling_vpp", data.number(text, "V"))
        elif key in (keys := _KEYS[self.channel.shape]):
            name, unit = keys[key]
            value = data.number(text, unit.upper())
            self.channel.clamp(name, self.channel.meant(name, value, _AMPLITUDE_UNITS.get(key, "")))
        self.change()

    def _wave(self) -> str:
        channel = self.channel
        pairs = [f"WVTP,{keyword(_SHAPES, channel.shape)}"]
        for key, (name, unit) in _KEYS[channel.shape].items():
            value = getattr(channel, name)
            if key == "AMPDBM" and math.isinf(channel.load_ohms):
                value = 0
            elif key != "MAX_OUTPUT_AMP":
                value = channel.shown(name, value, _AMPLITUDE_UNITS.get(key, ""))
            pairs.append(f"{key},{self.number_format.format(value)}{unit}")
        return ",".join(pairs) + (",DLY,0S" if "FRQ" in _KEYS[channel.shape] else "")

    def _set_output(self, key: str, text: str) -> None:
        if not key:
            self.channel.output = data.choice(text, SWITCH)
            self._follow_switches()
        elif key == "LOAD":
            self.change(load_ohms=math.inf if text.upper() == "HZ" else data.number(text))
        elif key == "PLRT":
            self.channel.inverted = data.choice(text, _POLARITIES)

    def _output(self) -> str:
        load = "HZ" if math.isinf(self.channel.load_ohms) else self.reading("load_ohms")
        sign = keyword(_POLARITIES, self.channel.inverted)
        return f"{keyword(SWITCH, self.channel.output)},LOAD,{load},POWERON_STATE,OFF,PLRT,{sign}"

    def _combine(self, key: str, text: str) -> None:
        if not key:
            self.channel.combine_setting = data.choice(text, SWITCH)
            self._follow_switches()

    def _combined(self) -> str:
        channel = self.channel
        report, channel.combine_report = channel.combine_report, channel.combine_setting
        return keyword(SWITCH, report)

    def _follow_switches(self) -> None:
        for channel, other in zip(self.channels, reversed(self.channels), strict=True):
            channel.combining = channel.combine_setting and other.output
        self.change()

    def _upload(self, text: str) -> None:
        given = dict(_pairs(text))
        if "WVNM" not in given or "WAVEDATA" not in given:
            raise ScpiError(-109)
        codes = points([given["WAVEDATA"]], "<h")
        self._tables[given["WVNM"].strip('"')] = table_of(codes, -32768, 32767, _TABLE_LENGTHS)
        for key in filter(given.__contains__, _UPLOAD_KEYS):
            self._set_wave(_UPLOAD_KEYS[key], given[key])

    def _select(self, key: str, text: str) -> None:
        if key == "NAME" and (name := text.strip('"')) in self._tables:
            self.channel.table, self.channel.table_name = self._tables[name], name
            self._set_wave("WVTP", "ARB")

    def _set_reference(self, text: str) -> None:
        # Whichever state is asked for, the firmware does this.
        if "10MOUT" in text.upper():
            self.channel.reference_output = False
            raise ScpiError(-108)
        with suppress(ScpiError):
            self.channel.external_reference = data.choice(text, {"INT": False, "EXT": True})

    def _reference(self) -> str:
        source = "EXT" if self.channel.external_reference else "INT"
        return f"ROSC {source},10MOUT,{keyword(SWITCH, self.channel.reference_output)}"


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Yield each key and its value. A leading ON or OFF has no key."""
    items = parameters(text)
    if items[0].upper() in SWITCH:
        items.insert(0, "")
    return zip(map(str.upper, items[::2]), items[1::2], strict=False)


def _no_mode(key: str, text: str) -> None:
    """Ignore a setting of the modulation, the sweep or the burst, which are not modelled."""
