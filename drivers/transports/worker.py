"""A deadline for calls that have none of their own."""

import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Makes calls on a thread, and abandons one that takes too long along with that thread.

    The thread is a daemon, since the standard executors wait for theirs when the program ends.
    """

    def __init__(self) -> None:
        self._queues: tuple[SimpleQueue[Any], SimpleQueue[Any]] | None = None

    def call(self, timeout_s: float, function: Callable[[], T]) -> T:
        """Return what `function` returns, or raise TimeoutError."""
        if self._queues is None:
            self._queues = SimpleQueue(), SimpleQueue()
            threading.Thread(target=_work, args=self._queues, daemon=True).start()
        calls, outcomes = self._queues
        try:
            calls.put(function)
            result: T
            result, error = outcomes.get(timeout=timeout_s)
        except BaseException as interruption:
            self.stop()
            if isinstance(interruption, Empty):
                raise TimeoutError from None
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
