"""Recognise a table of codes and how often each was seen, which is no record of samples."""

import re
from dataclasses import replace

import numpy as np

from station.captures.model import Hints, Trace
from station.captures.units import split_label
from station.errors import InputError

_CODES = re.compile(r"code|(?<![a-z])(?:bins?|bucket|val(?:ue)?s?|adc|adu|level|lsb|raw)(?![a-z])")
_COUNTS = re.compile(
    r"count|occurr?[ea]nce|hist|tally|frequency$|^(?:n|num|number|samples)$"
    r"|(?<![a-z])(?:hits?|cnt|freq$|(?:n|num|no|number)[ _.]*(?:of )?samples)(?![a-z])"
)
# No count needs more, and a float holds their sum exactly.
_MAX_HITS = 2**40


def may_be_counts(labels: list[str], hints: Hints) -> bool:
    """Return whether the user or the labels say that a table has counts."""
    if hints.counts is not None:
        return hints.counts
    names = [split_label(label)[0].lower() for label in labels]
    return any(map(_COUNTS.search, names)) and any(map(_CODES.search, names))


def as_counts(traces: list[Trace], hints: Hints, warnings: list[str]) -> list[Trace] | None:
    """Return a trace of codes with their counts for each column of counts, or None for samples."""
    if not traces or not may_be_counts([trace.label for trace in traces], hints):
        return None
    names = [split_label(trace.label)[0].lower() for trace in traces]
    columns = [t for t, name in zip(traces, names, strict=True) if _COUNTS.search(name)]
    named = [t for t, name in zip(traces, names, strict=True) if _CODES.search(name)]
    codes = next((t for t in named if t not in columns), None)
    if hints.counts:
        if len(traces) == 1:
            return [_counted(_every_code(traces[0], hints), traces[0], is_alone=True)]
        codes = codes or traces[0]
        columns = [t for t in columns if t is not codes] or [t for t in traces if t is not codes]
    elif codes is None or not columns or not all(_could_count(codes, t) for t in columns):
        return None
    else:
        warnings.append(
            f"'{columns[0].label}' is read as how often each '{codes.label}' was seen. "
            "If the rows are samples, give --no-counts."
        )
    return [_counted(codes, column, is_alone=len(columns) == 1) for column in columns]


def _could_count(codes: Trace, column: Trace) -> bool:
    values, hits = codes.samples, np.nan_to_num(column.samples)
    if len(values) != len(hits) or not np.isfinite(values).all() or (values % 1).any():
        return False
    if len(np.unique(values)) < len(values) or (hits < 0).any() or (hits % 1).any():
        return False
    # Such a table is sorted, by its codes or by its counts.
    if not any((steps >= 0).all() or (steps <= 0).all() for steps in np.diff([values, hits])):
        return False
    # Values that rise with the codes are a transfer curve, or the number of the row.
    is_line = len(hits) > 8 and np.ptp(hits) > 0 and abs(np.corrcoef(values, hits)[0, 1]) > 0.99
    return not is_line


def _every_code(column: Trace, hints: Hints) -> Trace:
    """Return the codes of a bare column of counts, which starts at the lowest code."""
    rows = len(column.samples)
    if hints.bits and rows != 2**hints.bits:
        raise InputError(
            f"there are {rows} counts for the {2**hints.bits} codes of {hints.bits} bits. "
            "Add a first column with the codes, or check --bits."
        )
    first = -(rows // 2) if hints.coding == "signed" else 0
    return replace(column, label="", samples=np.arange(first, first + rows, dtype=float), radix=10)


def _counted(codes: Trace, column: Trace, is_alone: bool) -> Trace:
    if problem := codes.problem or column.problem:
        raise InputError(problem)
    values, hits = codes.samples, column.samples
    if len(values) != len(hits):
        raise InputError(f"there are {len(values)} codes and {len(hits)} counts. Give one of each.")
    repeats = np.ones(len(values), bool)
    repeats[np.unique(values, return_index=True)[1]] = False
    for wrong, cause in (
        (~(values % 1 == 0), "the code is not a whole number"),
        (repeats, "the code comes again"),
        (
            ~((hits % 1 == 0) & (hits >= 0) & (hits < _MAX_HITS)),
            "the count is not a whole number of hits",
        ),
    ):
        if wrong.any():
            raise InputError(
                f"{codes.place(int(np.argmax(wrong)))}: {cause}. Correct it, or leave out "
                "--counts if the rows are samples."
            )
    rows = np.flatnonzero(hits)
    rows = rows[np.argsort(values[rows])]
    return replace(
        codes,
        label=codes.label if is_alone else column.label,
        samples=values[rows],
        counts=hits[rows].astype(np.int64),
        sample_rate_hz=None,
        place=lambda index: codes.place(int(rows[index])),
    )
