"""Limits from a population of good boards, at a stated false-reject rate for the whole board.

`docs/limits.md` gives the method.
"""

from station.quality.limits.number_limits import ProposedLimit
from station.quality.limits.proposal import Proposal, propose_limits
from station.quality.limits.screening import screen_runs

__all__ = ["Proposal", "ProposedLimit", "propose_limits", "screen_runs"]
