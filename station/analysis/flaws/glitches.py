"""Find the samples that stand far out of a residual, by Hampel's test.

A run of such samples is a glitch if the residual then comes back to its course, and a break if it
goes on from elsewhere. An error that recurs at one phase of the signal is the converter's own, and
is neither.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from station.analysis.records import MAD_TO_SIGMA, Floats, Ints, Mask

# The manual defines a glitch by these two. Noise that is not quite Gaussian stays within the
# first, and the codes that good converters have out of place stay within the second.
GLITCH_SIGMAS, GLITCH_CODES = 10, 10
# Gaussian noise bends a record by this many of its own deviations twice in 10^9 samples.
_BEND_SIGMAS = 6
# A glitch is this many times as far out as any neighbour. At a step or an edge, a smooth course
# through the neighbours leaves them at least half as far out as the samples between.
_NEIGHBOUR_RATIO = 3
# This many wild samples in a row are stale, if they are equal or at an end of the record.
SHORTEST_STALE = 3
# A longer run of wild samples is a stretch of some other signal.
_LONGEST_BURST = 16


class Outliers(NamedTuple):
    """Places in a record, each with how far the record is out there."""

    glitches: Ints = np.zeros(0, np.intp)
    glitch_errors: Floats = np.zeros(0)
    breaks: Ints = np.zeros(0, np.intp)
    """The first sample after each break, to within a few."""
    break_sizes: Floats = np.zeros(0)

    def mend(self, record: Floats) -> Floats:
        """Return the record with each glitch replaced by what its neighbours suggest."""
        mended = record.astype(float)
        mended[self.glitches] -= self.glitch_errors
        return mended


def least_glitch(noise_rms: Floats | float, code_size: Floats | float) -> Floats:
    """Return the smallest error that is a glitch, in the record's units."""
    return np.asarray(GLITCH_SIGMAS * noise_rms + GLITCH_CODES * code_size)


def nulling_taps(rad: Sequence[float] = ()) -> Floats:
    """Return the shortest filter that removes a level and these tones, or else a straight line."""
    taps = np.array([1.0, -1.0])
    for factor in [[1, -2 * np.cos(each), 1] for each in rad] or [[1, -1]]:
        taps = np.convolve(taps, factor)
    return taps


def least_bend(noise_rms: Floats | float, least: Floats | float, taps: Floats) -> Floats:
    """Return how far the filter's output must be from zero, for a sample to be examined."""
    by_noise = _BEND_SIGMAS * noise_rms * np.linalg.norm(taps)
    return np.asarray(np.maximum(by_noise, least * np.abs(taps).max() / 2))


def find_outliers(
    residual: Floats,
    noise_rms: float,
    least: float,
    *,
    rad: Sequence[float] = (),
    record: Floats | None = None,
    corners: Floats | None = None,
) -> Outliers:
    """Return the glitches of at least the size `least`, and the breaks.

    With no model, the record is its own residual, and its edges are breaks. `rad` holds any
    frequencies, in radians a sample, that the residual may still have. Given the `record`, errors
    that recur at one of its levels are spared. `corners` is how much the signal itself may bend at
    each sample, as where it clips.
    """
    taps = nulling_taps(rad)
    bends = np.convolve(residual, taps, "valid")
    sizes, limit, reach = np.abs(bends), least_bend(noise_rms, least, taps), len(taps) - 1
    hits = np.flatnonzero(sizes > limit)
    if not len(hits):
        return Outliers()
    is_corner = np.zeros(len(hits), dtype=bool)
    if corners is not None:
        is_corner = sizes[hits] < limit + corners[hits[:, None] + np.arange(len(taps))].max(axis=1)
    # Ringing beside an edge or a glitch is no part of it.
    nearby = sizes.take(hits[:, None] + np.arange(-reach, reach + 1), mode="clip").max(axis=1)
    is_kept = sizes[hits] > nearby / (_NEIGHBOUR_RATIO + 1)
    if is_corner.sum() > 2 * len(taps):
        is_kept &= ~is_corner
    hits, is_corner = hits[is_kept], is_corner[is_kept]
    if not len(hits):
        return Outliers()

    # The sample that makes the largest bend is never the first or the last under the filter.
    runs = np.flatnonzero(np.diff(hits, prepend=-len(taps)) > reach)
    firsts, lasts = hits[runs] + 1, np.maximum.reduceat(hits, runs) + reach - 1
    firsts[firsts == 1], lasts[lasts == len(residual) - 2] = 0, len(residual) - 1
    places, errors, spreads = _departures(residual, firsts, lasts, rad)
    heights = np.abs(errors).max(axis=1)
    is_wild = np.abs(errors) > np.maximum(least, _NEIGHBOUR_RATIO * spreads)[:, None]
    is_glitch = (heights > _NEIGHBOUR_RATIO * spreads) & (lasts - firsts < _LONGEST_BURST + reach)
    is_at_end = (firsts == 0) | (lasts == len(residual) - 1)
    is_held = (np.diff((residual if record is None else record)[places]) == 0) & is_wild[:, 1:]
    is_stale = np.where(is_at_end, is_wild.sum(axis=1), is_held.sum(axis=1)) >= SHORTEST_STALE
    # With no tones to follow, an edge at an end cannot be told from a glitch.
    is_glitch &= ~is_stale & ~(is_at_end & (len(rad) == 0))
    jumps = np.maximum.reduceat(sizes[hits], runs) / np.abs(np.cumsum(taps)).max()
    is_break = ~is_glitch & (np.maximum(heights, spreads) > least / 3)
    is_break &= ~np.logical_and.reduceat(is_corner, runs)
    is_glitch &= is_wild.any(axis=1)

    if record is not None and (is_glitch | is_break).any():
        is_own = _are_the_converters(record, np.convolve(bends, taps[::-1]), taps, places, jumps)
        is_glitch, is_break = is_glitch & ~is_own, is_break & ~is_own
    is_wild &= is_glitch[:, None]
    breaks = np.minimum(firsts + reach - 1, (firsts + lasts + 1) // 2)
    return Outliers(places[is_wild], errors[is_wild], breaks[is_break], jumps[is_break])


def stands_out(
    errors: Floats, phases: Floats, least: float, sigmas: float, neighbours: int
) -> Mask:
    """Mark the errors that the `neighbours` samples nearest in phase, or in level, do not share.

    One must be `least` from their median, and `sigmas` of their own scatter, since aliasing and
    jitter scatter every sample on an edge.
    """
    order = np.argsort(phases, kind="stable")
    ordered = errors[order]
    deviations = np.abs(ordered - median_filter(ordered, neighbours, mode="mirror"))
    marks = np.zeros(len(errors), dtype=bool)
    if deviations.max() > least:
        scatter = MAD_TO_SIGMA * median_filter(np.abs(ordered), neighbours, mode="mirror")
        marks[order] = deviations > np.maximum(least, sigmas * scatter)
    return marks


def _departures(
    residual: Floats, firsts: Ints, lasts: Ints, rad: Sequence[float]
) -> tuple[Ints, Floats, Floats]:
    """Fit a course to the samples on both sides of each run.

    Returns each run's places, their distances from the course, which are zero past its end, and
    the largest distance of its neighbours.
    """
    side = np.arange(1, 2 * len(rad) + 5)
    outer = np.hstack([firsts[:, None] - side, lasts[:, None] + side])
    inner = firsts[:, None] + np.arange(min((lasts - firsts).max() + 1, 2 * _LONGEST_BURST))
    places = np.hstack([outer, inner]).clip(0, len(residual) - 1)
    times = places - (firsts + lasts)[:, None] / 2
    # Written so, the columns stay apart as a tone slows down to a parabola.
    columns = [times * np.sinc(each * times / np.pi) for each in rad] or [times]
    columns += [(times * np.sinc(each * times / (2 * np.pi))) ** 2 for each in rad]
    basis = np.stack([np.ones_like(times), *columns], axis=1)
    is_there = outer == places[:, : outer.shape[1]]
    known = basis[:, :, : outer.shape[1]] * is_there[:, None, :]
    values = residual[places] - residual[firsts, None]
    gram = known @ known.mT
    gram += (1e-13 * gram + 1e-20) * np.eye(gram.shape[1])
    weights = np.linalg.solve(gram, known @ values[:, : outer.shape[1], None])
    around, errors = np.hsplit(values - (weights.mT @ basis)[:, 0], [outer.shape[1]])
    spreads = np.abs(around * is_there).max(axis=1)
    return places[:, outer.shape[1] :], errors * (inner <= lasts[:, None]), spreads


def _are_the_converters(
    record: Floats, matched: Floats, taps: Floats, places: Ints, sizes: Floats
) -> Mask:
    """Mark the runs that are errors which the converter makes whenever it gets that input.

    `matched` is the residual after the filter, forwards and backwards.
    """
    errors = matched / (taps @ taps)
    is_lone = stands_out(errors, record - errors, 0, _NEIGHBOUR_RATIO / 2, 2 * len(taps) + 1)
    worst = np.take_along_axis(places, np.abs(errors[places]).argmax(axis=1)[:, None], axis=1)
    recurs = ~is_lone[worst[:, 0]]
    # Among many slips a few share a level by chance, and a faulty level is sometimes hit only once.
    if recurs.mean() < 1 / 2:
        return np.zeros(len(recurs), dtype=bool)
    return np.asarray(sizes < 2 * sizes[recurs].max())
