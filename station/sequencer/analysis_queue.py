"""Analysis that is put off until the station has nothing to do but wait for samples."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

# During a shorter capture, analysis would only get in the way of the next commands.
_WORTH_IT_S = 0.05
# By default, analysis could keep the port from being read for 5 ms at a time.
_TURN_S = 0.0005


class AnalysisQueue:
    """Tasks run in order, one at a time."""

    def __init__(self) -> None:
        self._tasks: deque[Callable[[], None]] = deque()

    def add(self, task: Callable[[], None]) -> None:
        self._tasks.append(task)

    def finish(self) -> None:
        while self._tasks:
            # A task that fails stays, so that no verdict can be reached without it.
            self._tasks[0]()
            self._tasks.popleft()

    @contextmanager
    def worked_off_during(self, duration_s: float) -> Iterator[None]:
        if not self._tasks or duration_s < _WORTH_IT_S:
            yield
            return
        with ThreadPoolExecutor(1) as helper:
            work = helper.submit(self.finish)
            yield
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
