"""A waveform as a generator's settings, and the settings that the families share."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from drivers.scpi import Setting
from drivers.transports import Transport
from drivers.waveform import Waveform

_SHAPES = {"sine": "SIN", "square": "SQU", "triangle": "RAMP", "dc": "DC"}


@dataclass(frozen=True)
class WaveSetup:
    """The settings of one waveform, by the part that each plays."""

    shape: Setting | None
    """None for a source that makes only DC."""
    timing: Sequence[Setting]
    amplitude: Setting | None
    """None for the DC shape."""
    offset: Setting
    added: Sequence[Setting] = ()
    """Those of a second tone, or of dither."""
    adding: Setting | None = None
    """The switch that adds it, if the model has one."""

    def without_added(self) -> "WaveSetup":
        return replace(self, added=(), adding=self.adding and replace(self.adding, value=False))

    @property
    def carrier(self) -> list[Setting]:
        return list(filter(None, [self.shape, *self.timing, self.amplitude, self.offset]))

    @property
    def settings(self) -> list[Setting]:
        return list(filter(None, [*self.carrier, *self.added, self.adding]))

    @property
    def carrier_vpp(self) -> float:
        return float(self.amplitude.value) if self.amplitude else 0.0

    @property
    def carrier_extremes_v(self) -> tuple[float, float]:
        offset_v = float(self.offset.value)
        return offset_v - self.carrier_vpp / 2, offset_v + self.carrier_vpp / 2


def volts(header: str, value_v: float) -> Setting:
    """Return a voltage setting, which generators round to about four digits."""
    return Setting(header, value_v, relative=1e-3, absolute=1e-3 if abs(value_v) > 0.1 else 1e-4)


def amplitude(header: str, waveform: Waveform) -> Setting | None:
    return None if waveform.shape == "dc" else volts(header, waveform.carrier_vpp)


def hertz(header: str, value_hz: float) -> Setting:
    return Setting(header, value_hz, absolute=1e-6)


def shape_keyword(waveform: Waveform) -> str:
    """Return SCPI's name for the shape. Only a pulse has edges that can be set."""
    return "PULS" if waveform.is_pulse else _SHAPES[waveform.shape]


def timing(
    waveform: Waveform, frequency: str, *, pulse: str, ramp: str, square: str | None
) -> list[Setting]:
    """Return the frequency, and the duty cycle, symmetry or edges under each shape's SCPI node."""
    if waveform.shape == "dc":
        return []
    settings = [hertz(frequency, waveform.frequency_hz)]
    if waveform.is_pulse and waveform.edge_s:
        settings += [
            Setting(f"{pulse}:DCYC", 50, relative=1e-4),
            Setting(f"{pulse}:TRAN:LEAD", waveform.edge_s, relative=0.01),
            Setting(f"{pulse}:TRAN:TRA", waveform.edge_s, relative=0.01),
        ]
    elif waveform.shape == "square" and square:
        settings.append(Setting(f"{square}:DCYC", 50))
    elif waveform.shape == "triangle":
        settings.append(Setting(f"{ramp}:SYMM", 50))
    return settings


def summed(waveform: Waveform, node: str) -> list[Setting]:
    """Return the settings of a second tone or dither from the channel's own sum function."""
    if waveform.second_hz:
        return [
            Setting(f"{node}:INT:FUNC", "SIN"),
            hertz(f"{node}:INT:FREQ", waveform.second_hz),
            Setting(f"{node}:AMPL", 100),
        ]
    if waveform.dither_vpp:
        share_pct = 100 * waveform.dither_vpp / waveform.amplitude_vpp
        return [
            Setting(f"{node}:INT:FUNC", "NOIS"),
            Setting(f"{node}:AMPL", share_pct, absolute=0.01),
        ]
    return []


def read_singly(
    ask: Callable[[str], str],
    link: Transport,
    headers: Sequence[str],
    summary: str,
    summarised: Sequence[str],
) -> list[str]:
    """Ask one query a line. The reply to `summary` starts with the `summarised` settings."""
    ask = cache(ask)

    def reading(header: str) -> str:
        if not summary or header not in summarised:
            return ask(f"{header}?")
        fields = re.split(r"\s*,\s*|\s+", (reply := ask(f"{summary}?")).strip('"'))
        if len(fields) < len(summarised):
            raise link.garbled(repr(reply))
        return fields[summarised.index(header)]

    return [reading(header) for header in headers]
