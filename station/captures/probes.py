"""Read a logic analyser's table, in which each column has a width and a radix of its own."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from station.analysis.converter import Coding
from station.analysis.records import Floats
from station.captures.axes import separate_axes
from station.captures.cells import has_hex_letters, is_comment
from station.captures.model import Contents, Hints, Trace
from station.captures.probe_header import BUFFER_INDEX, BUS, TIME_UNIT, ProbeHeader
from station.captures.radix import NAMES, TELLING_VALUES, parse_number, radix_of_digits
from station.captures.size_limits import check_samples
from station.captures.units import stated_rate_hz
from station.errors import InputError

# The widest word that a float holds exactly.
_MAX_BUS_BITS = 53
_UNKNOWN = re.compile(r"(?!0x)[0-9a-f]*[xzu][0-9a-fxzu]*h?", re.I)
_WORD = re.compile(r"-?(?:0x)?[0-9a-f.]+h?", re.I)
_WINDOW_INDEX = "sample in window"
_STATED_RADIX = {"bin": 2, "oct": 8, "hex": 16}
_STATED_CODING: dict[str, Coding] = {"sig": "signed", "uns": "unsigned"}


def read_probes(text: str, header: ProbeHeader, hints: Hints) -> Contents:
    warnings: list[str] = []
    check_samples(text.count("\n") * len(header.names))
    rows, line_numbers = _rows(text, header, warnings)
    if not rows:
        return Contents([])
    rate_hz = stated_rate_hz(header.lines)
    traces: list[Trace] = []
    starts: tuple[int, ...] = ()
    for position, cells in enumerate(zip(*rows, strict=True)):
        name, stated = header.names[position], header.radixes[position]
        trace = Trace(name, np.empty(0), None, rate_hz, place=lambda n: f"line {line_numbers[n]}")
        if name.lower() == _WINDOW_INDEX:
            starts = _window_starts(_parsed(trace, cells, 10), warnings)
        elif axis := _as_axis(trace, cells, is_first=position == 0):
            traces.insert(0, axis)
        else:
            traces.append(_probe(trace, cells, stated, hints.radix, warnings))
    channels = separate_axes(_one_row_a_clock(traces, starts, warnings), hints, warnings)[0]
    channels = _set_controls_aside(channels)
    for trace in channels:
        if not trace.aside and not trace.problem:
            _warn_if_held(trace, warnings)
    return Contents([replace(trace, record_starts=starts) for trace in channels], warnings)


def _rows(text: str, header: ProbeHeader, warnings: list[str]) -> tuple[list[list[str]], list[int]]:
    """Return the rows that hold samples, and the line of each."""
    width, skipped = len(header.names), len(header.lines)
    rows, numbers = [], []
    for number, line in enumerate(text.split("\n")[skipped:], skipped + 1):
        cells = header.dialect.split(line)
        if any(cells) and not is_comment(line):
            rows.append(cells if any(cells[width:]) else cells[:width])
            numbers.append(number)
    end = len(rows)
    while end and width > 1 and (len(rows[end - 1]) < width or not rows[end - 1][-1]):
        end -= 1
    if end < len(rows):
        warnings.append(f"From line {numbers[end]} on there is no whole row, so none is read.")
    for cells, number in zip(rows[:end], numbers, strict=False):
        if len(cells) != width:
            raise InputError(
                f"line {number}: there are {len(cells)} cells under {width} names, so the samples "
                "have a gap there. Correct the line, or export the capture again."
            )
    # The analyser writes X before its buffer starts and after it ends.
    start = 0
    while start < end and _is_unknown(rows[start]):
        start += 1
    while start < end and _is_unknown(rows[end - 1]):
        end -= 1
    return rows[start:end], numbers[start:end]


def _is_unknown(cells: list[str]) -> bool:
    """Return whether a row has no number but its time."""
    unknown = sum(bool(_UNKNOWN.fullmatch(cell)) for cell in cells)
    return unknown > 0 and sum(bool(_WORD.fullmatch(cell)) for cell in cells) <= 1


def _as_axis(trace: Trace, cells: Sequence[str], is_first: bool) -> Trace | None:
    """Return a column as an index or a time, if the analyser names it so."""
    if BUFFER_INDEX.fullmatch(trace.label) or (is_first and trace.label.lower() == "sample"):
        return _parsed(replace(trace, label="index"), cells, 10)
    if not (match := TIME_UNIT.fullmatch(trace.label)):
        return None
    times = _parsed(replace(trace, label="time", unit=match[1]), cells, 10)
    # Unless it is told the period of its clock, SignalTap counts the rows and adds a unit.
    if match[1] in ("s", "ns", "ps") and (np.diff(times.samples[:3]) == 1).all():
        return replace(times, label="index", unit=None)
    return times


def _window_starts(index: Trace, warnings: list[str]) -> tuple[int, ...]:
    if index.problem:
        raise InputError(index.problem)
    starts = np.flatnonzero(np.diff(index.samples) <= 0) + 1
    if len(starts) and len(starts) == len(index.samples) - 1:
        warnings.append("Each window holds one sample, so they are joined into one record.")
        return ()
    return tuple(starts.tolist())


def _probe(
    trace: Trace, cells: Sequence[str], stated: str, given: int | None, warnings: list[str]
) -> Trace:
    match = BUS.search(trace.label)
    width = abs(int(match[1]) - int(match[2])) + 1 if match else None
    if stated == "ascii" or (width or 0) > _MAX_BUS_BITS:
        cause = "is text" if stated == "ascii" else f"has {width} bits, too many for one code"
        problem = f"{trace.label} {cause}. Export each converter's code as a bus of its own."
        return replace(trace, samples=np.full(len(cells), np.nan), problem=problem, aside=True)
    known = [cell for cell in set(cells) if not _UNKNOWN.fullmatch(cell)] or ["0"]
    if set(known) <= {"0", "1"}:
        radix = 10
    elif stated:
        radix = _STATED_RADIX.get(stated[:3], 10)
        if given and given != radix and width:
            warnings.append(f"--radix {NAMES[given]} is used, though the file says {stated}.")
            radix = given
    elif given and (width or not any("." in cell or "-" in cell for cell in known)):
        radix = given
    else:
        radix = _infer_radix(trace.label, known, width, warnings)
    trace = _parsed(trace, cells, radix)
    values = trace.samples[np.isfinite(trace.samples)]
    # A spreadsheet or the analyser's own scaling may have turned a bus into fractions.
    if width and len(values) and not (values % 1).any():
        coding = "signed" if values.min() < 0 else _STATED_CODING.get(stated[:3])
        trace = replace(trace, word_bits=width, coding=coding)
    # A probe that shows the names of states holds no numbers.
    return replace(trace, aside=len(values) < len(cells) / 2)


def _infer_radix(name: str, cells: list[str], width: int | None, warnings: list[str]) -> int:
    """Infer a radix from distinct `cells`. Analysers pad all but decimals to the bus's width."""
    lengths = set(map(len, cells))
    if sum(bool(re.fullmatch(r"0x\w+|[0-9a-f]+h", cell, re.I)) for cell in cells) > len(cells) / 2:
        return 16
    if not all(re.fullmatch("[0-9a-fA-F]+", cell) for cell in cells):
        return 16 if has_hex_letters([cell for cell in cells if cell.isalnum()]) else 10
    if lengths == {width} and not "".join(cells).strip("01"):
        return 2
    if not all(cell.isdigit() for cell in cells):
        return 16
    radix = radix_of_digits(cells)
    if width and lengths == {math.ceil(width / 4)} and len(cells) < TELLING_VALUES:
        radix = 16 if max(int(cell, 16) for cell in cells) < 2**width else 10
    if radix != 10 and max(map(int, cells)) > 7:
        warnings.append(
            f"The file gives no radix for {name}, which is read as {NAMES[radix]}. "
            "If it is not, give --radix."
        )
    return radix


def _parsed(trace: Trace, cells: Sequence[str], radix: int) -> Trace:
    values = {cell: parse_number(radix, cell) for cell in set(cells)}
    samples = np.array([values[cell] for cell in cells], dtype=float)
    problem = None
    if None in values.values():
        row = next(row for row, cell in enumerate(cells) if values[cell] is None)
        problem = (
            f"{trace.place(row)}: {trace.label} holds '{cells[row][:40]}', which is not a number "
            f"in {NAMES[radix]}, so the samples have a gap there. Check --radix, keep only the "
            "rows above or below it, or choose others with --channel."
        )
    return replace(trace, samples=samples, radix=radix, problem=problem)


def _changes(samples: Floats) -> Floats:
    return np.flatnonzero(np.nan_to_num(np.diff(samples))).astype(float)


def _one_row_a_clock(
    traces: list[Trace], starts: tuple[int, ...], warnings: list[str]
) -> list[Trace]:
    """Keep every other row of an export that gives each half of its clock a row."""
    if starts or not traces or traces[0].label != "time":
        return traces
    axis, *probes = traces
    clocks = [
        trace
        for trace in probes
        if set(trace.samples[:2]) == {0, 1} and (trace.samples[2:] == trace.samples[:-2]).all()
    ]
    changes = [_changes(t.samples) for t in probes if t not in clocks]
    if not clocks or not changes or len(set(np.concatenate(changes) % 2)) != 1:
        return traces
    warnings.append(f"Each cycle of {clocks[0].label} has two rows, and one of them is read.")
    return [
        replace(trace, samples=trace.samples[::2], place=lambda n: axis.place(2 * n))
        for trace in traces
    ]


def _set_controls_aside(traces: list[Trace]) -> list[Trace]:
    """Set the trigger aside, and single wires too if there is a bus to measure."""
    is_wire = [(t.word_bits or 1) == 1 and np.isin(t.samples, (0, 1)).all() for t in traces]
    has_bus = any(not wire and not t.aside for t, wire in zip(traces, is_wire, strict=True))
    return [
        replace(trace, aside=True) if trace.label == "TRIGGER" or (wire and has_bus) else trace
        for trace, wire in zip(traces, is_wire, strict=True)
    ]


def _warn_if_held(trace: Trace, warnings: list[str]) -> None:
    runs = np.diff(_changes(trace.samples))
    if len(runs) < 8 or runs.min() < 2 or np.median(runs) > runs.min() + 1:
        return
    if len(np.unique(trace.samples)) > 2:
        warnings.append(
            f"{trace.label} holds each value for about {np.median(runs):g} rows. If the analyser's "
            "clock is faster than the converter's, store only the rows with a new sample."
        )
