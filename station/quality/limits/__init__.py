"""Limits from a population of good boards, at a stated false-reject rate for the whole board.

`docs/limits.md` gives the method.
"""

from station.quality.limits.choice import Wanted
from station.quality.limits.number_limits import ProposedLimit
from station.quality.limits.proposal import Proposal, propose_limits
from station.quality.limits.screening import Screening, screen_runs
from station.sequencer.fixed_limits import fixed_limits

__all__ = [
    "Proposal",
    "ProposedLimit",
    "Screening",
    "Wanted",
    "fixed_limits",
    "propose_limits",
    "screen_runs",
]
