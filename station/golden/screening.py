"""Outlier screening of the golden boards, and cross-validation of the false-reject rate."""

from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Floats, Mask
from station.golden.population import Population
from station.golden.recipe import FittedBoards, Recipe
from station.golden.widths import FalseRejectRate

# The chance that a build from good boards alone leaves one of them out.
_WRONG_EXCLUSION = 0.01
# With few frames that chance is set lower, because a window built after such a mistake rejects
# one good board in five.
_FEW_FRAMES, _WRONG_EXCLUSION_FROM_FEW = 25, 0.001
_MAX_FOLDS = 40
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


def screen(population: Population, recipe: Recipe) -> tuple[Mask, tuple[Exclusion, ...]]:
    """Find the outliers among the golden boards. Return a mask of the good, and the exclusions.

    Two bad boards mask each other in a leave-one-out test, so this is a forward search. It fits a
    window to the most typical half, admits boards that pass it, the nearest first, and repeats
    until no remaining board passes.
    """
    frames = population.frames
    boards, channels, _ = frames.shape
    if boards <= _MIN_CORE_BOARDS:
        return np.ones(boards, dtype=bool), ()
    few = boards * min(map(len, recipe.groups)) < _FEW_FRAMES
    chance = (_WRONG_EXCLUSION_FROM_FEW if few else _WRONG_EXCLUSION) / boards
    recipe = replace(recipe, width=FalseRejectRate(chance), tested_channels=channels)
    good = np.zeros(boards, dtype=bool)
    typical_first = np.argsort(_outlier_scores(frames, recipe), kind="stable")
    good[typical_first[: max(boards // 2 + 1, _MIN_CORE_BOARDS)]] = True
    recipe = recipe.with_poles(frames[good])
    measured = recipe.measure(frames)
    while not good.all():
        waiting = np.flatnonzero(~good)
        ratios = recipe.ratios(measured[good], measured[waiting]).max(axis=1)
        passing = np.count_nonzero(ratios <= 1)
        if not passing:
            break
        good[waiting[np.argsort(ratios, kind="stable")[: max(passing // 3, 1)]]] = True
    # A subtle fault can pass for typical at first, and show only against all the others.
    if good.sum() > _MIN_CORE_BOARDS:
        good[good] = _cross_validated_ratios(measured[good], recipe).max(axis=1) <= 1
    return good, _diagnose_exclusions(population, measured, good, recipe)


def cross_validate(golden: FittedBoards, recipe: Recipe) -> CrossValidation:
    if len(golden) < max(recipe.width.min_boards, 2):
        return CrossValidation(0, 0)
    rejected = (_cross_validated_ratios(golden, recipe) > 1).any(axis=1)
    return CrossValidation(len(golden), int(rejected.sum()))


def _outlier_scores(frames: Floats, recipe: Recipe) -> Floats:
    """Return each board's largest deviation from the median, in median absolute deviations."""
    deviation = np.empty_like(frames)
    for group in recipe.groups:
        deviation[:, group] = np.abs(frames[:, group] - np.median(frames[:, group], axis=(0, 1)))
    scale = np.median(deviation, axis=(0, 1)) + recipe.noise.floor_rms
    return np.asarray((deviation / scale).max(axis=(1, 2)))


def _cross_validated_ratios(golden: FittedBoards, recipe: Recipe) -> Floats:
    ratios = np.empty(golden.frames.shape[:2])
    folds = np.arange(len(golden)) % _MAX_FOLDS
    for fold in np.unique(folds):
        out = folds == fold
        ratios[out] = recipe.ratios(golden[~out], golden[out])
    return ratios


def _diagnose_exclusions(
    population: Population, measured: FittedBoards, good: Mask, recipe: Recipe
) -> tuple[Exclusion, ...]:
    if good.all():
        return ()
    fitted = zip(recipe.groups, recipe.fit(measured[good]), strict=True)
    windows = {channel: window for group, window in fitted for channel in group}
    frequency_hz, exclusions = population.conditions.frequency_hz, []
    bad_ratios = recipe.ratios(measured[good], measured[~good])
    for board, ratios in zip(np.flatnonzero(~good), bad_ratios, strict=True):
        for channel in np.flatnonzero(ratios >= min(ratios.max(), 1)).tolist():
            cause, _ = windows[channel].diagnose(population.frames[board, channel], frequency_hz)
            exclusions.append(
                Exclusion(population.names[board], population.channels[channel], str(cause))
            )
    return tuple(exclusions)
