"""Find where a periodic signal jumps in time, by a change-point test on its delay.

The delay is measured over blocks of whole periods. Distortion and code errors are the same in
every period, and so leave it alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from station.analysis.records import Floats, Ints, Mask
from station.analysis.thresholds import SHORTEST_FIT

LEAST_SLIP_SAMPLES = 0.5
"""A slip is a whole sample or more, and this is halfway from none."""
# Two on each side of a slip, the one that holds it, and one to show how the delay scatters.
FEWEST_BLOCKS = 6
# Enough samples to fit a tone and its level, with most of them left to average the noise.
_SHORTEST_BLOCK = 16
# Noise reaches this once in 10^15 blocks. The margin is for a scatter that few blocks must show.
_SIGMAS = 8
# Wander is taken to be steady over this many steps. A slip disturbs two, or four if they are
# mirrored at an end.
_TREND_BLOCKS = 9
# The second difference of white noise has a lower quartile of 0.319 × √6 deviations.
_QUARTILE_OF_BENDS = 0.78
# A slip leaves the amplitude alone. Noise and hum that leave a tone usable move it by less.
_STEADY_AMPLITUDE = 0.2
# Noise of any size undoes a move of this many codes for at most one sample in 16.
_SURE_MOVE_CODES = 4
# Three times that. Fewer repeats lie far enough apart to be placed one by one.
_HELD_SHARE = 0.19


def find_slips(delays: Floats, noise_rms: Floats | float, least: Floats | float) -> Mask:
    """Mark the entries across which a series of delays jumps, and stays.

    Time is the last axis. A jump must pass `least`, and stand out of both the delays' `noise_rms`
    and the scatter that they show. A slip may be spread over two steps, and so mark two entries.
    """
    steps = np.diff(delays)
    size = (1,) * (steps.ndim - 1)
    trend = median_filter(steps, (*size, _TREND_BLOCKS), mode="mirror")
    levels = np.cumsum(np.insert(steps - trend, 0, 0, axis=-1), axis=-1)
    # One bad entry is no slip, since the delay comes back.
    levels = median_filter(levels, (*size, 3), mode="nearest")
    # Slips raise the median of the bends, if they are many, long before the lower quartile.
    bends = np.sort(np.abs(np.diff(steps)))
    scatter = bends[..., bends.shape[-1] // 4] / _QUARTILE_OF_BENDS
    limit = np.maximum(least, _SIGMAS * np.sqrt(2) * np.maximum(noise_rms, scatter))
    marks = np.zeros(delays.shape, dtype=bool)
    marks[..., 1:-1] = np.abs(levels[..., 2:] - levels[..., :-2]) > limit[..., None]
    return marks


def held_share(record: Floats, model: Floats) -> float:
    """Return the share of samples that repeat though the model moves, if they are many. Else 0.

    Moves are counted in the values that the record has, so clipping and coarse codes make none.
    """
    moves = np.abs(np.diff(np.searchsorted(np.unique(record), model))) >= _SURE_MOVE_CODES
    # A square wave stands still by nature, near its two levels.
    moves &= np.abs(record[1:] - (record.min() + record.max()) / 2) < np.ptp(record) / 4
    share = np.sum(moves & (np.diff(record) == 0)) / max(moves.sum(), SHORTEST_FIT)
    return float(share) if share > _HELD_SHARE else 0.0


def runs_of(marks: Mask) -> list[tuple[int, int]]:
    """Return where each run of marks begins, and the place after its end."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def block_samples(rad: Sequence[float]) -> int:
    """Return the fewest samples, in whole periods of the lowest tone, that tell tones apart.

    `rad` holds their frequencies in the first Nyquist zone, in radians a sample.
    """
    lines = np.sort([0, *rad, 2 * np.pi - max(rad)])
    needed = max(2 * np.pi / max(np.diff(lines).min(), 1e-9), _SHORTEST_BLOCK)
    period = 2 * np.pi / max(min(rad), 1e-9)
    return round(float(period * np.ceil(needed / period - 1e-6)))


class Blocks(NamedTuple):
    """The highest tone of records, block by block. Arrays are over records, then blocks."""

    size: int
    phases_rad: Floats
    """Against a steady tone."""
    amplitudes: Floats
    levels: Floats

    @classmethod
    def of(cls, rows: Floats, rad: Sequence[float]) -> "Blocks | None":
        """Fit the tones to each block. Return None if the records hold too few blocks."""
        size, top = block_samples(rad), int(np.argmax(rad))
        if (count := rows.shape[1] // size) < FEWEST_BLOCKS:
            return None
        angles = np.outer(np.arange(size), rad)
        inverse = np.linalg.pinv(np.hstack([np.cos(angles), np.sin(angles), np.ones((size, 1))]))
        blocks = rows[:, : count * size].reshape(len(rows), count, size)
        fitted = blocks @ inverse[[top, len(rad) + top, -1]].T
        phasors = fitted[..., 0] - 1j * fitted[..., 1]
        turns = phasors[:, 1:] * phasors[:, :-1].conj() * np.exp(-1j * rad[top] * size)
        phases_rad = np.insert(np.angle(turns), 0, 0, axis=1).cumsum(axis=1)
        return cls(size, phases_rad, np.abs(phasors) + 1e-30, fitted[..., 2])

    def slipped(self, noise_rms: Floats, least_rad: Floats | float) -> Mask:
        """Mark the blocks across which the tone's phase jumps, while its amplitude stays."""
        noise_rad = noise_rms * np.sqrt(2 / self.size) / self.amplitudes.mean(axis=1)
        marks = find_slips(self.phases_rad, noise_rad, least_rad)
        changes = np.abs(self.amplitudes[:, 2:] / self.amplitudes[:, :-2] - 1)
        marks[:, 1:-1] &= changes < _STEADY_AMPLITUDE
        return marks

    def places(self, marks: Mask) -> Ints:
        """Return the sample amid each run of blocks that are marked in any record."""
        marked = np.asarray(marks.any(axis=0))
        # Nothing shows whether the phase would come back from an end block, so all must agree.
        marked[[1, -2]] = marks[:, [1, -2]].all(axis=0)
        return np.array(
            [(first + stop) * self.size // 2 for first, stop in runs_of(marked)], np.intp
        )

    def only_shifts(self, row: int, places: Ints, sizes: Floats) -> Mask:
        """Mark the breaks that a lasting change of the level or the gain explains."""
        near = places[:, None] // self.size + np.array([-3, -2, -1, 1, 2, 3])
        tracks = np.stack([self.levels[row], self.amplitudes[row]]).take(near, axis=1, mode="clip")
        before, after = np.median(tracks[..., :3], axis=2), np.median(tracks[..., 3:], axis=2)
        is_steady = np.abs(after[1] / before[1] - 1) < _STEADY_AMPLITUDE
        # A few first samples have no level of their own. They are stale.
        is_steady &= places >= _SHORTEST_BLOCK
        return np.asarray(is_steady & (np.abs(after - before).sum(axis=0) > sizes / 3))
