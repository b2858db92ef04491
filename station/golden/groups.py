"""Which channels are alike enough to share a window."""

from collections.abc import Sequence

import numpy as np

from station.analysis.records import Floats
from station.golden.boards import GoldenBoard, gather, without_retests
from station.population.pooling import alike_groups
from station.population.screening import sigmas_from_median

Groups = tuple[tuple[str, ...], ...]

# Two boards give each channel's variance one degree of freedom, which shows nothing.
_FEWEST_BOARDS = 3
# A filter's parts move the strongest harmonics most, and each one costs two degrees of freedom.
_HARMONICS = 4
# The chance that a board whose channels are all alike has them split.
_WRONG_SPLIT = 0.002
# Channels are compared before the boards are screened. No normal reading is 6 σ out, so such a
# board is passed over. More than a fifth of the boards would be no outliers.
_OUTLIER_SIGMAS, _LEAST_SHARE_KEPT = 6.0, 0.8


def alike_channels(boards: Sequence[GoldenBoard]) -> list[list[str]]:
    """Group the channels whose pulse responses are alike enough to share a window.

    Two channels are alike unless their means or their spreads differ both significantly and by
    enough to matter. A few bad boards among the golden ones do not change the answer. The result
    has every channel once, in the boards' order, as `build_window` takes its `groups`.
    """
    population = gather(without_retests(boards))
    channels = population.channels
    if len(population.names) < _FEWEST_BOARDS:
        return [[name] for name in channels]
    features, noise_rms = strongest_features(population.frames), population.noise.floor_rms
    # A bad board would widen the spread, and so hide a real difference or feign one.
    sigmas = sigmas_from_median(features, noise_rms)
    kept = sigmas <= max(_OUTLIER_SIGMAS, np.quantile(sigmas, _LEAST_SHARE_KEPT, method="higher"))
    groups = alike_groups(features[kept], _WRONG_SPLIT / (3 * len(channels)), noise_rms)
    return [[channels[index] for index in group] for group in groups]


def strongest_features(frames: Floats) -> Floats:
    """Return, by board and channel, the mean level and both parts of the strongest harmonics."""
    # On this scale, white noise moves a feature as much as it moves a sample.
    spectra = np.fft.rfft(frames) / np.sqrt(frames.shape[-1] / 2)
    sizes = np.median(np.abs(spectra[..., 1:]), axis=0).sum(axis=0)
    strongest = spectra[..., 1 + np.argsort(-sizes, kind="stable")[:_HARMONICS]]
    return np.concatenate([spectra[..., :1].real, strongest.real, strongest.imag], axis=-1)
