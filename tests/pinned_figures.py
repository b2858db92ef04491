"""Measure a kept capture, and lay the result out so that two releases can be compared."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from station.analysis import (
    Converter,
    UnmeasurableError,
    align_frames,
    measure_histogram,
    measure_linearity,
    measure_pulse,
    measure_sine,
    measure_two_tone,
)
from station.config.board import Board
from station.steps.dc import measure_levels

CURVE_POINTS = 8
CURVES = {"aligned", "dnl_lsb", "inl_lsb", "hits_per_lsb"}
EXACT = {"flags", "stuck_bits", "crossed_bits", "missing_codes"}
# Words may be improved, and the others only restate the samples or the figures.
IGNORED = {"warnings", "counts", "cycle_counts", "codes", "unproven_codes", "unreached_codes"}


def measure(measurement, codes, board, options):
    """Return the fields of a result by name. `board` is a fixture's `[board]` table."""
    rate_hz, converter = board["sample_rate_hz"], Converter(board["bits"], board["coding"])
    match measurement:
        case "sine":
            result = measure_sine(codes, rate_hz, converter=converter, **options)
        case "two-tone":
            result = measure_two_tone(codes, rate_hz, **options)
        case "pulse":
            result = measure_pulse(codes, rate_hz, **options)
        case "align":
            result = align_frames(codes[:64], **options)
        case "histogram":
            result = measure_histogram(codes, converter=converter, **options)
        case "linearity":
            result = measure_linearity(codes, converter=converter, **options)
        case "dc":
            (finding,) = measure_levels(codes[:, None], Board(channels=1, **board), **options)
            return {**finding.values, "problem": finding.problem}
    return dataclasses.asdict(result)


def outcome(measurement, codes, board, options):
    """Return each figure by name. A float may differ by its noise, and anything else may not."""
    try:
        fields = measure(measurement, codes, board, options)
    except UnmeasurableError:
        return {"refused": True}
    if fields.pop("problem", ""):
        return {"refused": True}
    figures = {"refused": False}
    for name, value in fields.items():
        if name not in IGNORED:
            figures |= _flattened(name, value)
    return figures


def _flattened(name, value):
    if name in EXACT:
        return {name: np.asarray(value).tolist()}
    if name in CURVES and len(value):
        value = value[np.linspace(0, len(value) - 1, CURVE_POINTS + 2).astype(int)[1:-1]]
    if isinstance(value, Mapping):
        parts = value.items()
    elif np.ndim(value):
        parts = [("count", str(len(value))), *enumerate(value)]
    elif isinstance(value, str):
        return {name: value}
    elif isinstance(value, bool | np.bool_):
        return {name: bool(value)}
    else:
        return {name: None if value is None or not np.isfinite(value) else float(value)}
    flat = {}
    for key, part in parts:
        flat |= _flattened(f"{name}.{key}", part)
    return flat
