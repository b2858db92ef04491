"""Limits from a population of good boards, at a stated false-reject rate for the whole board.

`docs/methods/learning.md` gives the method.
"""

from station.learning.limits.number_limits import ProposedLimit
from station.learning.limits.proposal import ProposedLimits, propose_limits
from station.learning.limits.screening import screen_runs

__all__ = ["ProposedLimit", "ProposedLimits", "propose_limits", "screen_runs"]
