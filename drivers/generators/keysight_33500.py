"""Keysight Trueform Series Operating and Service Guide: the 33500B and 33600A, channel 1."""

from drivers.generators.base import ScpiGenerator, volts
from drivers.scpi import Setting
from drivers.waveform import Waveform

_SHAPES = {"sine": "SIN", "square": "SQU", "triangle": "RAMP", "dc": "DC"}


class Keysight33500(ScpiGenerator):
    model_pattern = r"33[56]\d\d[AB]"
    output_header = "OUTP1"
    edge_range_s = (8.4e-9, 1e-6)

    def load_settings(self) -> list[Setting]:
        return [Setting("OUTP1:LOAD", self.load_ohm), Setting("SOUR1:VOLT:UNIT", "VPP")]

    def reference_settings(self) -> list[Setting]:
        return [Setting("ROSC:SOUR", "EXT" if self.external_reference else "INT")]

    def lock_setting(self) -> Setting:
        return Setting("ROSC:SOUR:CURR", "EXT")

    def waveform_settings(self, waveform: Waveform) -> list[Setting]:
        settings = [
            # The last waveform's offset and second tone would leave the new amplitude less room.
            Setting("SOUR1:SUM:STAT", False),
            volts("SOUR1:VOLT:OFFS", 0),
            Setting("SOUR1:FUNC", "PULS" if waveform.edge_s else _SHAPES[waveform.shape]),
        ]
        if waveform.shape != "dc":
            settings += [
                Setting("SOUR1:FREQ", waveform.frequency_hz),
                *_shape_settings(waveform),
                volts("SOUR1:VOLT", waveform.carrier_vpp),
            ]
        if waveform.offset_v:
            settings.append(volts("SOUR1:VOLT:OFFS", waveform.offset_v))
        return settings + _sum_settings(waveform)


def _shape_settings(waveform: Waveform) -> list[Setting]:
    if waveform.edge_s:
        return [
            Setting("SOUR1:FUNC:PULS:DCYC", 50, relative=1e-4),
            Setting("SOUR1:FUNC:PULS:TRAN:LEAD", waveform.edge_s, relative=0.01),
            Setting("SOUR1:FUNC:PULS:TRAN:TRA", waveform.edge_s, relative=0.01),
        ]
    if waveform.shape == "square":
        return [Setting("SOUR1:FUNC:SQU:DCYC", 50)]
    return [Setting("SOUR1:FUNC:RAMP:SYMM", 50)] if waveform.shape == "triangle" else []


def _sum_settings(waveform: Waveform) -> list[Setting]:
    if waveform.second_hz:
        added = [
            Setting("SOUR1:SUM:INT:FUNC", "SIN"),
            Setting("SOUR1:SUM:INT:FREQ", waveform.second_hz),
            Setting("SOUR1:SUM:AMPL", 100),
        ]
    elif waveform.dither_vpp:
        share_pct = 100 * waveform.dither_vpp / waveform.amplitude_vpp
        added = [
            Setting("SOUR1:SUM:INT:FUNC", "NOIS"),
            Setting("SOUR1:SUM:AMPL", share_pct, absolute=0.01),
        ]
    else:
        return []
    return [Setting("SOUR1:SUM:SOUR", "INT"), *added, Setting("SOUR1:SUM:STAT", True)]
