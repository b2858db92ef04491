"""Find the samples that stand far out of a residual, by Hampel's test.

A run of such samples is a glitch if the residual then comes back to its course, and a break if it
goes on from elsewhere.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from station.analysis.fit.probes import BLURRED_SHARE
from station.analysis.records import MAD_TO_SIGMA, Floats, Ints, Mask
from station.analysis.thresholds import SURE_SIGMAS

# The manual defines a glitch by these two. Noise that is not quite Gaussian stays within the
# first, and the codes that good converters have out of place stay within the second.
GLITCH_SIGMAS, GLITCH_CODES = 10, 10
# A glitch is this many times as far out as any neighbour. At a step or an edge, a smooth course
# through the neighbours leaves them at least half as far out as the samples between.
_NEIGHBOUR_RATIO = 3
# This many wild samples in a row are stale, if they are equal or at an end of the record.
SHORTEST_STALE = 3
# A judgement: a longer run of wild samples is a stretch of some other signal.
LONGEST_BURST = 16


class Outliers(NamedTuple):
    """Places in a record, each with how far the record is out there."""

    glitches: Ints = np.zeros(0, np.intp)
    glitch_errors: Floats = np.zeros(0)
    breaks: Ints = np.zeros(0, np.intp)
    """The first sample after each break, to within a few."""
    break_sizes: Floats = np.zeros(0)

    def only(self, is_glitch: Mask | slice, is_break: Mask) -> "Outliers":
        """Return the marked glitches and breaks."""
        glitches = self.glitches[is_glitch], self.glitch_errors[is_glitch]
        return Outliers(*glitches, self.breaks[is_break], self.break_sizes[is_break])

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

    With no model, the `record` is its own residual, and its edges are breaks. `rad` holds any
    frequencies, in radians a sample, that the residual may still have. `corners` is how far the
    signal itself may leave its course at each sample, as where it clips.
    """
    taps = nulling_taps(rad)
    bends, reach = np.abs(np.convolve(residual, taps, "valid")), len(taps) - 1
    limit = max(SURE_SIGMAS * noise_rms * np.linalg.norm(taps), least * np.abs(taps).max() / 2)
    if not len(hits := _sharp_bends(bends, float(limit), taps, corners)):
        return Outliers()

    # The filter spreads each wild sample over its own length, so a run of hits is the wider.
    runs = np.flatnonzero(np.diff(hits, prepend=-len(taps)) > reach)
    starts, ends = hits[runs], np.maximum.reduceat(hits, runs) + reach
    is_first, is_last = starts == 0, ends == len(residual) - 1
    trims = np.minimum(max(reach - 1, 2), (ends - starts) // 2)
    firsts, lasts = starts + trims * ~is_first, ends - trims * ~is_last
    places, errors, spreads = _departures(residual, firsts, lasts, rad)
    if len(rad):
        # Harmonics that the model lacks leave samples off their course everywhere.
        anywhere = np.linspace(0, len(residual) - 1, 17).astype(np.intp)
        usual = np.median(_departures(residual, anywhere, anywhere, rad)[2])
        spreads[spreads < min(2 * usual, least)] = 0

    heights = np.abs(errors).max(axis=1)
    is_wild = np.abs(errors) > np.maximum(least, _NEIGHBOUR_RATIO * spreads)[:, None]
    # The wider the run, the more easily a smooth course passes over an edge inside it.
    widths = (np.abs(errors) > heights[:, None] / _NEIGHBOUR_RATIO).sum(axis=1)
    comes_back = heights > _NEIGHBOUR_RATIO * spreads * np.maximum(widths - 1, 1)
    is_held = (np.diff((residual if record is None else record)[places]) == 0) & is_wild[:, 1:]
    is_stale = (is_held.sum(axis=1) >= SHORTEST_STALE) | (lasts - firsts > LONGEST_BURST + reach)
    # With no tones to follow, an edge at an end cannot be told from a glitch.
    is_stale |= (is_first | is_last) & (is_wild.sum(axis=1) >= (SHORTEST_STALE if len(rad) else 1))

    is_wild &= (comes_back & ~is_stale)[:, None]
    is_break = is_stale | (~comes_back & (spreads > least / _NEIGHBOUR_RATIO))
    breaks = np.minimum(starts + reach, (starts + ends + 1) // 2)
    breaks[is_first] = ends[is_first] + 1 - reach
    sizes = np.maximum.reduceat(bends[hits], runs) / np.abs(np.cumsum(taps)).max()
    return Outliers(places[is_wild], errors[is_wild], breaks[is_break], sizes[is_break])


def with_held_start(found: Outliers, record: Floats, residual: Floats, least: float) -> Outliers:
    """Put a break after the first samples, if they keep one value while the model moves on.

    The signal may meet that value just as it ends, and then leaves no sharp bend to find.
    """
    held = int(np.argmax(record != record[0]))
    depth = min(record[0] - record.min(), record.max() - record[0])
    is_clipped = depth < BLURRED_SHARE * np.ptp(record)
    if held <= SHORTEST_STALE or is_clipped or (size := np.ptp(residual[:held])) < 2 * least:
        return found
    later = found.only(found.glitches >= held, found.breaks > held + SHORTEST_STALE)
    return later._replace(
        breaks=np.append(held, later.breaks), break_sizes=np.append(size, later.break_sizes)
    )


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
        scatter = MAD_TO_SIGMA * median_filter(np.abs(ordered), 2 * neighbours + 1, mode="mirror")
        marks[order] = deviations > np.maximum(least, sigmas * scatter)
    return marks


def _sharp_bends(bends: Floats, limit: float, taps: Floats, corners: Floats | None) -> Ints:
    """Return the places of the bends past `limit`, without the signal's corners and ringing."""
    hits = np.flatnonzero(bends > limit)
    if corners is not None and len(hits):
        farthest = maximum_filter1d(corners, len(taps))[hits + len(taps) // 2]
        hits = hits[bends[hits] > limit + farthest * np.abs(taps).sum()]
    around = hits[:, None] + np.arange(1 - len(taps), len(taps))
    nearby = bends.take(around, mode="clip").max(axis=1)
    return np.asarray(hits[bends[hits] > nearby / (_NEIGHBOUR_RATIO + 1)])


def _departures(
    residual: Floats, firsts: Ints, lasts: Ints, rad: Sequence[float]
) -> tuple[Ints, Floats, Floats]:
    """Fit a course to the samples on both sides of each run, that are in no other run.

    Returns each run's places, their distances from the course, which are zero past its end, and
    the largest distance of its neighbours.
    """
    side = np.arange(1, 2 * len(rad) + 5)
    outer = np.hstack([firsts[:, None] - side, lasts[:, None] + side])
    inner = firsts[:, None] + np.arange(min((lasts - firsts).max() + 1, 2 * LONGEST_BURST))
    places = np.hstack([outer, inner]).clip(0, len(residual) - 1)
    times = places - (firsts + lasts)[:, None] / 2
    # Written so, the columns stay apart as a tone slows down to a parabola.
    columns = [times * np.sinc(each * times / np.pi) for each in rad] or [times]
    columns += [(times * np.sinc(each * times / (2 * np.pi))) ** 2 for each in rad]
    basis = np.stack([np.ones_like(times), *columns], axis=1)
    run = np.searchsorted(firsts, outer, "right") - 1
    is_there = (outer == places[:, : outer.shape[1]]) & ((run < 0) | (outer > lasts[run]))
    known = basis[:, :, : outer.shape[1]] * is_there[:, None, :]
    values = residual[places] - residual[firsts, None]
    gram = known @ known.mT
    gram += (1e-13 * gram + 1e-20) * np.eye(gram.shape[1])
    weights = np.linalg.solve(gram, known @ values[:, : outer.shape[1], None])
    around, errors = np.hsplit(values - (weights.mT @ basis)[:, 0], [outer.shape[1]])
    spreads = np.abs(around * is_there).max(axis=1)
    return places[:, outer.shape[1] :], errors * (inner <= lasts[:, None]), spreads
