"""Find where in a lot the yield dropped, and which factors of the set-up go with the failures."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import xlogy

from station.quality.yields import Yield
from station.runs import Run

Mask = NDArray[np.bool_]

FALSE_ALARM_RATE = 0.05
_RECOVERY_LEVEL = 0.001
_MOST_EDGES = 1000
# The stretch was placed to fit the failures, so even the true cause fits a little worse.
_FIT_ALLOWANCE = 5.0


@dataclass(frozen=True)
class SuspectFactor:
    """A part of the set-up whose boards failed more often than the others."""

    factor: str
    value: str
    affected: Yield
    others: Yield


def worst_stretch(failed: Mask) -> slice | None:
    """Return the range of boards in which failures cluster, or None if it is not significant.

    If failures fall at random, the span of any k successive gaps between them has the same
    distribution as the position of the k-th failure. That gives each stretch an exact p-value, and
    Bonferroni's correction allows for the search.
    """
    boards, places = len(failed), np.flatnonzero(failed)
    if not 1 < len(places) < boards:
        return None
    edges = np.unique(np.linspace(0, len(places) - 1, _MOST_EDGES).round().astype(np.intp))
    first, last = (edges[each] for each in np.triu_indices(len(edges)))
    fits = _log_likelihood_ratio(
        last - first + 1, places[last] - places[first] + 1, len(places), boards
    )
    head, tail = first[fits.argmax()], last[fits.argmax()]
    start, stop = int(places[head]), int(places[tail]) + 1

    # The two ends of the lot bound a gap as a failure does.
    bounds = np.r_[-1, places, boards]
    spans = [(head + 1, tail + 1), (0, tail + 1), (head + 1, len(places) + 1)]
    chance = min(
        stats.hypergeom.sf(j - i - 1, boards, len(places), bounds[j] - bounds[i]) for i, j in spans
    )
    if chance * (len(places) + 1) * (len(places) + 2) / 2 > FALSE_ALARM_RATE:
        return None

    # A few passes at either end of the lot do not show that the fault was absent.
    head_chance, tail_chance = (
        _p_value_of_fewer_failures(failed[part], failed[start:stop])
        for part in (slice(start), slice(stop, None))
    )
    if tail_chance >= max(head_chance, _RECOVERY_LEVEL):
        return slice(start, boards)
    return slice(0 if head_chance >= _RECOVERY_LEVEL else start, stop)


def suspects(runs: Sequence[Run], failed: Mask, stretch: slice | None) -> list[SuspectFactor]:
    """Return the operators, stations, lots, files and instruments associated with failure.

    Anything that changed late in a lot correlates with a fault that began part-way. So, given a
    `stretch`, a suspect must explain the failures as well as the stretch does, or else be
    significant within it.
    """
    if stretch is None:
        return _associated_factors(runs, failed, 0.0)
    fit = _log_likelihood_ratio(
        failed[stretch].sum(), len(failed[stretch]), failed.sum(), len(failed)
    )
    return _associated_factors(runs, failed, float(fit) - _FIT_ALLOWANCE) or _associated_factors(
        runs[stretch], failed[stretch], 0.0
    )


def _associated_factors(runs: Sequence[Run], failed: Mask, least_fit: float) -> list[SuspectFactor]:
    groups: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for place, run in enumerate(runs):
        for setting in _setup_factors(run):
            groups[setting].append(place)
    boards, failures = len(runs), int(failed.sum())
    rivals = {setting: places for setting, places in groups.items() if len(places) < boards}
    found = []
    for setting, places in rivals.items():
        size, own = len(places), int(failed[places].sum())
        fit = float(_log_likelihood_ratio(own, size, failures, boards))
        chance = stats.hypergeom.sf(own - 1, boards, failures, size)
        if fit >= least_fit and chance * len(rivals) <= FALSE_ALARM_RATE:
            others = Yield(boards - size - (failures - own), boards - size)
            found.append((fit, SuspectFactor(*setting, Yield(size - own, size), others)))
    return [suspect for _, suspect in sorted(found, key=lambda pair: -pair[0])]


def _setup_factors(run: Run) -> Iterator[tuple[str, str]]:
    labels = {name: getattr(run, name) for name in ("lot", "operator", "station", "software")}
    files = {f"{role} file": sha256[:12] for role, sha256 in run.documents.items()}
    # A board's identity may hold its own serial number.
    instruments = {role: name for role, name in run.instruments.items() if role != "board"}
    return ((factor, value) for factor, value in (labels | files | instruments).items() if value)


def _log_likelihood_ratio(own: Any, size: Any, failures: Any, boards: int) -> Any:
    """Return the log-likelihood ratio for a group having a higher failure rate than the rest."""

    def likelihood(bad: Any, total: Any) -> Any:
        return xlogy(bad, bad) + xlogy(total - bad, total - bad) - xlogy(total, total)

    split = likelihood(own, size) + likelihood(failures - own, boards - size)
    return np.where(own * boards > failures * size, split - likelihood(failures, boards), 0.0)


def _p_value_of_fewer_failures(part: Mask, stretch: Mask) -> float:
    boards, failures = len(part) + len(stretch), part.sum() + stretch.sum()
    return float(stats.hypergeom.cdf(part.sum(), boards, failures, len(part)))
