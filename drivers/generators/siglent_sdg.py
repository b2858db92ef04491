"""Siglent SDG Series Programming Guide, PG02-E05C: the SDG1000X and SDG2000X.

A header here is a command and one of its keys, as `C1:BSWV FRQ`. Channel 2 makes the second tone
or the dither, which is added inside the instrument. Its own output is on only for that time.
"""

import re
from collections.abc import Sequence
from functools import cache
from itertools import groupby, pairwise
from time import perf_counter, sleep

from drivers.errors import InstrumentError
from drivers.generators.base import ScpiGenerator
from drivers.generators.ranges import Ranges, load_share
from drivers.generators.settings import WaveSetup, amplitude, hertz, volts
from drivers.scpi import Setting
from drivers.waveform import Waveform

_SHAPES = {"sine": "SINE", "square": "SQUARE", "triangle": "RAMP", "dc": "DC"}
_UNIT = re.compile(r"(?<=\d)(HZ|V|S)$")
# Noise is programmed as a standard deviation. Its peaks are taken to be this many σ either way.
_CREST_FACTOR = 4.6
_LEAST_NOISE_V = 2e-3
_COMBINE = "C1:CMBN"
# One user's script sends the command up to three times, and waits this long after each.
_COMBINE_TRIES, _COMBINE_S = 3, 0.3


class SiglentSdg(ScpiGenerator):
    model_pattern = r"SDG[12]\d\d2X$"
    output_header = "C1:OUTP"
    reference_header = "ROSC"
    plain_modes = tuple(Setting(f"C1:{mode} STATE", False) for mode in ("MDWV", "SWWV", "BTWV"))
    modal = True

    def ranges(self) -> Ranges:
        # The middle digits of a model are its sine's frequency in tens of megahertz.
        sine_hz = 10e6 * int(self.model[4:6] or 3)
        if self._is_2000x:
            return Ranges(sine_hz, 25e6, 1e6, fastest_edge_s=8.4e-9)
        return Ranges(sine_hz, 12.5e6, 500e3, fastest_edge_s=16.8e-9)

    def obstacle(self, waveform: Waveform) -> str | None:
        least_vpp = 2 * _CREST_FACTOR * _LEAST_NOISE_V * load_share(self.load_ohm)
        if 0 < waveform.dither_vpp < least_vpp:
            return f"add less dither than {least_vpp:g} Vpp"
        if waveform.dither_vpp and waveform.shape == "square" and not self._is_2000x:
            return "add dither to a square wave"
        return super().obstacle(waveform)

    def scale_settings(self, load_ohm: float) -> list[Setting]:
        return [Setting("C1:OUTP LOAD", load_ohm), Setting("C1:OUTP PLRT", "NOR")]

    def setup(self, waveform: Waveform) -> WaveSetup:
        added = _second_channel(waveform)
        return WaveSetup(
            Setting("C1:BSWV WVTP", "PULSE" if waveform.is_pulse else _SHAPES[waveform.shape]),
            _timing(waveform),
            amplitude("C1:BSWV AMP", waveform),
            volts("C1:BSWV OFST", waveform.offset_v),
            [Setting("C2:OUTP LOAD", self.stated_load_ohm), *added] if added else [],
            Setting(_COMBINE, bool(added)),
        )

    def send(self, settings: Sequence[Setting]) -> None:
        """Send the keys of one command together, which takes little longer than one alone."""
        for command, group in groupby(settings, lambda each: each.header.partition(" ")[0]):
            if command == _COMBINE:
                self._combine(*group)
                continue
            items = (item for each in group for item in (*each.header.split()[1:], each.text))
            self.scpi.send(f"{command} {','.join(items).replace('INF', 'HZ')}")

    def read(self, headers: Sequence[str]) -> list[str]:
        """Ask for each command once. Its keys vary with the shape and the firmware."""

        @cache
        def items(command: str) -> list[str]:
            echo, _, listed = (reply := self.scpi.ask(f"{command}?")).partition(" ")
            if echo != command:
                raise self.transport.garbled(repr(reply))
            # The first value of some commands has no key.
            return ["", *listed.split(",")]

        def reading(header: str) -> str:
            command, _, key = header.partition(" ")
            value = dict(pairwise(items(command))).get(key, f"no {key}")
            return "INF" if value == "HZ" else _UNIT.sub("", value)

        return [reading(header) for header in headers]

    def check_errors(self, *, after_capture: bool) -> None:
        # The guide has no error queue. The SDG2000X keeps one, but only for unknown commands,
        # which the read-back shows too.
        if self._is_2000x and not after_capture:
            super().check_errors(after_capture=after_capture)

    def _combine(self, switch: Setting) -> None:
        """Switch channel 2 with the sum, and wait: the old state can outlast even `*OPC?`."""
        self.scpi.send(f"C2:OUTP {switch.text}")
        for _ in range(_COMBINE_TRIES):
            self.scpi.send(f"{_COMBINE} {switch.text}")
            sent_s = perf_counter()
            while (waited_s := perf_counter() - sent_s) < _COMBINE_S:
                if self.agrees(switch):
                    return
                sleep(waited_s / 4)
        raise InstrumentError(
            f"{self.transport} does not switch {_COMBINE} {switch.text}. "
            "Check that its firmware can combine the two channels"
        )

    @property
    def _is_2000x(self) -> bool:
        return self.model.startswith("SDG2")


def _timing(waveform: Waveform) -> list[Setting]:
    if waveform.shape == "dc":
        return []
    settings = [hertz("C1:BSWV FRQ", waveform.frequency_hz)]
    if waveform.shape != "sine":
        key = "DUTY" if waveform.shape == "square" else "SYM"
        settings.append(Setting(f"C1:BSWV {key}", 50, relative=1e-4))
    if waveform.is_pulse and (edge_s := waveform.edge_s):
        settings += [Setting(f"C1:BSWV {key}", edge_s, relative=0.01) for key in ("RISE", "FALL")]
    return settings


def _second_channel(waveform: Waveform) -> list[Setting]:
    if waveform.second_hz:
        return [
            Setting("C2:BSWV WVTP", "SINE"),
            hertz("C2:BSWV FRQ", waveform.second_hz),
            volts("C2:BSWV AMP", waveform.carrier_vpp),
            volts("C2:BSWV OFST", 0),
        ]
    if waveform.dither_vpp:
        deviation_v = waveform.dither_vpp / 2 / _CREST_FACTOR
        return [
            Setting("C2:BSWV WVTP", "NOISE"),
            Setting("C2:BSWV STDEV", deviation_v, absolute=1e-3),
            volts("C2:BSWV MEAN", 0),
        ]
    return []
