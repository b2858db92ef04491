"""Find the factors of the set-up, such as a station or a file, that go with the failures."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import stats

from station.analysis.records import Mask
from station.history.yields import Yield
from station.quality.drops import FALSE_ALARM_RATE, log_likelihood_ratio
from station.runs import Run

Setting = tuple[str, str]
"""A factor and its value."""
Among = Literal["all", "inside", "outside"]

# In log-likelihood. A stretch is chosen to fit the failures, so even their true cause fits worse.
_FIT_ALLOWANCE = 5.0
# A z score of 2 takes at least four turns of an operator, each worse than the turn beside it.
_LEAST_TURNS_SCORE = 2.0


@dataclass(frozen=True)
class SuspectFactor:
    """A part of the set-up whose boards failed more often than the others."""

    factor: str
    value: str
    affected: Yield
    others: Yield
    among: Among
    """Which boards those yields are of: all, or those inside or outside the stretch."""


def suspects(
    runs: Sequence[Run], failed: Mask, stretch: slice | None, has_bad_part: Mask
) -> list[SuspectFactor]:
    """Return the lots, stations, files, instruments and operators associated with failure.

    Operators are easily confounded with the time, the station and the boards that arrive. So one
    is named only for failures that no part or other factor explains, and that recur in many turns.
    """
    found = associated([list(_settings(run)) for run in runs], failed, stretch)
    best_other_fit = max(map(_fit, found), default=-np.inf)
    operators = [[("operator", run.operator)] if run.operator else [] for run in runs]
    for each in associated(operators, failed, stretch, compared=~has_bad_part):
        is_own = np.array([run.operator == each.value for run in runs])
        recurs = _turns_score(is_own[~has_bad_part], failed[~has_bad_part]) >= _LEAST_TURNS_SCORE
        if recurs and _fit(each) > best_other_fit + _FIT_ALLOWANCE:
            found.append(each)
    return sorted(found, key=_fit, reverse=True)


def associated(
    settings: Sequence[Iterable[Setting]],
    failed: Mask,
    stretch: slice | None,
    *,
    compared: Mask | None = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
) -> list[SuspectFactor]:
    """Return the settings whose boards fail more, by Fisher's exact test, the best fit first.

    Anything that changed late in a lot correlates with a fault that began part-way. So, given a
    `stretch`, a setting must explain the failures as well as the stretch does, or else be
    significant among the boards inside it or among those outside.
    """
    everyone = np.ones_like(failed) if compared is None else compared

    def significant(boards: Mask, among: Among, rate: float) -> list[SuspectFactor]:
        groups: defaultdict[Setting, list[int]] = defaultdict(list)
        for place in np.flatnonzero(boards).tolist():
            for setting in settings[place]:
                groups[setting].append(place)
        whole = Yield.of(~failed[boards])
        rivals = {key: places for key, places in groups.items() if len(places) < whole.boards}
        found = []
        for setting, places in rivals.items():
            own = Yield.of(~failed[places])
            chance = stats.hypergeom.sf(own.failed - 1, whole.boards, whole.failed, own.boards)
            if chance * len(rivals) <= rate:
                others = Yield(whole.passed - own.passed, whole.boards - own.boards)
                found.append(SuspectFactor(*setting, own, others, among))
        return sorted(found, key=_fit, reverse=True)

    if stretch is None:
        return significant(everyone, "all", false_alarm_rate)
    inside = np.zeros_like(failed)
    inside[stretch] = True
    inside, outside, rate = everyone & inside, everyone & ~inside, false_alarm_rate / 3
    stretch_fit = _split_fit(Yield.of(~failed[inside]), Yield.of(~failed[outside]))
    overall = significant(everyone, "all", rate)
    return (
        [each for each in overall if _fit(each) >= stretch_fit - _FIT_ALLOWANCE]
        or significant(inside, "inside", rate)
        or significant(outside, "outside", rate)
    )


def _settings(run: Run) -> Iterator[Setting]:
    labels = {name: getattr(run, name) for name in ("lot", "revision", "station", "software")}
    files = {f"{role} file": sha256[:12] for role, sha256 in run.documents.items()}
    # A board's identity may hold its own serial number.
    instruments = {role: name for role, name in run.instruments.items() if role != "board"}
    return ((factor, value) for factor, value in (labels | files | instruments).items() if value)


def _fit(suspect: SuspectFactor) -> float:
    return _split_fit(suspect.affected, suspect.others)


def _split_fit(worse: Yield, rest: Yield) -> float:
    failures, boards = worse.failed + rest.failed, worse.boards + rest.boards
    return float(log_likelihood_ratio(worse.failed, worse.boards, failures, boards))


def _turns_score(is_own: Mask, failed: Mask) -> float:
    """Return the z score of a sign-flip test on an operator's turns, each against its neighbour.

    A turn is an unbroken series of boards. However bad one turn is, it alone scores 1.
    """
    starts = np.r_[0, np.flatnonzero(np.diff(is_own)) + 1]
    rates = np.add.reduceat(failed.astype(int), starts) / np.diff(starts, append=len(failed))
    paired = len(rates) // 2 * 2
    excess = (rates[:paired:2] - rates[1:paired:2]) * (1 if is_own[0] else -1)
    return float(excess.sum() / np.linalg.norm(excess)) if excess.any() else 0.0
