"""Analyse in other processes, since one interpreter cannot keep up with many sites.

A worker only saves time. Whatever it cannot do, the station then does itself, with the same result.
"""

import os
import pickle
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue
from subprocess import Popen
from typing import Self, TypeVar

from station.children import start_child

T = TypeVar("T")

# Reading a port is urgent, and analysis is not.
_NICENESS = 10
# Each takes 100 MB, and with more they would wait for the work that only the station can do.
_MOST_WORKERS = 4


def workers_for(sites: int) -> int:
    """One site's analysis fits into its own captures."""
    # In a frozen program, `sys.executable` is that program, and no Python.
    if sites == 1 or getattr(sys, "frozen", False):
        return 0
    return min(sites, os.cpu_count() or 1, _MOST_WORKERS)


class Workers:
    """Processes that run calls, while this is entered."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._children: list[Popen[bytes]] = []
        self._idle: SimpleQueue[Popen[bytes]] = SimpleQueue()
        self._callers: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        with suppress(OSError):
            for _ in range(self._count):
                self._children.append(child := start_child(__name__))
                self._idle.put(child)
        if self._children:
            self._callers = ThreadPoolExecutor(len(self._children), "worker")
        return self

    def __exit__(self, *_exception: object) -> None:
        for child in self._children:
            with suppress(OSError), child:
                child.kill()
        if self._callers:
            self._callers.shutdown()

    def begin(self, call: Callable[[], T]) -> Future[T] | None:
        """Return the call's result to come, or None if there are no workers."""
        return self._callers.submit(self._ask, call) if self._callers else None

    def _ask(self, call: Callable[[], T]) -> T:
        child = self._idle.get()
        assert child.stdin
        assert child.stdout
        try:
            # Each message is wrapped, so that one which cannot be read leaves the pipe in step.
            pickle.dump(pickle.dumps(call), child.stdin)
            child.stdin.flush()
            result: T = pickle.loads(pickle.load(child.stdout))
            return result
        finally:
            self._idle.put(child)


def _serve() -> None:
    requests, replies, sys.stdout = sys.stdin.buffer, sys.stdout.fileno(), sys.stderr
    if sys.platform != "win32":
        os.nice(_NICENESS)
    # This takes a second, which the first board is then spared.
    import_module("station.steps.catalog")

    with suppress(EOFError, OSError, pickle.UnpicklingError), os.fdopen(replies, "wb") as pipe:
        while True:
            request, reply = pickle.load(requests), b""
            # The station meets the same error when it makes the call itself, and reports it.
            with suppress(Exception):
                reply = pickle.dumps(pickle.loads(request)())
            pickle.dump(reply, pipe)
            pipe.flush()


if __name__ == "__main__":
    _serve()
