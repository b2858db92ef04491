"""Run several sites in step on the instruments that they share.

Each site runs its steps on a thread of its own, as if it were alone. Whatever it needs of a shared
instrument, it asks for here. Nothing shared is touched until every site has asked for something or
has ended, so no stimulus changes under a capture, and sites that ask for the same get it at once.

Threads
-------
- The *serving* thread is the one that called `run`. It performs every request, and it alone gets
  signals. With one site there is no other: the job runs on it, and requests are plain calls.
- A *site* thread runs one board's steps, and talks to that site's own DAQ and instruments.
- An *analysis* thread (`analysis_queue`) runs a site's deferred tasks during that site's capture.
- A *worker* thread (`workers`) waits for another process. It takes no lock, and writes nothing.

Locks
-----
- `_changed` guards `_requests`, `_served` and `_sites`. It is never held while a request is
  performed, and `computing` is never taken while it is held.
- `computing` lets one site or analysis thread compute at a time. A site thread holds it always,
  except inside `waiting`. Any other thread holds it only while it runs a deferred task.
- `deferring` is taken before `computing`, and never by a thread that holds `computing` already.
  So a deferred task must not ask for the bench.

Who may write what
------------------
A request is performed only while every site waits in `together` or has ended. That barrier, and no
lock, protects what is shared.

| State | Written by |
|---|---|
| A shared `Connection`, `Rack.generator_error`, `SharedState.stimuli_applied` | Requests only |
| A site's own connections, and their `SharedState.writes` | That site, or a request of its own |
| `SharedState.settled` | Requests set it. Any site may clear it, which is always safe |
| `SharedState.unproven_sites`, `generator_faults` | Requests. A site adds or pops only itself |
| `SharedState.serials_by_uid` | Requests only |
| A run's measurements and traces | Its own site, under `computing` |

An analysis task may still be running during a request, so it must touch only its own site's run.
Once `run` has returned, the serving thread concludes and stores every run.
"""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any, TypeVar

T = TypeVar("T")

# On Windows, a signal cannot cut a wait short.
_POLL_S = 0.05


class Turn(IntEnum):
    """The kinds of request, in the order in which they are served."""

    VERIFY = auto()
    """The generator must be read back before anything changes it."""
    FURTHER_ACTION = auto()
    """A site that has switched something shared must get to its capture before that is undone."""
    SAME_STIMULUS = auto()
    COMMAND = auto()
    NEW_STIMULUS = auto()
    UNDO_ACTION = auto()
    ACTION = auto()
    NEXT_STEP = auto()


@dataclass
class _Request:
    perform: Callable[[], Any]
    sites: list[int] = field(default_factory=list)
    result: Future[Any] = field(default_factory=Future)


class Lockstep:
    """Runs a job for each site, and serves their requests for shared instruments in turn.

    Outside `run`, or with a single site, a request is simply performed.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._requests: dict[tuple[Turn, Hashable], _Request] = {}
        self._served: set[Hashable] = set()
        self._sites = 0
        self._thread = threading.local()
        self.computing = threading.RLock()
        """Lets one site compute at a time. At once, they would fight over the interpreter."""
        self.deferring = threading.Lock()
        """Held around `computing` for a deferred task, so a site waits for one of those at most."""

    @property
    def has_other_sites(self) -> bool:
        return self._sites > 1

    def together(self, turn: Turn, key: Hashable, perform: Callable[[], T]) -> T:
        """Have `perform` called once for all the sites that give an equal `key`.

        Each of them gets its result, or its exception.
        """
        if (site := getattr(self._thread, "site", None)) is None:
            return perform()
        with self._changed:
            request = self._requests.setdefault((turn, key), _Request(perform))
            request.sites.append(site)
            self._changed.notify()
        with self.waiting():
            result: T = request.result.result()
        return result

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Let other sites compute while this one waits for an instrument, or for time to pass."""
        if not getattr(self._thread, "computes", False):
            yield
            return
        self._thread.computes = False
        self.computing.release()
        try:
            yield
        finally:
            self.computing.acquire()
            self._thread.computes = True

    def run(self, jobs: Sequence[Callable[[], T]]) -> list[T]:
        """Run a job for each site. Requests are performed on this thread, which gets signals."""
        if len(jobs) < 2:
            return [job() for job in jobs]
        self._sites = len(jobs)
        with ThreadPoolExecutor(len(jobs), "site") as pool:
            results = [pool.submit(self._as_site, site, job) for site, job in enumerate(jobs)]
            while request := self._next_request():
                try:
                    request.result.set_result(request.perform())
                except BaseException as error:
                    request.result.set_exception(error)
        return [each.result() for each in results]

    def _as_site(self, site: int, job: Callable[[], T]) -> T:
        self._thread.site, self._thread.computes = site, True
        try:
            with self.computing:
                return job()
        finally:
            with self._changed:
                self._sites -= 1
                self._changed.notify()

    def _next_request(self) -> _Request | None:
        """Wait until no site is busy. Return what to do next, or None once all have ended."""
        with self._changed:
            while sum(len(each.sites) for each in self._requests.values()) < self._sites:
                self._changed.wait(_POLL_S)
            if not self._requests:
                return None
            turn, key = min(self._requests, key=self._rank)
            self._served.add(key)
            if turn == Turn.NEXT_STEP:
                self._served.clear()
            return self._requests.pop((turn, key))

    def _rank(self, request: tuple[Turn, Hashable]) -> tuple[Turn, bool, int, int]:
        """Return a request's place in the queue.

        Within a turn, a site that is behind or has a need of its own goes first, and so rejoins
        the rest.
        """
        (turn, key), sites = request, self._requests[request].sites
        return turn, key not in self._served, len(sites), min(sites)
