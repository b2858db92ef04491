"""Find where a record stops at a limit, and whether tones were bound for beyond it.

The samples at each extreme are counted first, which needs no fit. `pulse_clipping` goes on from
the same count for waves whose top is flat by nature.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from station.analysis.flaws.code_size import code_size
from station.analysis.records import Floats, Mask
from station.doubts import Doubt

Rails = tuple[float, float]
"""The converter's lowest and highest code, or NaN if they are unknown."""

NO_RAILS = (np.nan, np.nan)
PILE_CHANCE = 1e-6
"""How seldom chance may pile samples on an extreme. It leaves room for a model that is rough."""
FEWEST_PILED = 3
"""One or two samples may have any value by chance, even that of a rail."""

# An unclipped quantiser stops up to half a code short of the peak. The rest is for the fit's error.
_PAST_RAIL_CODES = 0.6
# Inside the rails, one wide code must not pass for a flat top.
_PAST_LIMIT_CODES = 3
# A sine that just fills its last code hits it 1 / (√2 - 1) = 2.4 times as often as the next.
_PEAK_RATIO = 3
# A top is flat if its slope is this many standard errors below half that of an ideal converter.
# Noise does that to a top of half the slope once in 30,000.
_FLAT_SLOPE, _FLAT_SIGMAS = 0.5, 4
# With fewer samples, their scatter says too little about that error.
_FEWEST_SAMPLES = 8
# Even a square wave's fundamental is past one of its levels for less of the time than this.
_MOST_CLIPPED_SHARE = 0.45
# A good converter's offset and gain can leave this share of its range unused at one end.
_UNUSED_SHARE = 0.03


class Limit(NamedTuple):
    """A record's lowest or highest value."""

    level: float
    sign: int
    """-1 for the lowest value, and 1 for the highest."""
    samples: int
    is_rail: bool


def find_limits(record: NDArray[Any], rails: Rails = NO_RAILS) -> list[Limit]:
    """Count the samples at a record's two extremes, and say whether each is on a rail."""
    levels = np.array([record.min(), record.max()], dtype=float)
    counts = np.array([np.count_nonzero(record == level) for level in levels.tolist()])
    is_rail = _are_rails(levels[:, None], rails)[:, 0]
    if rails == NO_RAILS:
        is_rail &= counts >= FEWEST_PILED
    return list(map(Limit, levels.tolist(), (-1, 1), counts.tolist(), is_rail.tolist()))


def may_clip(extremes: Floats, centres: Floats, amplitudes: Floats, rails: Rails) -> Mask:
    """Return which fitted records reach far enough for `tone_clipping` to be worth its time.

    `extremes` holds each record's lowest value, and then each one's highest.
    """
    past = amplitudes - np.abs(extremes - centres)
    # Whole numbers have codes of at least 1. Other records may have any.
    least = _PAST_LIMIT_CODES * (extremes % 1 == 0)
    return np.asarray(((past > least) | _are_rails(extremes, rails)).any(axis=0))


def _clipped_peaks(record: NDArray[Any], drive: Floats, rails: Rails) -> list[Limit]:
    """Return the limits at which tones are cut off, on the rails or inside them.

    `drive` is the fitted input, without its harmonics.
    """
    clipped, code = [], code_size(record)
    # An extreme may lie on the rail of some word by chance.
    past_rail = code * (_PAST_LIMIT_CODES if rails == NO_RAILS else _PAST_RAIL_CODES)
    for limit in find_limits(record, rails):
        past = limit.sign * (drive - limit.level)
        is_past = past > 0
        if limit.is_rail and (past.max() > past_rail or _is_pile(record, limit)):
            clipped.append(limit)
        elif (
            past.max() > _PAST_LIMIT_CODES * code
            and is_past.mean() <= _MOST_CLIPPED_SHARE
            and _is_flat(drive[is_past], record[is_past], code)
        ):
            clipped.append(limit._replace(samples=int(is_past.sum())))
    return clipped


def tone_clipping(record: NDArray[Any], drive: Floats, rails: Rails) -> list[Doubt]:
    """Return a doubt if a record of tones is clipped anywhere."""
    if not (clipped := _clipped_peaks(record, drive, rails)):
        return []
    is_inside = rails != NO_RAILS and not all(limit.is_rail for limit in clipped)
    where = "flat, inside the converter's range" if is_inside else "at the limit"
    count = sum(limit.samples for limit in clipped)
    return [Doubt(f"clipping: {count} samples are {where}. Lower the amplitude", "clipped")]


def sweep_clipping(record: NDArray[Any], drive: Floats, rails: Rails) -> list[Doubt]:
    """Return a doubt if a sine is clipped well inside the rails. A sweep is meant to pass them."""
    margin = _UNUSED_SHARE * (rails[1] - rails[0])
    if not (record.min() > rails[0] + margin or record.max() < rails[1] - margin):
        return []
    levels = [
        f"{limit.level:.0f}"
        for limit in _clipped_peaks(record, drive, rails)
        if rails[0] + margin < limit.level < rails[1] - margin
    ]
    words = f"the sine is clipped at code {' and '.join(levels)}, so codes beyond are not tested"
    return [Doubt(words, "clipped")] if levels else []


def _are_rails(extremes: Floats, rails: Rails) -> Mask:
    """Return which extremes are on a rail. With no rails given, those of any word count."""
    if rails != NO_RAILS:
        return np.asarray(extremes == np.array(rails)[:, None])
    bits = np.arange(7, 33)
    return np.array([np.isin(extremes[0], -(2**bits)), np.isin(extremes[1], 2**bits - 1)])


def _is_pile(record: NDArray[Any], limit: Limit) -> bool:
    """Return whether a limit has far more samples than any other value on its side of the mean."""
    others = record[(limit.sign * (record - record.mean()) > 0) & (record != limit.level)]
    if not len(others):
        return False
    commonest = np.unique(others, return_counts=True)[1].max()
    share = _PEAK_RATIO / (_PEAK_RATIO + 1)
    return bool(bdtrc(limit.samples - 1, limit.samples + commonest, share) < PILE_CHANCE)


def _is_flat(inputs: Floats, outputs: NDArray[Any], code: float) -> bool:
    """Return whether different inputs give the same output. Distortion only lowers a peak."""
    if len(inputs) < _FEWEST_SAMPLES or np.ptp(inputs) <= max(code, 1e-9 * abs(inputs[0])):
        return False
    inputs, outputs = inputs - inputs.mean(), outputs - outputs.mean()
    spread = inputs @ inputs
    slope = inputs @ outputs / spread
    rest = outputs - slope * inputs
    slope_sigma = np.sqrt(rest @ rest / (len(inputs) - 2) / spread)
    return bool(abs(slope) + _FLAT_SIGMAS * slope_sigma < _FLAT_SLOPE)
