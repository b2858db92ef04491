"""Searching each fault's sizes for the smallest that some step fails."""

import logging
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from time import process_time
from typing import NamedTuple

from station.errors import StationError
from station.learning.coverage.faults import ROUNDING_LSB, Fault, GoodChannel
from station.learning.coverage.recordings import first_recorded
from station.learning.coverage.replay import Injection, replay
from station.runs import Measurement, Run, Verdict
from station.sequencer.plan import Plan, PlannedStep
from station.survey.facts import Survey, by_range

log = logging.getLogger(__name__)

# Bisection runs a step dozens of times, so one that computes for longer would hold `learn` up.
_SLOW_REPLAY_S = 0.3

_Catch = tuple[float, str, tuple[str, ...]]
"""A size, the step that fails it, and that step's measurements which do."""


class Smallest(NamedTuple):
    """If nothing fails the fault, `step` is empty and the size is the largest that was tried."""

    fault: str
    size: float
    words: str
    step: str = ""
    measurements: tuple[str, ...] = ()


@dataclass
class Coverage:
    serial: str
    by_channel: dict[str, list[Smallest]] = field(default_factory=dict)
    """For the first channel of each range."""
    uncounted: set[str] = field(default_factory=set)
    """The steps that could not be run again with every fault, and so may catch smaller ones."""

    def as_json(self) -> list[dict[str, object]]:
        return [
            {"serial": self.serial, "channel": channel, **each._asdict()}
            for channel, own in self.by_channel.items()
            for each in own
        ]


def measure_coverage(plan: Plan, survey: Survey, runs: list[Run], folder: Path) -> Coverage:
    """Put each fault into a recorded one of these runs, and judge it by the learned `plan`."""
    if not (recorded := first_recorded(folder, runs)):
        raise StationError(f"{folder} has the captures of none of the good boards")
    (run, recording), board = recorded, plan.fixture.board
    ratios = [each.clock_ratios[1] for step in recording.values() for each in step.requests]
    rate_hz = board.sample_rate_hz * next(filter(None, reversed(ratios)), survey.clock_ratio)
    has_clock, coverage = plan.fixture.has_sample_clock, Coverage(run.serial)

    def samples_of(planned: PlannedStep) -> int:
        return sum(each.size for each in recording[planned.step.name].captures)

    # Quick steps come first, and narrow the search for the slow ones.
    sampling = sorted((each for each in plan.steps if not each.step.measures_board), key=samples_of)
    for channel in survey.of([names[0] for names in by_range(board)]):
        good, steps = GoodChannel(board, channel, rate_hz if has_clock else None), []
        for planned in sampling:
            if channel.name in planned.board.channels:
                name = planned.step.name
                again = partial(replay, planned, plan.fixture, recording[name], run, channel.name)
                steps.append(_ReplayedStep(again, name, good))
        faults = good.faults(max(survey.frequencies_hz, default=rate_hz / 2))
        coverage.by_channel[channel.name] = [_smallest(each, steps) for each in faults]
        coverage.uncounted |= {each.name for each in steps if not each.counts_in_full}
    return coverage


class _ReplayedStep:
    """One step of the learned test, as it judges faults on one channel."""

    def __init__(self, run: Callable[[Injection], list[Measurement]], name: str, good: GoodChannel):
        self._run, self.name = run, name
        started_s = process_time()
        anyway = self._failed(lambda record, _waveform: record)
        self._can_run = anyway is not None
        self.is_quick = self._can_run and process_time() - started_s < _SLOW_REPLAY_S
        self.counts_in_full = self.is_quick
        # A measurement that fails with no fault, or from rounding alone, has caught nothing.
        self._anyway = set(anyway or ())
        rounded = self.is_quick and self._failed(partial(good.with_noise, ROUNDING_LSB))
        self._on_rounding = self._anyway.union(rounded or ())

    def catches(self, fault: Fault, size: float) -> tuple[str, ...] | None:
        """Return the measurements that a fault fails, or None if the captures cannot tell."""
        ignored = self._on_rounding if fault.rounds_again else self._anyway
        names = self._failed(partial(fault.apply, size)) if self._can_run else None
        return None if names is None else tuple(each for each in names if each not in ignored)

    def notices(self, fault: Fault, size: float) -> bool:
        """Return whether the step fails the fault, or asks for captures that were not taken."""
        return self.catches(fault, size) != ()

    def _failed(self, change: Injection) -> list[str] | None:
        try:
            judged = self._run(change)
        except Exception:
            # Besides a missing capture, a plug-in's step may raise anything on faulty codes.
            log.debug("the %s step was not replayed", self.name, exc_info=True)
            return None
        return list(dict.fromkeys(each.name for each in judged if each.verdict == Verdict.FAIL))


def _smallest(fault: Fault, steps: list[_ReplayedStep]) -> Smallest:
    caught = list((_by_bisection if fault.is_graded else _one_by_one)(fault, steps))
    size, step, names = caught[-1] if caught else (fault.sizes[-1], "", ())
    return Smallest(fault.name, size, fault.words(size), step, names)


def _by_bisection(fault: Fault, steps: list[_ReplayedStep]) -> Iterator[_Catch]:
    """Yield ever smaller sizes that fail. A step that passes the largest size left is skipped."""
    sizes = fault.sizes
    for step in steps:
        if step.is_quick and sizes and step.notices(fault, sizes[-1]):
            place = bisect_left(sizes, True, hi=len(sizes) - 1, key=partial(step.notices, fault))
            if names := step.catches(fault, sizes[place]):
                yield sizes[place], step.name, names
                sizes = sizes[:place]
            else:
                step.counts_in_full = False


def _one_by_one(fault: Fault, steps: list[_ReplayedStep]) -> Iterator[_Catch]:
    """Yield each size from the largest down, until one passes."""
    for size in reversed(fault.sizes):
        for step in steps:
            if names := step.catches(fault, size):
                yield size, step.name, names
                break
            step.counts_in_full &= names is not None
        else:
            return
