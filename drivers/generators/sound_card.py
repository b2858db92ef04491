"""A sound card's output as the generator."""

import math
from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field

from drivers.errors import InstrumentError, UnsupportedError
from drivers.roles import Generator
from drivers.sound.link import CardLink, CardOptions, Connectors
from drivers.sound.synthesis import BAND_SHARE, EDGE_BY_BANDWIDTH
from drivers.transports import Transport
from drivers.waveform import Waveform

# With fewer harmonics, a square wave stops 1 % short of its levels, and a triangle 6 %.
_FEWEST_HARMONICS = {"sine": 1, "square": 7, "triangle": 25}


class OutputOptions(CardOptions):
    full_scale_vpp: Annotated[float, Field(gt=0)]
    """At the board's input, from the card's lowest sample to its highest."""
    sample_rate_hz: Annotated[float, Field(ge=8000, le=768000)] = 48000.0
    lowest_hz: Annotated[float, Field(ge=0.5)] = 10.0
    """Below this, the card's coupling capacitors take too much of the signal."""
    outputs: Connectors | None = None


class SoundCardGenerator(Generator):
    """Plays waveforms, and silence between boards, since many cards click as a stream starts."""

    options_model = OutputOptions
    opens_link = False
    options: OutputOptions

    def __init__(self, transport: Transport, **settings: Any) -> None:
        super().__init__(transport, **settings)
        if self.external_reference:
            raise ValueError("a sound card has no external_reference. Remove that key")
        if self.load_ohm != math.inf:
            raise ValueError(
                "a sound card takes no load_ohm. Remove that key, and give full_scale_vpp as it "
                "is with the load connected"
            )
        self._card, self._is_silent = CardLink(transport, "output"), True

    def start(self) -> str:
        options, self._is_silent = self.options, True
        device = self._card.open(options.outputs, options.sample_rate_hz, options.buffer_s)
        return f"{device}, {device.bits} bits" if device.bits else str(device)

    def release_device(self) -> None:
        self._card.close()

    def check(self, waveform: Waveform) -> None:
        if obstacle := self._obstacle(waveform):
            raise UnsupportedError(f"{self.transport} cannot {obstacle}")

    def apply(self, waveform: Waveform) -> None:
        self.check(waveform)
        # A card that is also the board has been unplugged since the last one.
        if self._is_silent and not self._is_running():
            self.start()
        self._is_silent = False
        self._card.call("play", waveform, self.options.full_scale_vpp)

    def verify(self) -> None:
        if not self._is_silent:
            self._card.call("verify")

    def output_off(self) -> None:
        if not self._is_silent:
            try:
                self._card.call("play", Waveform("dc"), self.options.full_scale_vpp)
            except InstrumentError:
                self._card.close()
        self._is_silent = True

    def _is_running(self) -> bool:
        with suppress(InstrumentError):
            return bool(self._card.call("is_running"))
        return False

    def _obstacle(self, waveform: Waveform) -> str | None:
        options, shape = self.options, waveform.shape
        if abs(waveform.offset_v) > 1e-9:
            kind = "a DC level" if shape == "dc" else "an offset"
            return f"make {kind} of {waveform.offset_v:g} V: a sound card passes no DC"
        if (swing_vpp := waveform.amplitude_vpp + waveform.dither_vpp) > options.full_scale_vpp:
            return f"make {swing_vpp:g} Vpp: its full_scale_vpp is {options.full_scale_vpp:g}"
        if waveform.second_hz and shape != "sine":
            return "add a second tone to anything but a sine"
        if shape == "dc":
            return None
        band_hz = BAND_SHARE * options.sample_rate_hz
        highest_hz = band_hz / _FEWEST_HARMONICS[shape]
        for tone_hz in (waveform.frequency_hz, waveform.second_hz or waveform.frequency_hz):
            if not options.lowest_hz <= tone_hz <= highest_hz:
                return (
                    f"make a {shape} wave of {tone_hz:g} Hz: its range is {options.lowest_hz:g} "
                    f"to {highest_hz:.0f} Hz at a sample_rate_hz of {options.sample_rate_hz:g}"
                )
        fastest_s = EDGE_BY_BANDWIDTH / band_hz
        slowest_s = EDGE_BY_BANDWIDTH / (_FEWEST_HARMONICS["square"] * waveform.frequency_hz)
        if waveform.edge_s and not fastest_s <= waveform.edge_s <= slowest_s:
            return (
                f"make an edge of {waveform.edge_s:g} s: at this frequency its range is "
                f"{fastest_s:.3g} to {slowest_s:.3g} s"
            )
        return None
