"""Analysis that is put off until the station has nothing to do but wait for samples."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager

# During a shorter capture, analysis would only get in the way of the next commands.
_WORTH_IT_S = 0.05
# By default, analysis could keep the port from being read for 5 ms at a time.
_TURN_S = 0.0005
# Each may hold a capture.
_MOST_WAITING = 64


class AnalysisQueue:
    """Tasks run in order, one at a time, each while it holds `computing`."""

    def __init__(self, computing: AbstractContextManager[object]) -> None:
        self._computing = computing
        self._tasks: deque[Callable[[], None]] = deque()
        self._failure: Exception | None = None

    def add(self, task: Callable[[], None]) -> None:
        self._tasks.append(task)
        if len(self._tasks) > _MOST_WAITING:
            self.finish()

    def finish(self, until: Callable[[], bool] = lambda: False) -> None:
        """Once a task has failed no other runs, so that no verdict can be reached without it."""
        while self._tasks and not (self._failure or until()):
            with self._computing:
                try:
                    if not until():
                        self._tasks.popleft()()
                except Exception as error:
                    self._failure = error
        if self._failure:
            raise self._failure

    @contextmanager
    def worked_off_during(self, duration_s: float) -> Iterator[None]:
        """Work while the block waits, and leave for later what does not fit."""
        if not self._tasks or duration_s < _WORTH_IT_S:
            yield
            return
        has_ended = threading.Event()
        with ThreadPoolExecutor(1) as helper:
            work = helper.submit(self.finish, has_ended.is_set)
            try:
                yield
            finally:
                has_ended.set()
        work.result()


@contextmanager
def short_turns() -> Iterator[None]:
    """Have threads take turns often, so that analysis never keeps a port waiting for long."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)
