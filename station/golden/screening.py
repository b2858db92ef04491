"""Leave out the golden boards that are bad, and cross-validate the false-reject rate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Floats, Mask
from station.golden.boards import FramePopulation
from station.golden.channel import ChannelWindow
from station.golden.groups import strongest_features
from station.golden.reach import Reach
from station.golden.recipe import FittedBoards, Recipe
from station.golden.widths import FalseRejectRate
from station.population.reels import (
    FEWEST_OF_A_REEL,
    USUAL_TOLERANCE,
    Tolerance,
    largest_cluster,
    of_other_reels,
)
from station.population.screening import (
    WRONG_EXCLUSION,
    forward_search,
    sigmas_from_median,
    typical_boards,
)

# With fewer frames than this, a window that wrongly left a board out rejects one good board in
# five. So that mistake is made ten times rarer.
_FEW_FRAMES, _WRONG_EXCLUSION_FROM_FEW = 25, WRONG_EXCLUSION / 10
# It bounds the time that a large population takes. The usual 30 boards are left out one by one.
_MAX_FOLDS = 40
# Two boards give a variance one degree of freedom, and limits that nothing could fail.
_MIN_CORE_BOARDS = 3

_Windows = dict[tuple[int, ...], ChannelWindow]
"""By the channels that share each."""


@dataclass(frozen=True)
class Exclusion:
    """A bad channel of a board that was offered as golden. The whole board is left out."""

    board: str
    channel: str
    reason: str


@dataclass(frozen=True)
class CrossValidation:
    """How many golden boards were rejected, each by a window that was built without it."""

    boards: int
    rejected: int

    @property
    def rate(self) -> float | None:
        return self.rejected / self.boards if self.boards else None


def screen(
    population: FramePopulation, recipe: Recipe, tolerance: Tolerance | None
) -> tuple[Mask, Mask, tuple[Exclusion, ...]]:
    """Return masks of the good boards and of their main reel, and what is wrong with the others."""
    frames = population.frames
    boards, channels, _ = frames.shape
    if boards <= _MIN_CORE_BOARDS:
        return np.ones(boards, dtype=bool), np.ones(boards, dtype=bool), ()
    few = boards * min(map(len, recipe.groups)) < _FEW_FRAMES
    chance = (_WRONG_EXCLUSION_FROM_FEW if few else WRONG_EXCLUSION) / boards
    recipe = replace(recipe, width=FalseRejectRate(chance), tested_channels=channels)
    # The median of two equal clusters belongs to neither, and would pass both as typical.
    typical = largest_cluster(strongest_features(frames), recipe.noise.floor_rms)
    sigmas = _sigmas_from_median(frames[typical], recipe)
    typical[typical] = typical_boards(sigmas, _MIN_CORE_BOARDS)
    recipe = recipe.with_poles(frames[typical])
    measured = recipe.measure(frames)
    good = forward_search(
        typical, lambda core: recipe.ratios(recipe.fit(measured[core]), measured[~core]).max(axis=1)
    )
    # A subtle fault can pass for typical at first, and show only against all the others.
    if good.sum() > _MIN_CORE_BOARDS:
        good[good] = _cross_validated_ratios(measured[good], recipe).max(axis=1) <= 1
    main = good.copy()
    if main.all():
        return good, main, ()
    windows = recipe.fit(measured[main])
    ratios = np.zeros((boards, channels))
    ratios[~main] = recipe.ratios(windows, measured[~main])
    by_group = dict(zip(recipe.groups, windows, strict=True))
    if tolerance or np.count_nonzero(~main) >= FEWEST_OF_A_REEL:
        within = _within_reach(population, by_group, tolerance or USUAL_TOLERANCE, ~main)
        good[~main] = of_other_reels(ratios[~main], within, tolerance)
    return good, main, tuple(_exclusions(population, by_group, ratios, ~good))


def _within_reach(
    population: FramePopulation, windows: _Windows, tolerance: Tolerance, boards: Mask
) -> Mask:
    """Return which of `boards` would pass if the windows left room for other reels."""
    others = population.frames[boards]
    within = np.ones(len(others), dtype=bool)
    for group, band in windows.items():
        reach = Reach.of(band.population, population, tolerance)
        within &= replace(band, reach=reach).worst_ratio(others[:, group]).max(axis=1) <= 1
    return within


def cross_validate(golden: FittedBoards, recipe: Recipe) -> CrossValidation:
    """Count the golden boards that fail a window built from the others."""
    if len(golden) < max(recipe.width.min_boards, 2):
        return CrossValidation(0, 0)
    rejected = (_cross_validated_ratios(golden, recipe) > 1).any(axis=1)
    return CrossValidation(len(golden), int(rejected.sum()))


def _sigmas_from_median(frames: Floats, recipe: Recipe) -> Floats:
    """Return how far each board's worst channel is from the median frame of its group."""
    deviations = np.empty_like(frames)
    for group in recipe.groups:
        deviations[:, group] = frames[:, group] - np.median(frames[:, group], axis=(0, 1))
    sigmas = sigmas_from_median(np.concatenate(deviations), recipe.noise.floor_rms)
    return np.asarray(sigmas.reshape(len(frames), -1).max(axis=1))


def _cross_validated_ratios(golden: FittedBoards, recipe: Recipe) -> Floats:
    """Return each channel's worst ratio, in windows that were fitted without its board."""
    ratios = np.empty(golden.frames.shape[:2])
    folds = np.arange(len(golden)) % _MAX_FOLDS
    for fold in np.unique(folds):
        out = folds == fold
        ratios[out] = recipe.ratios(recipe.fit(golden[~out]), golden[out])
    return ratios


def _exclusions(
    population: FramePopulation, windows: _Windows, ratios: Floats, bad: Mask
) -> Iterator[Exclusion]:
    """Yield the cause for each channel of the `bad` boards that fails, or else for the worst."""
    by_channel = {channel: window for group, window in windows.items() for channel in group}
    for board in np.flatnonzero(bad):
        for channel in np.flatnonzero(ratios[board] >= min(ratios[board].max(), 1)).tolist():
            frame = population.frames[board, channel]
            cause, _ = by_channel[channel].diagnose(frame, population.conditions.frequency_hz)
            yield Exclusion(population.names[board], population.channels[channel], str(cause))
