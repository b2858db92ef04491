"""Glitches: lone samples far from the rest of the signal."""

import numpy as np

from station.analysis.records import Floats, Ints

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
    places = np.arange(1, len(record) - 1, max(len(record) // _NOISE_SAMPLES, 1))
    around = places[:, None] + np.arange(-1, 2)
    values = record[around]
    is_clipped = (values == record.min()).all(axis=1) | (values == record.max()).all(axis=1)
    bends = np.abs((values if model is None else values - model[around]) @ [1, -2, 1])
    # A quiet record with no signal is at one of its extremes most of the time.
    if is_clipped.mean() < 0.9 and np.ptp(record) > _FLOOR_STEPS:
        bends = bends[~is_clipped]
    usual = bends[bends <= 5 * np.median(bends) + 2 * code_step(record)]
    return float(np.sqrt(np.mean(usual**2) / 6))


def code_step(record: Floats) -> float:
    """Return the step between a record's values: 1 for codes, unless the low bits are unused."""
    gaps = np.diff(np.unique(record[:: max(len(record) // _NOISE_SAMPLES, 1)]))
    is_codes = bool((record[:64] == np.round(record[:64])).all())
    if not is_codes:
        return float(gaps.min()) if len(gaps) > 1 else 0.0
    # With two values only, the gap may be a glitch.
    return float(np.gcd.reduce(gaps.astype(np.int64))) if len(gaps) > 1 else 1.0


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
    height = _SIGMAS * noise_rms + _FLOOR_STEPS * code_step(record)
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
