"""Leave out the golden boards that are bad, and cross-validate the false-reject rate."""

from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Floats, Mask
from station.golden.boards import Population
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
    population: Population, recipe: Recipe, tolerance: Tolerance | None = None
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
        typical, lambda core: recipe.ratios(measured[core], measured[~core]).max(axis=1)
    )
    # A subtle fault can pass for typical at first, and show only against all the others.
    if good.sum() > _MIN_CORE_BOARDS:
        good[good] = _cross_validated_ratios(measured[good], recipe).max(axis=1) <= 1
    main = good.copy()
    good[~main] = _of_other_reels(population, measured, main, recipe, tolerance)
    excluded = _diagnose_exclusions(population, measured, main, ~good, recipe)
    return good, main, excluded


def _of_other_reels(
    population: Population,
    measured: FittedBoards,
    main: Mask,
    recipe: Recipe,
    tolerance: Tolerance | None,
) -> Mask:
    """Return which of the boards outside the `main` reel are good ones of another."""
    nobody = np.zeros(np.count_nonzero(~main), dtype=bool)
    if len(nobody) < (1 if tolerance else FEWEST_OF_A_REEL):
        return nobody
    others, within = population.frames[~main], ~nobody
    for group, band in zip(recipe.groups, recipe.fit(measured[main]), strict=True):
        reach = Reach.of(band.population, population, tolerance or USUAL_TOLERANCE)
        within &= replace(band, reach=reach).worst_ratio(others[:, group]).max(axis=1) <= 1
    return of_other_reels(recipe.ratios(measured[main], measured[~main]), within, tolerance)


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
        ratios[out] = recipe.ratios(golden[~out], golden[out])
    return ratios


def _diagnose_exclusions(
    population: Population, measured: FittedBoards, good: Mask, bad: Mask, recipe: Recipe
) -> tuple[Exclusion, ...]:
    """Return the cause for each channel of the `bad` boards that the `good` ones would fail."""
    if not bad.any():
        return ()
    fitted = zip(recipe.groups, recipe.fit(measured[good]), strict=True)
    windows = {channel: window for group, window in fitted for channel in group}
    frequency_hz, exclusions = population.conditions.frequency_hz, []
    bad_ratios = recipe.ratios(measured[good], measured[bad])
    for board, ratios in zip(np.flatnonzero(bad), bad_ratios, strict=True):
        for channel in np.flatnonzero(ratios >= min(ratios.max(), 1)).tolist():
            cause, _ = windows[channel].diagnose(population.frames[board, channel], frequency_hz)
            exclusions.append(
                Exclusion(population.names[board], population.channels[channel], str(cause))
            )
    return tuple(exclusions)
