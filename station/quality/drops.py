"""When yield fell, and what the failing boards' runs have in common."""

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
    """Return the stretch of boards in which failures crowd, if chance cannot explain that.

    With failures placed at random, the span of any k successive gaps between them is distributed
    as the place of the k-th. That gives each stretch an exact p-value, and Bonferroni's bound
    covers the search.
    """
    boards, places = len(failed), np.flatnonzero(failed)
    if not 1 < len(places) < boards:
        return None
    edges = np.unique(np.linspace(0, len(places) - 1, _MOST_EDGES).round().astype(np.intp))
    first, last = (edges[each] for each in np.triu_indices(len(edges)))
    fits = _fit(last - first + 1, places[last] - places[first] + 1, len(places), boards)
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
        _chance_of_so_few(failed[part], failed[start:stop])
        for part in (slice(start), slice(stop, None))
    )
    if tail_chance >= max(head_chance, _RECOVERY_LEVEL):
        return slice(start, boards)
    return slice(0 if head_chance >= _RECOVERY_LEVEL else start, stop)


def suspects(runs: Sequence[Run], failed: Mask, stretch: slice | None) -> list[SuspectFactor]:
    """Return the operators, stations, lots, files and instruments that go with failure.

    Whatever came late in a lot goes with a fault that began part-way. So with a stretch, a suspect
    must fit the failures as well as the stretch does, or else stand out inside it.
    """
    if stretch is None:
        return _associated(runs, failed, 0.0)
    fit = _fit(failed[stretch].sum(), len(failed[stretch]), failed.sum(), len(failed))
    return _associated(runs, failed, float(fit) - _FIT_ALLOWANCE) or _associated(
        runs[stretch], failed[stretch], 0.0
    )


def _associated(runs: Sequence[Run], failed: Mask, least_fit: float) -> list[SuspectFactor]:
    groups: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    for place, run in enumerate(runs):
        for setting in _setup(run):
            groups[setting].append(place)
    boards, failures = len(runs), int(failed.sum())
    rivals = {setting: places for setting, places in groups.items() if len(places) < boards}
    found = []
    for setting, places in rivals.items():
        size, own = len(places), int(failed[places].sum())
        fit = float(_fit(own, size, failures, boards))
        chance = stats.hypergeom.sf(own - 1, boards, failures, size)
        if fit >= least_fit and chance * len(rivals) <= FALSE_ALARM_RATE:
            others = Yield(boards - size - (failures - own), boards - size)
            found.append((fit, SuspectFactor(*setting, Yield(size - own, size), others)))
    return [suspect for _, suspect in sorted(found, key=lambda pair: -pair[0])]


def _setup(run: Run) -> Iterator[tuple[str, str]]:
    labels = {name: getattr(run, name) for name in ("lot", "operator", "station", "software")}
    files = {f"{role} file": sha256[:12] for role, sha256 in run.documents.items()}
    # A board's identity may hold its own serial number.
    instruments = {role: name for role, name in run.instruments.items() if role != "board"}
    return ((factor, value) for factor, value in (labels | files | instruments).items() if value)


def _fit(own: Any, size: Any, failures: Any, boards: int) -> Any:
    """Return the log-likelihood gained by giving a group a higher failure rate of its own."""

    def likelihood(bad: Any, total: Any) -> Any:
        return xlogy(bad, bad) + xlogy(total - bad, total - bad) - xlogy(total, total)

    split = likelihood(own, size) + likelihood(failures - own, boards - size)
    return np.where(own * boards > failures * size, split - likelihood(failures, boards), 0.0)


def _chance_of_so_few(part: Mask, stretch: Mask) -> float:
    boards, failures = len(part) + len(stretch), part.sum() + stretch.sum()
    return float(stats.hypergeom.cdf(part.sum(), boards, failures, len(part)))
