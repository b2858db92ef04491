"""Find the golden records that are one board, measured again under another name."""

import numpy as np

from station.golden.boards import FramePopulation
from station.golden.waveform import duty, plateaus
from station.population.same_board import Repeats, find_repeats

# How far the generator and the board drift between two tests, as standard deviations and shares of
# the swing: in a plateau, and in a harmonic. A pair may differ by about four of each.
_LEVEL_DRIFT_SWINGS, _HARMONIC_DRIFT_SWINGS = 25e-6, 1e-4
# The share of a frame that `plateaus` averages for each level.
_PLATEAU_SHARE = 0.15


def repeated_frames(population: FramePopulation, noise_rms: float) -> Repeats:
    """Compare the records' plateaus and harmonics. `noise_rms` is the random noise of one value.

    The plateaus are the most repeatable, and show gain and offset even if a digital filter gives
    every board the same shape.
    """
    frames = population.frames
    boards, _, size = frames.shape
    duties = [duty(typical) for typical in np.median(frames, axis=0)]
    levels = np.reshape([list(map(plateaus, board, duties)) for board in frames], (boards, -1))
    harmonics = np.abs(np.fft.rfft(frames)[..., 1:]).reshape(boards, -1) * 2 / size
    level_noise = noise_rms / np.sqrt(_PLATEAU_SHARE * size)
    # An edge's errors are not white, so a harmonic is allowed those of a single value.
    harmonic_noise = np.hypot(noise_rms, population.noise.alias_rms) / np.sqrt(2)
    counts = levels.shape[1], harmonics.shape[1]
    noise = np.repeat([level_noise, harmonic_noise], counts)
    drift = np.repeat([_LEVEL_DRIFT_SWINGS, _HARMONIC_DRIFT_SWINGS], counts) * population.swing
    return find_repeats(np.hstack([levels, harmonics]), noise, drift)
