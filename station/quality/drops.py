"""Find the stretch of a lot in which the yield dropped."""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import xlogy

from station.analysis.records import Mask

FALSE_ALARM_RATE = 0.05
# To say that a fault is over takes far more evidence than to place the end of its stretch.
_RECOVERY_LEVEL = 0.001
_EDGE_LEVEL = 0.05
_MOST_EDGES = 1000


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
    fits = log_likelihood_ratio(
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
    if tail_chance >= max(head_chance, _EDGE_LEVEL):
        return slice(start, boards)
    return slice(0 if head_chance >= _EDGE_LEVEL else start, stop)


def has_recovered(failed: Mask, stretch: slice) -> bool:
    """Return whether the boards after a stretch prove it to be over. Too few prove nothing."""
    return _p_value_of_fewer_failures(failed[stretch.stop :], failed[stretch]) < _RECOVERY_LEVEL


def could_show_a_stretch(failed: Mask) -> bool:
    """Return whether this many failures would be significant even if they came all together."""
    return worst_stretch(np.sort(failed)) is not None


def log_likelihood_ratio(own: Any, size: Any, failures: Any, boards: int) -> Any:
    """Return the log-likelihood ratio for a group having a higher failure rate than the rest."""

    def likelihood(bad: Any, total: Any) -> Any:
        return xlogy(bad, bad) + xlogy(total - bad, total - bad) - xlogy(total, total)

    split = likelihood(own, size) + likelihood(failures - own, boards - size)
    return np.where(own * boards > failures * size, split - likelihood(failures, boards), 0.0)


def _p_value_of_fewer_failures(part: Mask, stretch: Mask) -> float:
    boards, failures = len(part) + len(stretch), part.sum() + stretch.sum()
    return float(stats.hypergeom.cdf(part.sum(), boards, failures, len(part)))
