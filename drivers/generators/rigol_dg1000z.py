"""Rigol DG1000Z Series Programming Guide, PGB09103-1110: channel 1."""

from collections.abc import Sequence
from functools import cache

from drivers.generators.base import ScpiGenerator
from drivers.generators.ranges import Ranges
from drivers.generators.settings import hertz, shape_keyword, summed, timing, volts
from drivers.scpi import Setting
from drivers.waveform import Waveform

# The highest sine, square and triangle.
_FASTEST_HZ = {"DG1032Z": (30e6, 15e6, 500e3), "DG1062Z": (60e6, 25e6, 1e6)}
_DG1022Z_HZ = (25e6, 15e6, 500e3)
# The fields of APPL?. It is the only query that reports a DC level: VOLT:OFFS? then answers 0.
_SUMMARY = (":SOUR1:FUNC", ":SOUR1:FREQ", ":SOUR1:VOLT", ":SOUR1:VOLT:OFFS")


class RigolDg1000z(ScpiGenerator):
    model_pattern = r"DG10\d2Z"
    output_header = ":OUTP1"
    reference_header = ":ROSC:SOUR"
    lock_header = ":ROSC:SOUR:CURR"
    plain_modes = tuple(Setting(f":SOUR1:{mode}:STAT", False) for mode in ("MOD", "SWE", "BURS"))
    modal = True

    def ranges(self) -> Ranges:
        return Ranges(*_FASTEST_HZ.get(self.model, _DG1022Z_HZ), fastest_edge_s=10e-9)

    def scale_settings(self, load_ohm: float) -> list[Setting]:
        return [Setting(":OUTP1:LOAD", load_ohm), Setting(":SOUR1:VOLT:UNIT", "VPP")]

    def waveform_settings(self, waveform: Waveform) -> list[Setting]:
        shape = Setting(":SOUR1:FUNC", shape_keyword(waveform))
        offset = volts(":SOUR1:VOLT:OFFS", waveform.offset_v)
        added = summed(waveform, ":SOUR1:SUM")
        if waveform.shape == "dc":
            return [shape, offset, *added]
        return [
            shape,
            hertz(":SOUR1:FREQ", waveform.frequency_hz),
            *timing(
                waveform,
                pulse=":SOUR1:FUNC:PULS",
                ramp=":SOUR1:FUNC:RAMP",
                square=":SOUR1:FUNC:SQU",
            ),
            volts(":SOUR1:VOLT", waveform.carrier_vpp),
            offset,
            *added,
        ]

    def read(self, headers: Sequence[str]) -> list[str]:
        """Send one query per line, since the programming guide shows no compound queries."""
        ask = cache(self.scpi.ask)

        def reading(header: str) -> str:
            if header not in _SUMMARY:
                return ask(f"{header}?")
            fields = (reply := ask(":SOUR1:APPL?")).strip('"').split(",")
            if len(fields) < len(_SUMMARY):
                raise self.transport.garbled(repr(reply))
            return fields[_SUMMARY.index(header)]

        return [reading(header) for header in headers]
