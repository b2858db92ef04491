"""Gauge repeatability and reproducibility by ANOVA (AIAG, Measurement Systems Analysis, 4th ed.).

Parts and appraisers are crossed, and both are random. Where cells hold unequal numbers of trials,
the sums of squares are those of unweighted means, which are the usual ones when they are equal.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from station.errors import InputError
from station.quality.capability import limit_width

GUARD_SIGMAS = 3
_STUDY_SIGMAS = 6
# The manual pools the interaction with repeatability if its p-value is above this.
_POOLED_ABOVE_P = 0.25


class GaugeReading(NamedTuple):
    part: str
    appraiser: str
    value: float


@dataclass(frozen=True)
class AnovaRow:
    df: int
    sum_of_squares: float

    @property
    def mean_square(self) -> float:
        return self.sum_of_squares / self.df if self.df else 0.0


@dataclass(frozen=True)
class Gauge:
    """Sigmas are in the readings' unit. A ratio whose divisor is zero or unknown is None."""

    parts: int
    appraisers: int
    readings: int
    left_out: list[str]
    """Parts that some appraiser did not measure twice."""
    anova: dict[str, AnovaRow]
    interaction_p: float | None
    sigma_repeatability: float
    sigma_reproducibility: float | None
    sigma_grr: float
    sigma_part: float
    grr_study_pct: float | None
    grr_tolerance_pct: float | None
    distinct_categories: int | None
    low: float | None
    high: float | None
    guarded_low: float | None
    guarded_high: float | None
    """Both guarded limits are None if the guard bands would overlap."""

    @property
    def grr_pct(self) -> float | None:
        """Gauge R&R as a percentage of the tolerance, or of the study's spread if there is none.

        The tolerance is preferred because a station's job is to judge by limits.
        """
        return self.grr_study_pct if self.grr_tolerance_pct is None else self.grr_tolerance_pct

    @property
    def rating(self) -> str:
        # Readings that never differ may hide any error smaller than their resolution.
        if not self.sigma_repeatability or self.grr_pct is None:
            return "no scatter"
        return "good" if self.grr_pct < 10 else "marginal" if self.grr_pct <= 30 else "poor"


def study(readings: Iterable[GaugeReading], low: float | None, high: float | None) -> Gauge:
    """Estimate gauge repeatability and reproducibility by a crossed two-way ANOVA.

    Raises `InputError` unless every appraiser measured at least two of the parts twice.
    """
    cells, left_out = crossed(readings)
    parts, appraisers = len(cells), len(cells[0])
    trials = float(stats.hmean([len(cell) for row in cells for cell in row]))
    anova = _anova(cells, trials)
    error, interaction = anova["repeatability"], anova["interaction"]

    interaction_p = None
    if interaction.df and error.mean_square:
        ratio = interaction.mean_square / error.mean_square
        interaction_p = float(stats.f.sf(ratio, interaction.df, error.df))
    if not interaction.df or (interaction_p or 0) > _POOLED_ABOVE_P:
        pooled = AnovaRow(
            error.df + interaction.df, error.sum_of_squares + interaction.sum_of_squares
        )
        error = interaction = pooled

    def component(source: AnovaRow, below: AnovaRow, repeats: float) -> float:
        return max(source.mean_square - below.mean_square, 0) / repeats

    reproducibility = component(anova["appraiser"], interaction, parts * trials)
    reproducibility += component(interaction, error, trials)
    grr = math.sqrt(error.mean_square + reproducibility)
    part = math.sqrt(component(anova["part"], interaction, appraisers * trials))
    values = [value for row in cells for cell in row for value in cell]
    width = limit_width(float(np.mean(values)), low, high)
    guarded_low, guarded_high = _guarded_limits(low, high, GUARD_SIGMAS * grr)
    return Gauge(
        parts=parts,
        appraisers=appraisers,
        readings=len(values),
        left_out=left_out,
        anova={name: source for name, source in anova.items() if source.df},
        interaction_p=interaction_p,
        sigma_repeatability=math.sqrt(error.mean_square),
        sigma_reproducibility=math.sqrt(reproducibility) if appraisers > 1 else None,
        sigma_grr=grr,
        sigma_part=part,
        grr_study_pct=100 * grr / math.hypot(grr, part) if grr or part else None,
        grr_tolerance_pct=100 * _STUDY_SIGMAS * grr / width if width else None,
        distinct_categories=max(int(1.41 * part / grr), 1) if grr else None,
        low=low,
        high=high,
        guarded_low=guarded_low,
        guarded_high=guarded_high,
    )


def crossed(readings: Iterable[GaugeReading]) -> tuple[list[list[list[float]]], list[str]]:
    """Return the values by part and appraiser, and the parts that had too few."""
    found: defaultdict[str, defaultdict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for part, appraiser, value in readings:
        found[part][appraiser].append(value)
    appraisers = sorted({appraiser for row in found.values() for appraiser in row})
    rows = {part: [row[appraiser] for appraiser in appraisers] for part, row in found.items()}
    whole = {part: row for part, row in rows.items() if min(map(len, row)) >= 2}
    if len(whole) < 2:
        who = f" by each of {', '.join(map(repr, appraisers[:8]))}" if len(appraisers) > 1 else ""
        raise InputError(
            f"A gauge study needs at least 2 parts that were each measured at least twice{who}, "
            f"and there {'is 1' if whole else 'are none'}. Measure the parts again: 10 parts, "
            "3 times each, is usual."
        )
    return list(whole.values()), [part for part in rows if part not in whole]


def _anova(cells: list[list[list[float]]], trials: float) -> dict[str, AnovaRow]:
    # Subtracting each cell's first value gives equal readings a variance of exactly zero.
    offsets = [[np.subtract(cell, cell[0]) for cell in row] for row in cells]
    means = np.array([[cell[0] for cell in row] for row in cells])
    means += [[cell.mean() for cell in row] for row in offsets]
    parts, appraisers = means.shape
    differences = means - means[:, :1]
    by_part = means.mean(axis=1) - means[0].mean()
    by_appraiser = differences.mean(axis=0)
    residuals = differences - differences.mean(axis=1, keepdims=True) - by_appraiser
    flat = [cell for row in offsets for cell in row]
    return {
        "part": AnovaRow(parts - 1, float(trials * means.size * by_part.var())),
        "appraiser": AnovaRow(appraisers - 1, float(trials * means.size * by_appraiser.var())),
        "interaction": AnovaRow(
            (parts - 1) * (appraisers - 1), float(trials * means.size * residuals.var())
        ),
        "repeatability": AnovaRow(
            sum(len(cell) - 1 for cell in flat), float(sum(len(cell) * cell.var() for cell in flat))
        ),
    }


def _guarded_limits(
    low: float | None, high: float | None, guard: float
) -> tuple[float | None, float | None]:
    if low is not None and high is not None and high - low < 2 * guard:
        return None, None
    return None if low is None else low + guard, None if high is None else high - guard
