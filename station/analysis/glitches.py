"""Glitches: lone samples far from the rest of the signal."""

import numpy as np

from station.analysis.flaws.code_size import code_size, code_sizes
from station.analysis.records import Floats, Ints, row_medians

_SIGMAS = 10
# Good converters have codes that are several LSB out of place.
_FLOOR_STEPS = 10
# Each sample is compared with this many on either side, of which one may be a glitch too.
_REACH = 4
_SPREADS = 3
_NOISE_SAMPLES = 2048
_ALIKE_SAMPLES = 5
_MOST_CANDIDATES = 20_000


def sample_noise_rms(record: Floats, model: Floats | None = None) -> float:
    """Return the noise from one sample to the next, leaving out edges, glitches and clipping.

    `model` is the fitted signal, for one that moves too fast to be told from noise without it.
    """
    return float(rows_noise_rms(record[None], None if model is None else model[None])[0])


def rows_noise_rms(rows: Floats, models: Floats | None = None) -> Floats:
    """Return `sample_noise_rms` of each row."""
    length, stride = rows.shape[1], max(rows.shape[1] // _NOISE_SAMPLES, 1)
    thirds = [slice(first, length - 2 + first, stride) for first in range(3)]
    values = np.stack([rows[:, each] for each in thirds])
    lowest, highest = rows.min(axis=1, keepdims=True), rows.max(axis=1, keepdims=True)
    is_clipped = (values == lowest).all(axis=0) | (values == highest).all(axis=0)
    if models is not None:
        values = values - np.stack([models[:, each] for each in thirds])
    bends = np.abs(values[0] - 2 * values[1] + values[2])
    # A quiet record with no signal is at one of its extremes most of the time.
    has_signal = (is_clipped.mean(axis=1, keepdims=True) < 0.9) & (highest - lowest > _FLOOR_STEPS)
    counted = ~(is_clipped & has_signal)
    most = 5 * row_medians(bends, counted) + 2 * code_sizes(rows)
    counted &= bends <= most[:, None]
    return np.asarray(np.sqrt((bends**2 * counted).sum(axis=1) / counted.sum(axis=1) / 6))


def rows_glitches(rows: Floats, noise_rms: Floats, models: Floats | None = None) -> list[Ints]:
    """Return `find_glitches` of each row, but search only the rows that have a sharp bend."""
    found = [np.arange(0)] * len(rows)
    bends = np.diff(rows if models is None else rows - models, 2)
    sharpest = np.maximum(bends.max(axis=1, initial=0), -bends.min(axis=1, initial=0))
    for row in np.flatnonzero(sharpest > _SIGMAS * noise_rms + _FLOOR_STEPS):
        found[row] = find_glitches(
            rows[row], noise_rms[row], None if models is None else models[row]
        )
    return found


def find_glitches(record: Floats, noise_rms: float, model: Floats | None = None) -> Ints:
    """Return the places of the samples that stand far out from those around them.

    Far means 10 σ of the noise and 10 codes, and also three times the spread of the neighbours, so
    an edge and its ringing are no glitch. With a `model`, an error that the converter makes
    whenever it gets that input, as in clipping, is none either.
    """
    rest = record if model is None else record - model
    height = _SIGMAS * noise_rms + _FLOOR_STEPS
    places = np.flatnonzero(np.abs(np.diff(rest, 2)) > height) + 1
    places = places[(places >= _REACH) & (places < len(rest) - _REACH)][:_MOST_CANDIDATES]
    if not len(places):
        return places
    height = _SIGMAS * noise_rms + _FLOOR_STEPS * code_size(record)
    offsets = np.arange(-_REACH, _REACH + 1)
    around = rest[places[:, None] + offsets]
    around -= np.median(np.diff(around), axis=1, keepdims=True) * offsets
    around -= np.median(around, axis=1, keepdims=True)
    errors, others = around[:, _REACH], np.delete(around, _REACH, axis=1)
    spreads = np.sort(np.abs(others), axis=1)[:, -2]
    is_lone = np.abs(errors) > height + 2 * _SPREADS * spreads
    places, errors = places[is_lone], errors[is_lone]
    if model is None or not len(places):
        return np.asarray(places)
    return np.asarray(places[_error_at_same_input(rest, model, places) / errors < 1 / 3])


def without_glitches(record: Floats, places: Ints, model: Floats | None = None) -> Floats:
    """Return the record with each glitch replaced by what its neighbours suggest."""
    if not len(places):
        return record
    rest = record if model is None else record - model
    mended = record.copy()
    mended[places] += np.median(rest[places[:, None] + np.arange(-2, 3)], axis=1) - rest[places]
    return mended


def _error_at_same_input(rest: Floats, model: Floats, places: Ints) -> Floats:
    order = np.argsort(model)
    ranks = np.searchsorted(model[order], model[places])
    firsts = np.clip(ranks - _ALIKE_SAMPLES // 2, 0, len(order) - _ALIKE_SAMPLES)
    return np.asarray(np.median(rest[order[firsts[:, None] + np.arange(_ALIKE_SAMPLES)]], axis=1))
