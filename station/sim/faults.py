"""Board faults as a user writes them, such as "ch2 part C3 2.0"."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from station.errors import suggest
from station.sim import design


@dataclass(frozen=True)
class Fault:
    channel: int
    kind: str
    values: tuple[Any, ...]


# Takes one word and the board's number of channels.
_Reader = Callable[[str, int], Any]


def _channel(word: str, channels: int) -> int:
    names = [f"ch{index}" for index in range(channels)]
    if word.lower() not in names:
        raise ValueError(f"the board has no channel '{word}'. Name one from ch0 to {names[-1]}.")
    return names.index(word.lower())


def _part(word: str, _channels: int) -> str:
    if word.upper() not in design.PARTS:
        raise ValueError(f"the filter has no part '{word}'. Name one of R1 to R6 or C1 to C6.")
    return word.upper()


def _number(
    meaning: str,
    low: float,
    high: float,
    convert: Callable[[str], float] = float,
    words: tuple[str, ...] = (),
) -> _Reader:
    def read(word: str, _channels: int) -> float | str:
        if word.lower() in words:
            return word.lower()
        try:
            if low <= (value := convert(word)) <= high:
                return value
        except ValueError:
            pass
        others = "".join(f", or '{other}'" for other in words)
        raise ValueError(f"'{word}' is not {meaning}. Give one from {low:g} to {high:g}{others}.")

    return read


# For each kind, an example of its arguments and their readers.
_KINDS: Mapping[str, tuple[str, tuple[_Reader, ...]]] = {
    "part": ("C3 2.0", (_part, _number("a factor", 1e-3, 1e3, words=("open", "short")))),
    "gain": ("1.05", (_number("a gain factor", 0, 100),)),
    "offset": ("0.05", (_number("an offset in volts", -10, 10),)),
    "stuck-bit": (
        "3 0",
        (_number("a bit's number", 0, design.BITS - 1, int), _number("a bit's value", 0, 1, int)),
    ),
    "missing-code": ("33", (_number("a code", design.LOWEST_CODE, design.HIGHEST_CODE, int),)),
    "noise": ("3.0", (_number("a noise level in LSB rms", 0, 1000),)),
    "dead": ("", ()),
    "swapped": ("ch1", (_channel,)),
    "inverted": ("", ()),
    "crosstalk": ("ch1 -40", (_channel, _number("a level in dB", -200, 0))),
    "distortion": ("-50", (_number("a level in dBc", -200, -20),)),
    "spikes": ("0.002", (_number("a chance per sample", 0, 1),)),
    "delay": ("20e-6", (_number("a delay in seconds", 0, 0.01),)),
    "clipped": ("1.5", (_number("a level in volts", 0, design.RAIL_V),)),
}


def parse_fault(text: str, channels: int) -> Fault:
    try:
        return _parse(text.replace("−", "-").split(), channels)
    except ValueError as error:
        raise ValueError(f"fault '{text}': {error}") from None


def check_fault(text: str, channels: int) -> None:
    """Raise ValueError, with the cause and the cure, unless a board can have this fault."""
    parse_fault(text, channels)


def _parse(words: list[str], channels: int) -> Fault:
    if len(words) < 2:
        raise ValueError("a channel and a kind of fault are needed. Write it like 'ch0 gain 1.05'.")
    channel, kind, arguments = _channel(words[0], channels), words[1].lower(), words[2:]
    if kind not in _KINDS:
        raise ValueError(f"'{words[1]}' is not a kind of fault. {suggest(kind, _KINDS)}")
    example, readers = _KINDS[kind]
    if len(arguments) != len(readers):
        count = ("no value", "one value", "two values")[len(readers)]
        usage = f"ch0 {kind} {example}".strip()
        raise ValueError(f"'{kind}' takes {count}. Write it like '{usage}'.")
    values = tuple(read(word, channels) for read, word in zip(readers, arguments, strict=True))
    if readers[:1] == (_channel,) and values[0] == channel:
        raise ValueError(f"it names ch{channel} twice. Name two different channels.")
    return Fault(channel, kind, values)
