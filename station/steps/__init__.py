"""One file for each test: set the stimulus, acquire, analyse, return measurements.

The names below are what a step in another package builds on.
"""

from station.quantities import Quantity
from station.steps.base import Bench, Finding, Step, each_channel
from station.survey.proposals import ProposedStep

__all__ = ["Bench", "Finding", "ProposedStep", "Quantity", "Step", "each_channel"]
