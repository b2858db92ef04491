"""A deadline for calls that have none of their own."""

import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")

_POLL_S = 0.05


class Worker:
    """Makes calls on a thread, and abandons one that takes too long along with that thread.

    The thread is a daemon, since the standard executors wait for theirs when the program ends.
    """

    def __init__(self) -> None:
        self._queues: tuple[SimpleQueue[Any], SimpleQueue[Any]] | None = None

    def call(self, timeout_s: float, function: Callable[[], T], check: Callable[[], None]) -> T:
        """Return what `function` returns, or raise TimeoutError, or what `check` raises."""
        if self._queues is None:
            self._queues = SimpleQueue(), SimpleQueue()
            threading.Thread(target=_work, args=self._queues, daemon=True).start()
        calls, outcomes = self._queues
        deadline = perf_counter() + timeout_s
        result: T
        try:
            calls.put(function)
            while (left_s := deadline - perf_counter()) > 0:
                with suppress(Empty):
                    result, error = outcomes.get(timeout=min(left_s, _POLL_S))
                    break
                check()
            else:
                raise TimeoutError
        except BaseException:
            self.stop()
            raise
        if error:
            raise error
        return result

    def stop(self) -> None:
        if self._queues:
            self._queues[0].put(None)
            self._queues = None


def _work(calls: SimpleQueue[Any], outcomes: SimpleQueue[Any]) -> None:
    while function := calls.get():
        try:
            outcomes.put((function(), None))
        except Exception as error:
            outcomes.put((None, error))
