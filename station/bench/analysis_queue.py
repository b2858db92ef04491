"""Defer analysis, and run it while the station waits for the next samples."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from station.bench.capture_flaws import CaptureFlaws
from station.bench.lockstep import Lockstep
from station.bench.workers import Workers

T = TypeVar("T")

# During a shorter capture, analysis would only get in the way of the next commands.
_SHORTEST_USEFUL_WAIT_S = 0.05
# By default, analysis could keep the port from being read for 5 ms at a time.
_SWITCH_INTERVAL_S = 0.0005
# The captures that wait for their inspection take about 40 bytes a sample.
_MOST_WAITING_SAMPLES = 5_000_000
# A shorter capture is searched in about the time that it takes to hand it to a worker.
_FEWEST_SAMPLES_APART = 16_384


class AnalysisQueue:
    """Runs one site's deferred tasks in order, each while it holds the `computing` lock."""

    def __init__(self, lockstep: Lockstep, workers: Workers) -> None:
        self._lockstep, self._workers = lockstep, workers
        self._tasks: deque[Callable[[], object] | Future[Any]] = deque()
        self._failure: Exception | None = None
        self._waiting_samples: deque[int] = deque()

    def add(self, task: Callable[[], object]) -> None:
        self._tasks.append(task)

    def begin_apart(self, call: Callable[[], T]) -> Callable[[], T]:
        """Hand a call to a worker, if there is one, and return what gives later tasks a result."""
        if not (begun := self._workers.begin(call)):
            return call
        self._tasks.append(begun)
        return lambda: call() if begun.exception() else begun.result()

    def search_apart(self, capture: CaptureFlaws) -> None:
        """Have a worker find a capture's flaws for later tasks, which otherwise do it."""
        is_long = capture.codes.size >= _FEWEST_SAMPLES_APART
        if is_long and (begun := self._workers.begin(replace(capture).searched)):
            self._tasks.append(begun)
            self.add(lambda: capture.adopt({} if begun.exception() else begun.result()))

    def clear(self) -> None:
        """Drop the remaining tasks, and the failure of any."""
        with self._lockstep.computing:
            self._tasks.clear()
            self._waiting_samples.clear()
            self._failure = None

    def make_room(self, samples: int) -> None:
        """Count a capture that tasks will keep in memory. If they keep too much, run them first."""
        if sum(self._waiting_samples.copy()) > _MOST_WAITING_SAMPLES:
            self.finish()
        self._waiting_samples.append(samples)
        self.add(self._waiting_samples.popleft)

    def finish(self) -> None:
        """Run the remaining tasks, or raise the error of one that failed.

        No task runs after a failure, so that no verdict is reached without the one that failed.
        """
        with self._lockstep.waiting():
            self._work(until=threading.Event())
        self._raise_failure()

    @contextmanager
    def working_during(self, duration_s: float) -> Iterator[None]:
        """Run tasks on another thread while the block waits for about `duration_s`.

        No new task starts once the block has ended.
        """
        has_ended = threading.Event()
        if self._tasks and duration_s >= _SHORTEST_USEFUL_WAIT_S:
            threading.Thread(target=self._work, args=(has_ended,), name="analysis").start()
        try:
            yield
        finally:
            has_ended.set()
        self._raise_failure()

    def _work(self, until: threading.Event) -> None:
        while True:
            with self._lockstep.deferring, self._lockstep.computing:
                if until.is_set() or self._failure or not self._tasks:
                    return
                task = self._tasks[0]
                if not isinstance(task, Future):
                    self._run_next(task)
                elif task.done():
                    self._tasks.popleft()
            if isinstance(task, Future):
                wait([task])

    def _run_next(self, task: Callable[[], object]) -> None:
        self._tasks.popleft()
        try:
            task()
        except Exception as error:
            self._failure = error

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure


@contextmanager
def fast_thread_switching() -> Iterator[None]:
    """Switch between threads often, so that analysis never keeps a port waiting for long."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)
