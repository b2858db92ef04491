"""Analysis that is put off until the station has nothing to do but wait for samples."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

# During a shorter capture, analysis would only get in the way of the next commands.
_WORTH_IT_S = 0.05
# By default, analysis could keep the port from being read for 5 ms at a time.
_TURN_S = 0.0005
# The captures that wait for their inspection take about 40 bytes a sample.
_MOST_WAITING_SAMPLES = 5_000_000


class AnalysisQueue:
    """Tasks run in order, one at a time, each while it holds `computing`."""

    def __init__(self, computing: AbstractContextManager[object]) -> None:
        self._computing = computing
        self._tasks: deque[Callable[[], object]] = deque()
        self._failure: Exception | None = None
        self._waiting_samples: deque[int] = deque()

    def add(self, task: Callable[[], object]) -> None:
        self._tasks.append(task)

    def make_room(self, samples: int) -> None:
        """Note a capture that tasks will hold, and work them off first if they hold too much."""
        if sum(self._waiting_samples.copy()) > _MOST_WAITING_SAMPLES:
            self.finish()
        self._waiting_samples.append(samples)
        self.add(self._waiting_samples.popleft)

    def finish(self) -> None:
        """Once a task has failed no other runs, so that no verdict can be reached without it."""
        self._work(until=threading.Event())
        self._raise_failure()

    @contextmanager
    def worked_off_during(self, duration_s: float) -> Iterator[None]:
        """Work while the block waits. A task that outlasts it does not hold up the test."""
        has_ended = threading.Event()
        if self._tasks and duration_s >= _WORTH_IT_S:
            threading.Thread(target=self._work, args=(has_ended,), name="analysis").start()
        try:
            yield
        finally:
            has_ended.set()
        self._raise_failure()

    def _work(self, until: threading.Event) -> None:
        while True:
            with self._computing:
                if until.is_set() or self._failure or not self._tasks:
                    return
                try:
                    self._tasks.popleft()()
                except Exception as error:
                    self._failure = error

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure


@contextmanager
def short_turns() -> Iterator[None]:
    """Have threads take turns often, so that analysis never keeps a port waiting for long."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)
