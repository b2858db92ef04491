"""Find the bad boards among those that were offered as good.

Bad boards widen the limits that are fitted to them, so two can hide each other from a test that
leaves out one at a time. A forward search starts from the typical boards, and admits the others
only as long as those already admitted predict them.
"""

from collections.abc import Callable

import numpy as np

from station.analysis.records import MAD_TO_SIGMA, Floats, Mask

WRONG_EXCLUSION = 0.01
"""The chance that screening leaves a board out of a lot that has only good ones."""

# Limits from a small core are wide, and would let a bad board in with the good ones. So each round
# admits only this share of the boards that pass. Any share well under 1 serves.
_ADMITTED_SHARE = 1 / 3


def sigmas_from_median(values: Floats, least_sigma: float = 0.0) -> Floats:
    """Return each board's largest deviation from the median board, in robust standard deviations.

    `values` has a board in each row. `least_sigma` is added to each standard deviation.
    """
    deviations = np.abs(values - np.median(values, axis=0)).reshape(len(values), -1)
    sigmas = MAD_TO_SIGMA * np.median(deviations, axis=0) + least_sigma
    return np.asarray((deviations / np.maximum(sigmas, negligible(deviations))).max(axis=1))


def negligible(values: Floats) -> float:
    """Return a standard deviation to divide by in place of zero, far below any that is measured."""
    return 1e-9 * float(np.abs(values).max()) or 1.0


def typical_boards(sigmas: Floats, fewest: int) -> Mask:
    """Return the boards to start from: the half that is nearest the median, or else `fewest`."""
    count = max(len(sigmas) // 2 + 1, fewest)
    return np.asarray(sigmas <= np.sort(sigmas)[count - 1])


def forward_search(typical: Mask, ratios_of_others: Callable[[Mask], Floats]) -> Mask:
    """Return the good boards: the typical ones, and those that can be admitted, nearest first.

    `ratios_of_others` fits limits to the boards in a mask. For each of the other boards, it
    returns the worst deviation over the deviation that is allowed, so that up to 1 passes.
    """
    good = typical.copy()
    while not good.all():
        ratios = ratios_of_others(good)
        if not (passing := np.count_nonzero(ratios <= 1)):
            break
        nearest = np.argsort(ratios, kind="stable")[: max(int(_ADMITTED_SHARE * passing), 1)]
        good[np.flatnonzero(~good)[nearest]] = True
    return good
