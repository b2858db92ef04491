"""Any generator that speaks plain SCPI, as the fixture's `[generator.options]` describe it."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from drivers.errors import InstrumentError, SilenceError, UnsupportedError
from drivers.generators.base import ScpiGenerator
from drivers.generators.ranges import Ranges
from drivers.generators.settings import WaveSetup, amplitude, hertz, read_singly, summed, volts
from drivers.options import Options
from drivers.scpi import Setting
from drivers.transports import Transport
from drivers.waveform import Waveform

_TABLE = "[generator.options]"
_SETTINGS_CONFLICT = -221
_UPRIGHT = Setting("OUTP:POL", "NORM")
# What `dc_only` makes the defaults: a level, and nothing that a function generator has besides.
_DC_ONLY = {
    **dict.fromkeys(("load", "unit", "polarity", "shape"), ""),
    "volts_across": "high impedance",
    "shapes": dict.fromkeys(("sine", "square", "triangle", "pulse"), ""),
    "offset": "SOUR:VOLT",
    "modes": [],
}


def _one_word(text: str) -> str:
    if not re.fullmatch(r"[\w:]*", text, re.ASCII):
        raise ValueError(
            f"{text!r} is no SCPI header or keyword. Give one alone, with no ? or value"
        )
    return text


def _dc_command(text: str) -> str:
    if text and not re.fullmatch(r"[\w:]+ [\w,.]*\{offset_v\}( ?V)?", text, re.ASCII):
        raise ValueError('give one command that ends in {offset_v}, as "APPL:DC 1,1,{offset_v}"')
    return text


Word = Annotated[str, Field(min_length=1), AfterValidator(_one_word)]
WordOrNone = Annotated[str, AfterValidator(_one_word)]
"""Empty for what the model lacks."""
Positive = Annotated[float, Field(gt=0)]


class Shapes(Options):
    sine: WordOrNone = "SIN"
    square: WordOrNone = "SQU"
    triangle: WordOrNone = "RAMP"
    dc: WordOrNone = "DC"
    pulse: WordOrNone = "PULS"


class Description(Options):
    """The defaults are the Agilent 33220A's."""

    identity: str = ""
    """Text that `*IDN?` must hold."""
    dc_only: bool = False
    output: Word = "OUTP"
    on_off: Annotated[list[Word], Field(min_length=2, max_length=2)] | None = None
    """The commands that switch it, if `output` can only be asked."""
    settings: dict[Word, bool | float | Word] = Field(default_factory=dict)
    """What a reset leaves wrong, such as a range or a current limit."""
    load: WordOrNone = "OUTP:LOAD"
    high_impedance: Word = "INF"
    volts_across: Literal["50 ohm", "high impedance"] | None = None
    """What its volts mean, if it has no `load` setting."""
    unit: WordOrNone = "VOLT:UNIT"
    polarity: WordOrNone | None = None
    """None tries the usual header."""
    shape: WordOrNone = "FUNC"
    shapes: Shapes = Field(default_factory=Shapes)
    frequency: Word = "FREQ"
    amplitude: Word = "VOLT"
    offset: Word = "VOLT:OFFS"
    square_duty: WordOrNone = "FUNC:SQU:DCYC"
    ramp_symmetry: WordOrNone = "FUNC:RAMP:SYMM"
    pulse_duty: WordOrNone = "FUNC:PULS:DCYC"
    edges: list[Word] = Field(default_factory=lambda: ["FUNC:PULS:TRAN"])
    sum: WordOrNone = ""
    modes: list[Word] = Field(
        default_factory=lambda: [
            f"{mode}:STAT" for mode in ("AM", "FM", "PM", "FSK", "PWM", "SWE", "BURS")
        ]
    )
    reference: WordOrNone = ""
    summary: WordOrNone = ""
    dc_command: Annotated[str, AfterValidator(_dc_command)] = ""
    error_queue: bool = True
    peak_v: Positive = 10.0
    least_vpp: Positive = 0.02
    sine_hz: Positive = 20e6
    square_hz: Positive = 20e6
    triangle_hz: Positive = 200e3
    fastest_edge_s: Positive = 5e-9
    slowest_edge_s: Positive = 100e-9

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_its_kind(cls, table: Any) -> Any:
        return _DC_ONLY | table if isinstance(table, dict) and table.get("dc_only") else table

    def model_post_init(self, _context: Any) -> None:
        if not self.shape and any(self.shapes.model_dump(exclude={"dc"}).values()):
            raise ValueError("only a source with dc_only = true can do without a shape. Give one")
        if own := {self.output, self.offset} & self.settings.keys():
            raise ValueError(f"settings: the station itself sets {own.pop()}. Remove it")
        if bool(self.load) == bool(self.volts_across):
            raise ValueError(
                'give volts_across = "50 ohm" or "high impedance" if load = "", and only then. '
                "The wrong one doubles the voltage"
            )


class DescribedGenerator(ScpiGenerator):
    """An unknown model, so it gets one command a line, and every setting for each new shape."""

    options_model = Description
    options: Description
    model_pattern = ""
    modal = True
    changes_shape_live = False
    joins_commands = False

    def __init__(self, transport: Transport, **arguments: Any) -> None:
        super().__init__(transport, **arguments)
        self.output_header, self.reference_header = self.options.output, self.options.reference
        self.plain_modes = [Setting(header, False) for header in self.options.modes]
        self._polarity = self.options.polarity
        if self.options.dc_only:
            # It regulates its output, so a load does not divide it as with 50 Ω.
            self.load_ohm = math.inf

    def is_driven(self, identity: str) -> bool:
        return self.options.identity.casefold() in identity.casefold()

    def start(self) -> str:
        if self.external_reference and not self.reference_header:
            raise UnsupportedError(
                f"{self.transport} cannot be told to use an external reference. Give its "
                f"`reference` header in {_TABLE}, or remove external_reference"
            )
        identity = super().start()
        if self._polarity is None:
            self._polarity = _UPRIGHT.header if self._reports_polarity() else ""
        return identity

    @property
    def stated_load_ohm(self) -> float:
        if across := self.options.volts_across:
            return 50.0 if across == "50 ohm" else math.inf
        return super().stated_load_ohm

    def ranges(self) -> Ranges:
        own = self.options
        return Ranges(
            own.sine_hz,
            own.square_hz,
            own.triangle_hz,
            own.fastest_edge_s,
            own.slowest_edge_s,
            own.peak_v,
            own.least_vpp,
        )

    def obstacle(self, waveform: Waveform) -> str | None:
        if self.options.dc_only and waveform.shape != "dc":
            return f"make a {waveform.shape} wave: it makes only DC, for steps such as 'levels'"
        if (waveform.second_hz or waveform.dither_vpp) and not self.options.sum:
            return f"add a second tone or dither, as {_TABLE} gives it no `sum`"
        if not self._keyword(waveform):
            return f"make that {waveform.shape} stimulus, as {_TABLE} gives it no such shape"
        if waveform.is_pulse and not self.options.edges:
            return f"set an edge time, as {_TABLE} gives it no `edges`"
        return super().obstacle(waveform)

    def scale_settings(self, load_ohm: float) -> list[Setting]:
        own = self.options
        load = _Load(own.load, load_ohm, keyword=own.high_impedance)
        upright = replace(_UPRIGHT, header=self._polarity or "")
        usual = [each for each in (load, Setting(own.unit, "VPP"), upright) if each.header]
        return usual + [Setting(header, value, 1e-3) for header, value in own.settings.items()]

    def setup(self, waveform: Waveform) -> WaveSetup:
        own, added = self.options, summed(waveform, self.options.sum)
        timing = [] if waveform.shape == "dc" else [hertz(own.frequency, waveform.frequency_hz)]
        evenness = {"square": own.square_duty, "triangle": own.ramp_symmetry}.get(waveform.shape)
        if header := own.pulse_duty if waveform.is_pulse else evenness:
            timing.append(Setting(header, 50, relative=1e-4))
        if waveform.is_pulse and waveform.edge_s:
            timing += [Setting(edge, waveform.edge_s, relative=0.01) for edge in own.edges]
        offset = volts(own.offset, waveform.offset_v)
        if waveform.shape == "dc" and own.dc_command:
            offset = _Level(offset.header, offset.value, offset.relative, offset.absolute)
        return WaveSetup(
            Setting(own.shape, self._keyword(waveform)) if own.shape else None,
            timing,
            amplitude(own.amplitude, waveform),
            offset,
            added,
            Setting(f"{own.sum}:STAT", bool(added)) if own.sum else None,
        )

    def send(self, settings: Sequence[Setting]) -> None:
        for setting in settings:
            if isinstance(setting, _Level):
                self.scpi.send(self.options.dc_command.format(offset_v=setting.text))
                self._refuse_switching_on()
            elif setting.header == self.output_header and self.options.on_off:
                self.scpi.send(self.options.on_off[not setting.value])
            else:
                super().send([setting])

    def read(self, headers: Sequence[str]) -> list[str]:
        own = self.options
        summarised = (own.shape, own.frequency, own.amplitude, own.offset)
        return read_singly(self._ask, self.transport, headers, own.summary, summarised)

    def check_errors(self, *, after_capture: bool) -> None:
        # Settings may conflict on the way to a waveform, and the read-back shows where they ended.
        if self.options.error_queue:
            self.scpi.check_errors(harmless=[_SETTINGS_CONFLICT])

    def _reports_polarity(self) -> bool:
        with suppress(SilenceError):
            if self.scpi.ask(f"{_UPRIGHT.header}?").upper().startswith(("NORM", "INV")):
                return True
        self.scpi.send("*CLS")
        return False

    def _refuse_switching_on(self) -> None:
        if not (self._playing or self.agrees(Setting(self.output_header, False))):
            self.switch_off()
            raise UnsupportedError(
                f"{self.transport} switches its output on for the dc_command, before anything is "
                f"read back. Remove that key from {_TABLE}"
            )

    def _ask(self, query: str) -> str:
        try:
            return self.scpi.ask(query)
        except SilenceError:
            # An instrument does not answer a query that it does not know.
            if not (self.options.error_queue and (errors := self.scpi.errors_behind_silence())):
                raise
            raise InstrumentError(
                f"{self.transport} did not answer {query!r}, and reported {errors}. "
                f"Correct that header in {_TABLE}, from its manual"
            ) from None

    def _keyword(self, waveform: Waveform) -> str:
        return str(getattr(self.options.shapes, "pulse" if waveform.is_pulse else waveform.shape))


class _Level(Setting):
    """A DC level that is sent by the `dc_command`. Its unit and more may follow it in a reply."""

    def agrees(self, reply: str) -> bool:
        return super().agrees(reply.partition(",")[0])


@dataclass(frozen=True)
class _Load(Setting):
    """A load whose highest value may be sent and reported as a word."""

    keyword: str = "INF"

    @property
    def text(self) -> str:
        return self.keyword if self.value == math.inf else super().text

    def agrees(self, reply: str) -> bool:
        is_keyword = reply.strip('"').upper().startswith(self.keyword.upper())
        return super().agrees("INF" if is_keyword else reply)
