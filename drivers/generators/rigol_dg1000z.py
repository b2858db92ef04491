"""Rigol DG1000Z Series Programming Guide, PGB09103-1110: channel 1."""

from collections.abc import Sequence

from drivers.generators.base import ScpiGenerator
from drivers.generators.ranges import Ranges
from drivers.generators.settings import (
    WaveSetup,
    amplitude,
    read_singly,
    shape_keyword,
    summed,
    timing,
    volts,
)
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
    changes_shape_live = False
    joins_commands = False

    def ranges(self) -> Ranges:
        return Ranges(*_FASTEST_HZ.get(self.model, _DG1022Z_HZ), fastest_edge_s=10e-9)

    def scale_settings(self, load_ohm: float) -> list[Setting]:
        return [
            Setting(":OUTP1:LOAD", load_ohm),
            Setting(":SOUR1:VOLT:UNIT", "VPP"),
            Setting(":OUTP1:POL", "NORM"),
        ]

    def setup(self, waveform: Waveform) -> WaveSetup:
        node = ":SOUR1:FUNC"
        added = summed(waveform, ":SOUR1:SUM")
        return WaveSetup(
            Setting(node, shape_keyword(waveform)),
            timing(
                waveform,
                ":SOUR1:FREQ",
                pulse=f"{node}:PULS",
                ramp=f"{node}:RAMP",
                square=f"{node}:SQU",
            ),
            amplitude(":SOUR1:VOLT", waveform),
            volts(":SOUR1:VOLT:OFFS", waveform.offset_v),
            added,
            Setting(":SOUR1:SUM:STAT", bool(added)),
        )

    def read(self, headers: Sequence[str]) -> list[str]:
        """Send one query per line, since the programming guide shows no compound queries."""
        return read_singly(self.scpi.ask, self.transport, headers, ":SOUR1:APPL", _SUMMARY)
