"""Golden records that are one board, measured again under another name."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from station.analysis.records import Mask
from station.golden.population import Population
from station.golden.waveform import duty, plateaus

# Two records of one board differ by less than this many times their noise.
_LEVEL_SIGMAS = 4.0
_FRAME_SIGMAS = 2.5
# They also differ by the drift of the generator and the board, as a fraction of the swing.
_DRIFT_SWINGS = 1e-4
# Real boards are sometimes alike by chance, and the more boards, the more such pairs. So a
# population that is worth more than this many different boards is never refused.
_ENOUGH_BOARDS = 15


def alike(population: Population, noise_rms: float) -> Mask:
    """Return, for each pair of boards, whether every channel agrees as two tests of one would.

    `noise_rms` is the random noise of one value. The levels are compared apart from the frames
    because they are the most repeatable, and show gain and offset even if a digital filter gives
    every board the same shape.
    """
    boards, _, size = population.frames.shape
    same = np.ones((boards, boards), dtype=bool)
    for frames in population.frames.transpose(1, 0, 2):
        typical = np.median(frames, axis=0)
        drift, high_fraction = _DRIFT_SWINGS * np.ptp(typical), duty(typical)
        level_noise = noise_rms / np.sqrt(0.15 * size)
        for levels in np.array([plateaus(frame, high_fraction) for frame in frames]).T:
            allowed = max(_LEVEL_SIGMAS * np.sqrt(2) * level_noise, drift)
            same &= np.abs(levels[:, None] - levels) <= allowed
        allowed = _FRAME_SIGMAS * max(np.hypot(noise_rms, population.noise.alias_rms), drift)
        first, second = np.nonzero(same)
        same[first, second] = np.std(frames[first] - frames[second], axis=1) <= allowed
    return same


def lacks_spread(same: Mask) -> bool:
    """Return whether the records are worth no more than half as many different boards.

    Their worth is Simpson's reciprocal index: k for k boards that were each tested equally often,
    and little more than 1 if most of the records are of one board.
    """
    return bool(same.size / same.sum() <= min(len(same) / 2, _ENOUGH_BOARDS))


def largest_group(same: Mask, names: Sequence[str]) -> list[str]:
    return list(compress(names, same[same.sum(axis=1).argmax()]))
