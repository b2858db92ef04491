"""Running a step again on its own captures, with the codes of one channel changed."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

from drivers import Waveform
from drivers.commands import Command, Reply
from drivers.roles import Codes
from station.bench.transcript import Request, Transcript
from station.config.fixture import Fixture
from station.runs import Measurement, Run
from station.sequencer.judge import record_step
from station.sequencer.plan import PlannedStep
from station.steps.base import Finding

Injection = Callable[[Codes, Waveform], Codes]
"""From one channel's record of a stimulus to what a faulty channel would have given."""

# A step may tune its stimulus by what it has measured, which a fault moves a little.
_SAME_FREQUENCY = 1e-4


class UnknownAnswerError(Exception):
    """The captures do not show what a board with this fault would have answered."""


def replay(
    planned: PlannedStep,
    fixture: Fixture,
    taken: Transcript,
    run: Run,
    channel: str,
    change: Injection,
) -> list[Measurement]:
    """Return the step's measurements as the judge would have given them."""
    bench = partial(_ReplayBench, planned, fixture, taken, channel, change)
    try:
        found = planned.step.run(bench(), planned.limits)
    except UnknownAnswerError:
        # It was recorded under the fixed limits, and the learned ones may need more captures.
        fixed = {
            name: {key: limit for key, limit in own.items() if planned.quantities[key].defect}
            for name, own in planned.limits.items()
        }
        found = planned.step.run(bench(), fixed)
    findings = dict(zip(planned.limits, found() if callable(found) else found, strict=True))
    blank = Run(run.run_id, run.serial, None, run.started_at)
    record_step(blank, planned, findings)
    return blank.measurements


class _ReplayBench:
    """A `Bench` that gives each recorded capture once, to the first request that is like it."""

    def __init__(
        self,
        planned: PlannedStep,
        fixture: Fixture,
        taken: Transcript,
        channel: str,
        change: Injection,
    ) -> None:
        self.fixture = fixture.model_copy(update={"board": planned.board})
        self.channel_indexes = [fixture.board.channels.index(n) for n in planned.board.channels]
        self.delays_samples = taken.delays_samples
        self._row, self._change = planned.board.channels.index(channel), change
        self._unused = list(zip(taken.requests, taken.captures, strict=True))
        self._readings_v, self._unmakeable = deque(taken.readings_v), taken.unmakeable
        # It is a list so that the copy which `in_mode` makes shares it.
        self._clock_ratios = [each.clock_ratios[0] for each in taken.requests[:1]] or [None]

    @property
    def clock_ratio(self) -> float | None:
        return self._clock_ratios[-1]

    def acquire(
        self, waveform: Waveform, samples: int, settle_s: float, *, expect_signal: bool = True
    ) -> Codes:
        for place, (request, codes) in enumerate(self._unused):
            if _is_like(request, waveform, samples):
                del self._unused[place]
                self._clock_ratios.append(request.clock_ratios[1])
                changed: Codes = codes.copy()
                changed[self._row] = self._change(codes[self._row], request.waveform)
                return changed
        raise UnknownAnswerError

    def can_make(self, waveform: Waveform) -> bool:
        return waveform not in self._unmakeable

    def driving_only(self, channel: int) -> AbstractContextManager[None]:
        return nullcontext()

    @contextmanager
    def in_mode(self, name: str, *, keep_output: bool = False) -> Iterator[Self]:
        other, board = copy(self), self.fixture.board.in_mode(self.fixture.mode(name))
        other.fixture = self.fixture.model_copy(update={"board": board})
        yield other

    def metered_v(self) -> float | None:
        return self._readings_v.popleft() if self._readings_v else None

    def send(self, command: Command, to: str = "board", *, repeatable: bool = False) -> Reply:
        # A command may change what the fault does, as a calibration would.
        raise UnknownAnswerError

    def prompt(self, text: str) -> bool:
        raise UnknownAnswerError

    def wait(self, duration_s: float) -> None:
        """The recorded captures have settled."""

    def meanwhile(self, work: Callable[[], object]) -> None:
        work()

    def keep(self, findings: list[Finding]) -> None:
        """Nothing is stored."""


def _is_like(request: Request, waveform: Waveform, samples: int) -> bool:
    recorded = request.waveform
    return (
        request.samples == samples
        and math.isclose(recorded.frequency_hz, waveform.frequency_hz, rel_tol=_SAME_FREQUENCY)
        and recorded == replace(waveform, frequency_hz=recorded.frequency_hz)
    )
