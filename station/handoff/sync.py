"""Sync in the background, from where it last stopped."""

from time import perf_counter

from station.errors import StationError
from station.handoff.worker import Worker, runs_wait
from station.store import Store
from station.store.engines import DatabaseError
from station.store.outbox import read_progress, save_progress
from station.store.sync import Sync

_STALLED_AFTER_S = 60.0
# Even with nothing new to send, since the server may have been restored from a backup.
_ASK_EVERY_S = 60.0
# While a backlog is copied, the test keeps at least three quarters of the interpreter's time.
_REST_PER_WORK = 3


class SyncWorker(Worker):
    def __init__(self, store: Store, target: Store) -> None:
        super().__init__(f"the shared database {target.name}")
        self._sync = Sync(store, target)
        self._has_read_progress = False
        self._ask_again_at = 0.0
        self._skipped: list[str] = []
        self._busy_since: float | None = None

    def deliver(self) -> None:
        sync = self._sync
        if not self._has_read_progress:
            sync.progress = read_progress(sync.source, sync.target.name)
            self._has_read_progress = True
        if not sync.has_work() and perf_counter() < self._ask_again_at:
            return
        self.recount()
        before, self._busy_since = sync.progress, perf_counter()
        try:
            # Opened each time, so that a restart or an upgrade of the server is noticed.
            with sync.target:
                self._copy()
            self._ask_again_at = perf_counter() + _ASK_EVERY_S
        except DatabaseError as error:
            # Only the cause is shown, since the error's cure is to run `station sync` again.
            raise StationError(error.reason.rpartition("failed: ")[2]) from None
        finally:
            self._busy_since, self._skipped = None, list(sync.skipped.values())
            if sync.progress != before:
                save_progress(sync.source, sync.target.name, sync.progress)

    def _copy(self) -> None:
        started = perf_counter()
        for _ in self._sync.batches():
            self.failure = None
            if not self.is_closing:
                self.cancelled.wait(min(_REST_PER_WORK * (perf_counter() - started), 1.0))
            self.check_cancelled()
            self._busy_since = started = perf_counter()

    def count_waiting(self) -> int:
        return self._sync.runs_waiting()

    def problems(self) -> list[str]:
        problems, since = super().problems(), self._busy_since
        if not problems and since and perf_counter() - since > _STALLED_AFTER_S:
            waiting = runs_wait(self.runs_waiting)
            problems.append(f"{waiting} for {self.destination}, which has stopped answering.")
        if skipped := self._skipped:
            problems.append(
                f"{len(skipped)} damaged record(s) cannot be copied to {self.destination}, such "
                f"as {skipped[0]}. Tell an engineer: `station sync` names them all."
            )
        return problems
