"""Which channels share a window: as the engineer names them, or as the golden boards show."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import special

from station.analysis.records import MAD_TO_SIGMA, Complexes, Floats
from station.errors import InputError, suggest
from station.golden.population import GoldenBoard, gather, without_retests
from station.golden.spread import hotelling_limit, student_limit

Groups = tuple[tuple[str, ...], ...]

_FEWEST_BOARDS = 3
_HARMONICS = 4
# The chance that a board whose channels are all alike has them split.
_WRONG_SPLIT = 0.002
# Below these differences, pooling gains more than it loses, even if they are significant.
_HARMLESS_SIGMAS = 1.5
_HARMLESS_SPREAD_RATIO = 1.5
_OUTLIER_SIGMAS = 6.0


def checked_groups(
    channels: Sequence[str], groups: Sequence[Sequence[str]] | None, pool_channels: bool
) -> Groups:
    """Return every channel in one group, in the boards' order. One that is not named is alone."""
    if pool_channels and groups is not None:
        raise InputError("Either pool all channels or name groups of them, and not both.")
    if pool_channels:
        return (tuple(channels),)
    if any(isinstance(group, str) or not group for group in groups or ()):
        raise InputError("Each group must be a list of one or more channels, as in [['a', 'b']].")
    for name, count in Counter(name for group in groups or () for name in group).items():
        if name not in channels:
            raise InputError(
                f"The golden boards have no channel '{name}'. {suggest(name, channels)}"
            )
        if count > 1:
            raise InputError(f"The groups name '{name}' twice. Put each channel in one group.")
    group_of = {name: group for group in groups or () for name in group}
    each = (tuple(c for c in channels if c in group_of.get(name, [name])) for name in channels)
    return tuple(dict.fromkeys(each))


def alike_channels(boards: Sequence[GoldenBoard]) -> list[list[str]]:
    """Group the channels whose pulse responses are alike enough to share a window.

    Two channels are alike unless their means or their spreads differ both significantly and by
    enough to matter. A few bad boards among the golden ones do not change the answer. The result
    has every channel once, in the boards' order, as `build_window` takes its `groups`.
    """
    if not boards:
        raise InputError("There are no golden boards to compare channels on. Test some first.")
    population = gather(without_retests(boards))
    channels = population.channels
    if len(population.names) < _FEWEST_BOARDS:
        return [[name] for name in channels]
    # Each pair of channels gets three tests.
    chance = _WRONG_SPLIT / max(3 * len(channels) * (len(channels) - 1) / 2, 1)
    spectra = np.fft.rfft(population.frames) / np.sqrt(population.frames.shape[-1] / 2)
    groups: list[list[int]] = []
    for channel in range(len(channels)):
        for group in groups:
            pairs = (spectra[:, [channel, other]] for other in group)
            if all(_are_alike(_features(p), population.noise.floor_rms, chance) for p in pairs):
                group.append(channel)
                break
        else:
            groups.append([channel])
    return [[channels[index] for index in group] for group in groups]


def _features(spectra: Complexes) -> Floats:
    """Return, by board and channel, the mean level and both parts of the strongest harmonics."""
    sizes = np.median(np.abs(spectra[..., 1:]), axis=0).sum(axis=0)
    strongest = spectra[..., 1 + np.argsort(-sizes, kind="stable")[:_HARMONICS]]
    return np.concatenate([spectra[..., :1].real, strongest.real, strongest.imag], axis=-1)


def _are_alike(features: Floats, noise_rms: float, chance: float) -> bool:
    """Compare two channels by Student's and Hotelling's two-sample tests, and by F tests."""
    deviations = np.abs(features - np.median(features, axis=0))
    sigmas = MAD_TO_SIGMA * np.median(deviations, axis=0) + noise_rms
    # A bad board would widen the spread, and so hide a real difference or feign one.
    scores = (deviations / sigmas).max(axis=(1, 2))
    features = features[scores <= max(_OUTLIER_SIGMAS, np.quantile(scores, 0.8, method="higher"))]
    boards, _, size = features.shape
    dof = 2 * (boards - 1)
    means = features.mean(axis=0)
    rows = (features - means).reshape(-1, size)
    covariance = rows.T @ rows / dof + noise_rms**2 * np.eye(size)
    apart = means[0] - means[1]
    tests = [(np.max(abs(apart) / np.diag(covariance) ** 0.5), student_limit(chance / size, dof))]
    if dof > size:
        distance = np.sqrt(apart @ np.linalg.solve(covariance, apart))
        tests.append((distance, np.array(hotelling_limit(chance, size, dof))))
    if any(sigmas > max(limit * np.sqrt(2 / boards), _HARMLESS_SIGMAS) for sigmas, limit in tests):
        return False
    variances = features.var(axis=0, ddof=1) + noise_rms**2
    ratio = (variances.max(axis=0) / variances.min(axis=0)).max()
    by_chance = special.fdtri(boards - 1, boards - 1, 1 - chance / (2 * size))
    return bool(ratio <= max(by_chance, _HARMLESS_SPREAD_RATIO**2))
