"""Measurements, counts, times and notes in words, the same on a terminal and on a page."""

import re
from collections.abc import Sequence
from datetime import datetime

from station.doubts import BOUND_SIGNS, kind_of
from station.runs import Measurement, Note, Run
from station.text import significant

ALL_VIRTUAL = "Virtual bench: these results are simulated, and no real board was tested."
# By unit: the size from which each multiple is used, and its name. A channel's own unit is left as
# the fixture gives it.
_MULTIPLES = {
    "s": ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"), (1e-12, "ps")),
    "ohm": ((1e9, "GΩ"), (1e6, "MΩ"), (1e3, "kΩ"), (1.0, "Ω")),
}


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def when(utc: datetime) -> str:
    return f"{utc:%Y-%m-%d %H:%M:%S}"


def natural_order(name: str) -> list[str | int]:
    """Return a key that sorts ch2 before ch10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def quantity(value: float | None, unit: str, digits: int = 5) -> str:
    if value is None:
        return "-"
    scale, unit = readable_unit(value, unit)
    return f"{significant(value * scale, digits)} {unit}".rstrip()


def readable_unit(value: float, unit: str) -> tuple[float, str]:
    """Return the factor and the unit to show a value of this size in, such as 1e6 and "µs"."""
    if not value or not (multiples := _MULTIPLES.get(unit)):
        return 1, unit
    size, name = next((each for each in multiples if abs(value) >= each[0]), multiples[-1])
    return 1 / size, name


def bound_sign(note: str) -> str:
    """Return ≤ or ≥ if a measurement with this note is only a bound."""
    return BOUND_SIGNS.get(kind_of(note), "")


def reading(measurement: Measurement) -> str:
    """Return a measurement's text, or its number with the unit."""
    if measurement.text is not None:
        return measurement.text
    return quantity(measurement.value, measurement.unit)


def limits_text(low: float | None, high: float | None, unit: str) -> str:
    if low is None:
        return "" if high is None else f"at most {quantity(high, unit)}"
    if high is None:
        return f"at least {quantity(low, unit)}"
    return f"{quantity(low, unit)} to {quantity(high, unit)}"


def shortfall(measurement: Measurement) -> str:
    """Say what a measurement read, and how that stands to its nearer limit."""
    value, unit, margin = measurement.value, measurement.unit, measurement.margin
    if measurement.text is not None:
        return f"'{measurement.text}'" + (f" ({measurement.note})" if measurement.note else "")
    if value is None:
        return f"not measured ({measurement.note})"
    text = quantity(value, unit)
    if margin is not None:
        at_low = measurement.low is not None and margin == value - measurement.low
        limit = quantity(measurement.low if at_low else measurement.high, unit)
        side = "inside" if margin >= 0 else "below" if at_low else "above"
        text += f", {quantity(abs(margin), unit, 3)} {side} the limit of {limit}"
    return f"{text} ({measurement.note})" if measurement.note else text


def note_text(note: Note) -> str:
    """Return what a note says, and who wrote it when."""
    text = note.text
    if note.corrects:
        change = f"from {note.old_value or 'none'} to {note.new_value}"
        deed = "confirmed" if note.old_value == note.new_value else f"corrected {change}"
        text = f"{note.corrects} {deed}: {text}"
    signature = filter(None, (note.author, f"{note.written_at:%Y-%m-%d %H:%M}"))
    return f"{text} ({', '.join(signature)})"


def virtual_notice(runs: Sequence[Run]) -> str:
    if not (virtual := sum(run.virtual for run in runs)):
        return ""
    if virtual == len(runs):
        return ALL_VIRTUAL
    return f"Virtual bench: {virtual} of these {len(runs)} runs are simulated, among real ones."


def virtual_left_out_notice(runs: int) -> str:
    if not runs:
        return ""
    return f"Left out: {plural(runs, 'run')} from a virtual bench, which --virtual shows."
