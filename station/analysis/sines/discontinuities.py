"""The places where a record of tones does not carry on from the samples before."""

from typing import NamedTuple

import numpy as np

from station.analysis.records import MAD_TO_SIGMA, Floats, Ints, Mask

SIGMAS = 8
MOST_BREAKS = 5000
_TRIAL_SAMPLES = 2048
_MOST_FAULTY_LEVELS = 64


class Discontinuities(NamedTuple):
    places: Ints
    is_usable: Mask
    """False for the wild and the clipped samples."""
    driven_rad: Floats
    """The frequencies from sample to sample, which frequent slips make differ from the mean."""
    noise_rms: float


def find_discontinuities(record: Floats, rad: Floats, step: float) -> Discontinuities:
    """A short filter with a null on DC and on each tone leaves only noise, whatever their phase."""
    rad = _local_frequencies(record[:_TRIAL_SAMPLES], rad)
    taps = _nulling_taps(rad)
    sizes, reach = np.abs(np.convolve(record, taps, "valid")), len(taps) - 1
    sigma = np.median(sizes[:: max(len(sizes) // 8191, 1)]) * MAD_TO_SIGMA
    hits = np.flatnonzero(sizes > SIGMAS * sigma + step * np.abs(taps).sum())
    noise_rms = max(sigma / np.linalg.norm(taps), step / 12**0.5)

    # Clipping bends the tones at each peak.
    margin = SIGMAS * noise_rms
    is_at_limit = (record < record.min() + margin) | (record > record.max() - margin)
    at_limit = is_at_limit[hits[:, None] + np.arange(len(taps))].any(axis=1)
    is_clipped = at_limit.sum() > max(0.8 * len(hits), 4 * len(taps))
    hits = hits[~at_limit] if is_clipped else hits
    is_usable = ~(is_at_limit & is_clipped)

    firsts = hits[np.diff(hits, prepend=-np.inf) > reach] + reach
    lasts = hits[np.diff(hits, append=np.inf) > reach]
    # At the start, the filter has no sound samples before a wild one.
    firsts = np.where(firsts == reach, np.minimum(firsts, lasts), firsts)
    for first, last in zip(firsts[:MOST_BREAKS], lasts, strict=False):
        is_usable[first : last + 1] = False
    places = np.unique(np.concatenate([firsts, np.maximum(firsts, lasts + 1)]))
    return Discontinuities(places[places > 0], is_usable, rad, noise_rms)


def at_faulty_levels(record: Floats, places: Ints) -> Mask:
    """Mark the breaks at a level where the record nearly always breaks, as at a faulty code."""
    around = record[np.clip(places[:, None] + np.arange(-2, 2), 0, len(record) - 1)]
    lows, highs = around.min(axis=1), around.max(axis=1)
    is_faulty = np.zeros(len(places), dtype=bool)
    for _ in range(_MOST_FAULTY_LEVELS):
        levels = (lows + highs)[~is_faulty][:256] / 2
        spans = (lows <= levels[:, None]) & (levels[:, None] <= highs) & ~is_faulty
        if spans.sum(axis=1).max(initial=0) < 4:
            break
        best = spans.sum(axis=1).argmax()
        if spans[best].sum() < 0.4 * np.count_nonzero(np.diff(record > levels[best])):
            break
        is_faulty |= spans[best]
    return is_faulty


def _nulling_taps(rad: Floats) -> Floats:
    taps = np.array([1.0, -1.0])
    for each in rad:
        taps = np.convolve(taps, [1, -2 * np.cos(each), 1])
    return taps


def _local_frequencies(record: Floats, rad: Floats) -> Floats:
    def left(trial_rad: Floats) -> float:
        sizes = np.abs(np.convolve(record, _nulling_taps(trial_rad), "valid"))
        return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])

    best, least = rad, left(rad)
    first = least
    for step_rad in 0.05 / 2.0 ** np.arange(12):
        for move in np.vstack([np.eye(len(rad)), -np.eye(len(rad))]):
            if (size := left(best + step_rad * move)) < least:
                best, least = best + step_rad * move, size
    return best if least < first / 2 else rad
