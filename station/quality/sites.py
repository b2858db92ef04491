"""Compare the sites that tested one product in one stage, and find those that differ.

Boards go to the sites at random, so a difference between sites is a fault of the fixture.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from station.analysis.records import Ints, Mask
from station.history.yields import Yield
from station.quality.factors import SuspectFactor, associated
from station.runs import Run, Verdict, room_to_limit
from station.store.columns import Column

FALSE_ALARM_RATE = 0.01
"""For the yields together, and again for all the measurements together."""
# In a long lot even a difference too small to matter is significant.
_SMALLEST_SIGMAS = 0.5


class SiteId(NamedTuple):
    station: str
    site: int

    @classmethod
    def of(cls, run: Run) -> "SiteId":
        return cls(run.station, run.site)


@dataclass(frozen=True)
class Bias:
    """A measurement that reads differently at one site than at the others."""

    column: Column
    mean: float
    others_mean: float
    score: float
    """The z score of the Mann-Whitney test."""


@dataclass(frozen=True)
class SiteSummary:
    id: SiteId
    tested: Mask
    """Which boards of the sample it tested."""
    first_pass: Yield
    no_verdict: int
    """Boards that were tried here, and never got a verdict."""
    error_runs: int
    low_yield: SuspectFactor | None
    biases: list[Bias]
    """The clearest first."""

    @property
    def differs(self) -> bool:
        return bool(self.low_yield or self.biases)

    def bias(self, column: Column) -> Bias | None:
        return next((each for each in self.biases if each.column is column), None)


def compare_sites(
    runs: Sequence[Run],
    sample: Sequence[Run],
    columns: Sequence[Column],
    failed: Mask,
    stretch: slice | None,
    no_verdict: set[str],
) -> list[SiteSummary]:
    """Describe each site of `runs`. `no_verdict` holds the serials that never got one."""
    by_site: dict[SiteId, list[Run]] = {}
    for run in runs:
        by_site.setdefault(SiteId.of(run), []).append(run)
    numbers = {site: number for number, site in enumerate(sorted(by_site))}
    sites = np.array([numbers[SiteId.of(run)] for run in sample], np.intp)
    settings = [[("site", str(number))] for number in sites]
    low_yields = associated(settings, failed, stretch, false_alarm_rate=FALSE_ALARM_RATE)
    least_score = _least_score(len(numbers), len(columns))
    biases = [each for column in columns for each in _biases(column, sites, least_score)]
    biases.sort(key=lambda pair: -pair[1].score)
    return [
        SiteSummary(
            id=site,
            tested=sites == number,
            first_pass=Yield.of(~failed[sites == number]),
            no_verdict=len({run.serial for run in by_site[site]} & no_verdict),
            error_runs=sum(run.verdict == Verdict.ERROR for run in by_site[site]),
            low_yield=next((each for each in low_yields if each.value == str(number)), None),
            biases=[bias for at, bias in biases if at == number],
        )
        for site, number in numbers.items()
    ]


def too_few_boards(sites: Iterable[SiteSummary], measurements: int) -> bool:
    """Return whether some site has so few boards that a bias of 2 σ there would be missed."""
    counts = np.array([site.first_pass.boards for site in sites])
    scores = _effect_size(2.0) * np.sqrt(12 * counts * (counts.sum() - counts) / (counts.sum() + 1))
    return bool(scores.min() < _least_score(len(counts), measurements))


def _effect_size(sigmas: float) -> float:
    """Return the Mann-Whitney effect size P(X > Y) − 1/2 of normal means this far apart."""
    return math.erf(sigmas / 2) / 2


def _least_score(sites: int, measurements: int) -> float:
    return float(stats.norm.isf(FALSE_ALARM_RATE / (2 * sites * max(measurements, 1))))


def _biases(column: Column, sites: Ints, least_score: float) -> Iterator[tuple[int, Bias]]:
    """Yield the sites that differ from the rest by a Mann-Whitney test.

    One odd site also makes each of the others differ from the rest. So the one that is farthest
    out is set aside, and the others are compared again.
    """
    made = np.isfinite(column.values)
    values, sites = column.values[made], sites[made]
    while len(present := np.unique(sites)) > 1:
        total, counts = len(values), np.bincount(sites)[present]
        ranks = stats.rankdata(values) - (total + 1) / 2
        pairs, rank_sums = counts * (total - counts), np.abs(np.bincount(sites, ranks)[present])
        # With no correction for ties, one odd value among equal ones cannot pass for a bias.
        scores = rank_sums / np.sqrt(pairs * (total + 1) / 12)
        matters = rank_sums / pairs >= _effect_size(_SMALLEST_SIGMAS)
        differing = present[(scores > least_score) & matters]
        if not len(differing):
            return
        medians = {int(site): float(np.median(values[sites == site])) for site in present}
        odd = _farthest_out(column, medians, differing.tolist())
        own = sites == odd
        score = float(scores[present == odd][0])
        yield odd, Bias(column, float(values[own].mean()), float(values[~own].mean()), score)
        values, sites = values[~own], sites[~own]


def _farthest_out(column: Column, medians: dict[int, float], differing: list[int]) -> int:
    if len(medians) == 2:
        # Nothing shows which of two is right, so name the one that is nearer to failing boards.
        return min(differing, key=lambda n: room_to_limit(medians[n], column.low, column.high) or 0)
    middle = float(np.median(list(medians.values())))
    return max(differing, key=lambda site: abs(medians[site] - middle))
