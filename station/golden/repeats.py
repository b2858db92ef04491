"""Golden records that are one board, measured again under another name."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from station.analysis.records import Floats
from station.golden.boards import Population
from station.golden.waveform import duty, plateaus

# Two records of one board differ by less than this many times their noise.
_LEVEL_SIGMAS = 4.0
_FRAME_SIGMAS = 2.5
# They also differ by the drift of the generator and the board, as a fraction of the swing.
_DRIFT_SWINGS = 1e-4
# Different boards can be that alike by chance. The pairs within this many times the distance show
# how often, and that many are not counted.
_NEARBY = 4.0
# A population that is worth more than this many different boards is never refused.
_ENOUGH_BOARDS = 15


@dataclass(frozen=True)
class Repeats:
    records: int
    worth_boards: float
    """Simpson's reciprocal index: k for k boards that were each tested equally often, and little
    more than 1 if most of the records are of one board."""
    largest_group: list[str]
    """The most records that measure as one board."""

    @property
    def lacks_spread(self) -> bool:
        return self.worth_boards <= min(self.records / 2, _ENOUGH_BOARDS)

    @property
    def is_notable(self) -> bool:
        """Whether the largest group is large, and more than chance."""
        is_large = len(self.largest_group) >= max(3, self.records / 10)
        return is_large and self.worth_boards < 0.9 * self.records


def find_repeats(population: Population, noise_rms: float) -> Repeats:
    """Compare every pair of records. `noise_rms` is the random noise of one value."""
    distances, records = _distances(population, noise_rms), len(population.names)
    same = distances <= 1
    by_chance = np.count_nonzero(~same & (distances <= _NEARBY)) / (_NEARBY - 1)
    return Repeats(
        records=records,
        worth_boards=records**2 / max(float(same.sum() - by_chance), records),
        largest_group=list(compress(population.names, same[same.sum(axis=1).argmax()])),
    )


def _distances(population: Population, noise_rms: float) -> Floats:
    """Return how far apart each pair is on its worst channel. Two tests of one board are within 1.

    The levels are compared apart from the frames because they are the most repeatable, and show
    gain and offset even if a digital filter gives every board the same shape.
    """
    boards, _, size = population.frames.shape
    # A level is the mean of about 15 % of a frame, and each of the two has its noise.
    level_noise = noise_rms * np.sqrt(2 / (0.15 * size))
    frame_noise = np.hypot(noise_rms, population.noise.alias_rms)
    distances = np.zeros((boards, boards))
    for frames in population.frames.transpose(1, 0, 2):
        typical = np.median(frames, axis=0)
        drift, high_fraction = _DRIFT_SWINGS * population.swing, duty(typical)
        for levels in np.array([plateaus(frame, high_fraction) for frame in frames]).T:
            apart = np.abs(levels[:, None] - levels) / max(_LEVEL_SIGMAS * level_noise, drift)
            distances = np.maximum(distances, apart)
        apart = np.array([np.std(frames - frame, axis=1) for frame in frames])
        distances = np.maximum(distances, apart / (_FRAME_SIGMAS * max(frame_noise, drift)))
    return distances
