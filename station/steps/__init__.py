"""One file for each test: set the stimulus, acquire, analyse, return measurements.

The names below are what a step in another package builds on.
"""

from station.steps.base import Bench, Finding, Step, each_channel

__all__ = ["Bench", "Finding", "Step", "each_channel"]
