"""Warning of a damaged database, without making the station slow to start."""

import threading
from contextlib import suppress
from typing import Any

from station.errors import StationError
from station.store import Store
from station.store.damage import check_pages, spot_check
from station.store.engines import DamageError

# A station that is started for one board is gone by then, and is spared reading gigabytes.
_FULL_CHECK_AFTER_S = 60.0


class DamageWatch:
    """Spot-checks the file at once. Every page of a large one is checked in the background."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._problems: list[str] = []
        self._stopped = threading.Event()
        self._driver: Any = None
        self._thread = threading.Thread(target=self._check_all, name="damage", daemon=True)

    def start(self) -> None:
        try:
            if not spot_check(self._store):
                self._thread.start()
        except DamageError as error:
            self._report(error)

    def stop(self) -> None:
        self._stopped.set()
        while self._thread.is_alive():
            if driver := self._driver:
                driver.interrupt()
            self._thread.join(0.05)

    def problems(self) -> list[str]:
        return self._problems

    def _check_all(self) -> None:
        if self._stopped.wait(_FULL_CHECK_AFTER_S):
            return
        with suppress(StationError):
            try:
                with self._store.reading() as connection:
                    self._driver = connection.connection.driver_connection
                    try:
                        check_pages(connection, self._store.name)
                    finally:
                        self._driver = None
            except DamageError as error:
                # An interrupted check takes the pages that it has not reached for lost.
                if not self._stopped.is_set():
                    self._report(error)

    def _report(self, error: DamageError) -> None:
        self._problems = [f"Tell an engineer that {error}"]
