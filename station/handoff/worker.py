"""A thread that delivers what is owed, and tries again after a failure."""

import logging
import threading
from abc import ABC, abstractmethod
from contextlib import suppress

from station.errors import InputError, StationError

_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 60.0
# Another process may add a run or a note to the file, and cannot wake this one.
_IDLE_POLL_S = 5.0

_log = logging.getLogger(__name__)


class CancelledError(Exception):
    """The station is closing, and waits no longer."""


class Worker(ABC):
    """Delivers to one destination. Any thread may ask for its `problems`, with no lock."""

    def __init__(self, destination: str) -> None:
        self.destination = destination
        self.cancelled = threading.Event()
        self.is_closing = False
        self.failure: str | None = None
        self.runs_waiting = 0
        self._woken = threading.Event()
        # A server that never answers must not keep the program from ending.
        self.thread = threading.Thread(target=self._work, name=destination, daemon=True)

    @abstractmethod
    def deliver(self) -> None:
        """Deliver all that is owed, or raise `StationError`."""

    @abstractmethod
    def count_waiting(self) -> int: ...

    def wake(self) -> None:
        self._woken.set()

    def close(self) -> None:
        """Ask for one last attempt, after which the thread ends."""
        self.is_closing = True
        self.wake()

    def problems(self) -> list[str]:
        failure, waiting = self.failure, self.runs_waiting
        if not (failure or (waiting and self.cancelled.is_set())):
            return []
        when = "when the station next starts" if self.cancelled.is_set() else "by itself"
        what = f"{runs_wait(waiting)} for" if waiting else "Nothing can be sent to"
        why = f": {failure.rstrip('.')}" if failure else ""
        return [f"{what} {self.destination}{why}. It is tried again {when}."]

    def recount(self) -> None:
        with suppress(StationError):
            self.runs_waiting = self.count_waiting()

    def _work(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            self._woken.clear()
            is_last = self.is_closing
            try:
                failure = self._attempt()
            except CancelledError:
                return
            self.recount()
            self.failure = failure
            if is_last:
                return
            self._woken.wait(retry_s if failure else _IDLE_POLL_S)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S) if failure else _FIRST_RETRY_S

    def _attempt(self) -> str | None:
        """Return why delivery failed, if it did."""
        try:
            self.check_cancelled()
            self.deliver()
        except CancelledError:
            raise
        except (StationError, InputError) as error:
            return str(error)
        except Exception as error:
            # A thread that died would stop the hand-off without a word.
            _log.debug("Delivery to %s failed", self.destination, exc_info=True)
            return f"{type(error).__name__}: {error}".partition("\n")[0]
        return None

    def check_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError


def runs_wait(count: int) -> str:
    return "1 run waits" if count == 1 else f"{count} runs wait"
