"""Parse a fault's text into its channel, kind and values."""

from dataclasses import dataclass
from typing import Any

from station.errors import suggest
from station.sim.design.boards import design_of
from station.sim.design.schema import Design
from station.sim.faults import values
from station.sim.faults.kinds import Kind, board_kinds, channel_kinds


@dataclass(frozen=True)
class Fault:
    channel: int | None
    """None for a fault of the whole board."""
    kind: str
    values: tuple[Any, ...]


def check_fault(text: str, channels: int | None, board: str = "reference") -> None:
    """Raise ValueError, with the cause and the cure, unless a board can have this fault.

    `channels` is how many the board has, or None for its usual number.
    """
    design = design_of(board)
    parse_fault(text, design.channels if channels is None else channels, design)


def parse_fault(text: str, channels: int, design: Design) -> Fault:
    words = text.replace("−", "-").split()
    try:
        if len(words) < 2:
            raise ValueError(
                "a channel and a kind of fault are needed. "
                "Write it like 'ch0 gain 1.05', or like 'board mute' for the whole board."
            )
        place, kind, arguments = words[0], words[1].lower(), words[2:]
        if place.lower() == "board":
            return _board_fault(kind, arguments, channels, design)
        return _channel_fault(values.channel(channels)(place), kind, arguments, channels, design)
    except ValueError as error:
        raise ValueError(f"fault '{text}': {error}") from None


def _board_fault(kind: str, arguments: list[str], channels: int, design: Design) -> Fault:
    if kind in channel_kinds(design, 0, channels):
        raise ValueError(f"'{kind}' is a fault of one channel. Start it with one, such as 'ch0'.")
    if kind == "firmware" and arguments:
        arguments = [" ".join(arguments)]
    return Fault(None, kind, _read("board", kind, arguments, board_kinds(design), design))


def _channel_fault(
    channel: int, kind: str, arguments: list[str], channels: int, design: Design
) -> Fault:
    if kind in board_kinds(design):
        raise ValueError(f"'{kind}' is a fault of the whole board. Start it with 'board'.")
    read = _read("ch0", kind, arguments, channel_kinds(design, channel, channels), design)
    if kind in ("swapped", "crosstalk", "bridged") and read[0] == channel:
        raise ValueError(f"it names ch{channel} twice. Name two different channels.")
    if kind == "crossed-bits" and read[0] == read[1]:
        raise ValueError(f"it names bit {read[0]} twice. Name two different bits.")
    return Fault(channel, kind, read)


def _read(
    place: str, kind: str, arguments: list[str], kinds: dict[str, Kind], design: Design
) -> tuple[Any, ...]:
    """Return a fault's values. `place` starts the example in an error."""
    if kind not in kinds:
        raise ValueError(f"'{kind}' is not a kind of fault. {suggest(kind, kinds)}")
    if lacking := kinds[kind].lacking:
        raise ValueError(
            f"the {design.name} board has no {lacking}. Choose another fault or another board."
        )
    readers = kinds[kind].readers
    if len(arguments) != len(readers):
        count = ("no value", "one value", "two values")[len(readers)]
        usage = f"{place} {kind} {kinds[kind].example}".strip()
        raise ValueError(f"'{kind}' takes {count}. Write it like '{usage}'.")
    return tuple(read(word) for read, word in zip(readers, arguments, strict=True))
