"""Whether golden records show their edges well enough to build a window from."""

from collections.abc import Sequence

import numpy as np

from station.golden.boards import GoldenBoard
from station.golden.widths import FalseRejectRate

UNRESOLVED = "the edge aliases, and the periods do not fill in its phases"
CURE = (
    "Capture 16 periods or more, with a period that is about 0.3 samples from a whole number "
    "(a pulse step sets that itself), or slow the generator's edge"
)

# These are empirical (table `aliased`).
# Without aliasing, the gain near Nyquist agrees this well between boards. Aliases add to it at a
# phase that differs in each record, and so scatter it far more.
_STEADY_GAIN = 0.02
# Steadiness needs this many boards, of which this share may be faulty and show otherwise.
_FEWEST_TO_COMPARE, _ODD_SHARE = 5, 0.1


def unresolved_boards(boards: Sequence[GoldenBoard]) -> list[str]:
    """Return the boards whose frames depend on the phases that their records happened to hold.

    One such record cannot show whether its edge aliases. Behind a sigma-delta's filter it does
    not, and then the harmonics near Nyquist are the same on every board.
    """
    names = set()
    for channel in {channel for board in boards for channel in board.sampling}:
        found = {
            board.name: board.sampling[channel] for board in boards if channel in board.sampling
        }
        gains = np.array([each.nyquist_gain for each in found.values()])
        typical = np.median(gains)
        steady = np.mean(np.abs(gains - typical) <= _STEADY_GAIN / 2 * typical) >= 1 - _ODD_SHARE
        aliased = np.mean([each.aliased for each in found.values()]) > _ODD_SHARE
        if aliased or not steady or len(found) < _FEWEST_TO_COMPARE:
            names |= {name for name, each in found.items() if not each.resolved}
    return [board.name for board in boards if board.name in names]


def too_few_resolved(unresolved: int, boards: int) -> bool:
    """Return whether the other boards are too few to give a window with a false-reject rate."""
    return 2 * unresolved > boards or boards - unresolved < FalseRejectRate.min_boards


def edges_alias(boards: Sequence[GoldenBoard]) -> bool:
    """Return whether most of the boards have a channel whose edge aliases."""
    aliased = [any(each.aliased for each in board.sampling.values()) for board in boards]
    return 2 * sum(aliased) > len(aliased)
