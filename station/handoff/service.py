"""`Handoff`: starting and stopping the work that goes on beside the tests."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter

from station.config.handoff import HandoffSetup
from station.handoff.command import CommandWorker
from station.handoff.health import DamageWatch
from station.handoff.program import Program
from station.handoff.sync import SyncWorker
from station.handoff.worker import Worker, runs_wait
from station.store import Store
from station.store.engines import DamageError
from station.store.outbox import owed_by_fixture

_HURRIED_GRACE_S = 2.0
_CANCEL_WAIT_S = 1.0
_POLL_S = 0.05


class Handoff:
    """Hands stored runs to the fixture's command and shared database, and says what goes wrong.

    While the station is open, the thread that tests never waits for this or meets its errors.
    """

    def __init__(self, setup: HandoffSetup, fixture: Path) -> None:
        self._setup, self._fixture = setup, fixture.resolve()
        # Made now, so that a wrong address or a missing extra is refused before any test.
        self._target = Store(setup.sync_to, create=True) if setup.sync_to else None
        self._workers: list[Worker] = []
        self._damage: DamageWatch | None = None
        self._stranded: list[str] = []

    @contextmanager
    def running(self, store: Store, is_hurried: Callable[[], bool]) -> Iterator[None]:
        """Work on an open store's runs until the block ends, and for `timeout_s` at most after.

        The wait is cut short once `is_hurried`, as it is after Ctrl-C.
        """
        self._damage, is_interrupted = DamageWatch(store), False
        self._damage.start()
        try:
            self._start(store)
            yield
        except KeyboardInterrupt:
            is_interrupted = True
            raise
        finally:
            self._damage.stop()
            self._finish(lambda: is_interrupted or is_hurried())

    def wake(self) -> None:
        """Say that a run has been stored."""
        for worker in self._workers:
            worker.wake()

    def problems(self) -> list[str]:
        """Return what is wrong now, or what was left at the end. Any thread may ask, at no cost."""
        damage = self._damage.problems() if self._damage else []
        failures = [each for worker in self._workers for each in worker.problems()]
        return damage + failures + self._stranded

    def _start(self, store: Store) -> None:
        folder = Path(store.name).resolve().parent
        fixture = _name_from(folder, self._fixture)
        workers: list[Worker] = []
        if command := self._setup.command:
            store.hand_off_as = fixture
            program = Program(command, self._fixture.parent, self._setup.timeout_s)
            workers.append(CommandWorker(store, fixture, program))
        if self._target:
            workers.append(SyncWorker(store, self._target))
        with suppress(DamageError):
            self._stranded = [
                f"{runs_wait(count)} for the hand-off command of {name}, which is gone. "
                "Put that file or its command back, and start the station with it."
                for name, count in owed_by_fixture(store).items()
                if (not command if name == fixture else not (folder / name).exists())
            ]
        for worker in workers:
            worker.thread.start()
        self._workers = workers

    def _finish(self, is_hurried: Callable[[], bool]) -> None:
        started = perf_counter()

        def has_time() -> bool:
            waited_s = perf_counter() - started
            is_late = waited_s > _HURRIED_GRACE_S and is_hurried()
            return waited_s < self._setup.timeout_s and not is_late

        try:
            for worker in self._workers:
                worker.close()
            for worker in self._workers:
                while worker.thread.is_alive() and has_time():
                    worker.thread.join(_POLL_S)
        finally:
            for worker in self._workers:
                worker.cancelled.set()
            for worker in self._workers:
                worker.thread.join(_CANCEL_WAIT_S)
                worker.recount()


def _name_from(folder: Path, fixture: Path) -> str:
    """Name a fixture from the database's folder, so that the two can be moved together."""
    try:
        return Path(os.path.relpath(fixture, folder)).as_posix()
    except ValueError:  # They are on two drives.
        return fixture.as_posix()
