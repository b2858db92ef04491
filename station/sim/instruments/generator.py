"""What the emulated generators share. A family lists its headers, each with the setting it names.

Channel 1 is the one that is wired to the board.
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import ClassVar, Generic, TypeVar

from station.sim.instruments import scpi_data as data
from station.sim.instruments.generator_channel import GeneratorChannel
from station.sim.instruments.generator_tables import spell_blocks
from station.sim.instruments.scpi import Commands, ScpiInstrument
from station.sim.instruments.scpi_data import ScpiError
from station.sim.model.generator import Shape
from station.sim.model.rig import Rig

C = TypeVar("C", bound=GeneratorChannel)
Choices = Mapping[str, tuple[Mapping[str, object], str]]

SOURCE = "[SOURce#:]"
SWITCH = {"ON": True, "OFF": False}
SHAPES = {
    "SINusoid": Shape.SINE,
    "SQUare": Shape.SQUARE,
    "PULSe": Shape.PULSE,
    "RAMP": Shape.RAMP,
    "DC": Shape.DC,
}
AMPLITUDE_UNITS = {"VPP": "VPP", "VRMS": "VRMS", "DBM": "DBM"}
POLARITIES = {"NORMal": False, "INVerted": True}
REFERENCES = {"INTernal": False, "EXTernal": True}

# As one user measured them on a Siglent SDG2122X over USB. Switching on takes 74 ms with its *OPC?.
_MESSAGE_S, _FIRST_CHANGE_S, _FURTHER_CHANGE_S, _SWITCH_ON_S = 0.0043, 0.045, 0.005, 0.0697
_SWITCH_ON = re.compile(r":?(C\d:)?OUTP(UT)?\d?(:STATE?)? (ON|1)")

# By the last word of a setting's name.
_UNITS = {
    "hz": ("HZ",),
    "s": ("S",),
    "v": ("V",),
    "vpp": ("VPP", "VRMS", "DBM", "V"),
    "pct": ("PCT",),
    "ohms": ("OHM",),
    "deg": ("DEG",),
}


class GeneratorInstrument(ScpiInstrument, Generic[C]):
    channel_type: type[C]
    numbers: ClassVar[Mapping[str, str]] = {}
    """For each header, the settings that it changes. Its query answers the first."""
    choices: ClassVar[Choices] = {}
    """For each header, its keywords and the setting that they stand for."""
    fixed: ClassVar[Mapping[str, str]] = {}
    """For each header of something that is not modelled, the only keyword that is taken."""
    number_format: ClassVar[str]
    switch_replies: ClassVar[tuple[str, str]] = ("0", "1")
    reported: ClassVar[tuple[int, ...]] = ()
    """Which of −222, for a value that is clamped, and −221, for one that gives way, it queues."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.reset()

    @property
    def channel(self) -> C:
        """The one that the command in hand addresses."""
        return self.channels[self.suffix - 1]

    def commands(self) -> Commands:
        table = {**super().commands(), "*RST": self.reset}
        table["*OPC?"] = lambda: self._completion
        for header, names in self.numbers.items():
            table |= self._number_commands(header, names.split())
        for header, (choices, name) in self.choices.items():
            table |= self._choice_commands(header, choices, name)
        for header, keyword in self.fixed.items():
            table |= self._fixed_commands(header, keyword)
        return table

    def reset(self) -> None:
        self.channels = [self.channel_type() for _ in self.suffixes]
        self.rig.generator = self.channels[0]
        self.channels[0].other_channel = self.channels[-1]
        self.channels[-1].other_channel = self.channels[0]

    def latency_s(self, line: str) -> float:
        if not self.rig.flaws.generator_latency:
            return 0.0
        units = [unit.strip().upper() for unit in self.split(line)]
        writes = [unit.split(maxsplit=1) for unit in units if " " in unit and "?" not in unit]
        changes = sum(self.waveform_changes(*each) for each in writes)
        busy_s = _SWITCH_ON_S * len(list(filter(_SWITCH_ON.match, units)))
        if changes:
            busy_s += _FIRST_CHANGE_S + (changes - 1) * _FURTHER_CHANGE_S
        return busy_s or _MESSAGE_S

    def waveform_changes(self, header: str, parameter: str) -> int:
        """Return how many settings of the waveform a command holds."""
        return 0 if "OUTP" in header else 1

    def first_message(self, received: bytes) -> tuple[bytes, bytes] | None:
        return spell_blocks(received)

    def parse(self, name: str, text: str) -> float:
        """Return what a parameter means for a setting."""
        if data.pattern("INFinity").fullmatch(text):
            return math.inf
        with suppress(ScpiError):
            return self._named(name, text)
        units = _UNITS[name.rpartition("_")[2]]
        return self.channel.meant(name, *data.quantity(text, units))

    def change(self, **values: float) -> None:
        """Set each as nearly as it can be, then let the other settings give way."""
        clamped = [self.channel.clamp(name, value) for name, value in values.items()]
        moved = [channel.reconcile() for channel in self.channels]
        for code, happened in ((-222, any(clamped)), (-221, any(moved))):
            if happened and code in self.reported:
                self.queue_error(code)

    def reading(self, name: str) -> str:
        return self.number_format.format(self.channel.shown(name, getattr(self.channel, name)))

    def apply_command(self, shape: Shape, *names: str, **also: object) -> Callable[..., None]:
        """Return an APPLy command, whose parameters are `names`. An empty name is ignored."""

        def apply(text: str = "") -> None:
            if len(given := parameters(text)) > len(names):
                raise ScpiError(-108)
            channel, before = self.channel, self.channel.shape
            # A root mean square means another amplitude for each shape.
            channel.shape = shape
            try:
                given += ["DEF"] * (len(names) - len(given))
                pairs = zip(names, given, strict=True)
                values = {name: self.parse(name, each) for name, each in pairs if name}
            except ScpiError:
                channel.shape = before
                raise
            vars(channel).update(also, offset_v=0.0)
            self.change(**values)

        return apply

    def _completion(self) -> str:
        self.rig.wait_for_output()
        return "1"

    def _named(self, name: str, text: str) -> float:
        low, high = self.channel.limits(name)
        default = getattr(self.channel_type(), name)
        return data.choice(text, {"MINimum": low, "MAXimum": high, "DEFault": default})

    def _number_commands(self, header: str, names: list[str]) -> Commands:
        def write(text: str) -> None:
            self.change(**dict.fromkeys(names, self.parse(names[0], text)))

        def read(limit: str = "") -> str:
            if not limit:
                return self.reading(names[0])
            shown = self.channel.shown(names[0], self._named(names[0], limit))
            return self.number_format.format(shown)

        return {f"{header} <value>": write, f"{header}? [<limit>]": read}

    def _choice_commands(self, header: str, choices: Mapping[str, object], name: str) -> Commands:
        def write(text: str) -> None:
            value = data.boolean(text) if choices is SWITCH else data.choice(text, choices)
            setattr(self.channel, name, value)
            self.change()

        def read() -> str:
            value = getattr(self.channel, name)
            if choices is SWITCH:
                off, on = self.switch_replies
                return on if value else off
            return keyword(choices, value)

        return {f"{header} <choice>": write, f"{header}?": read}

    def _fixed_commands(self, header: str, only: str) -> Commands:
        def write(text: str) -> None:
            if only == "OFF":
                taken = not data.boolean(text)
            else:
                taken = data.pattern(only).fullmatch(text) is not None
            if not taken:
                raise ScpiError(-224)

        reply = self.switch_replies[0] if only == "OFF" else data.short_form(only)
        return {f"{header} <choice>": write, f"{header}?": lambda: reply}


def keyword(choices: Mapping[str, object], value: object) -> str:
    """Return the short form of the first keyword that stands for a value."""
    return next(data.short_form(word) for word in choices if choices[word] == value)


def parameters(text: str) -> list[str]:
    return [each.strip() for each in text.split(",")] if text else []
