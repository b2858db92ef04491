"""Opening a station for the commands that drive one."""

from __future__ import annotations

import gc
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.output import tell
from station.errors import InputError

if TYPE_CHECKING:
    from station import Station
    from station.handoff import Handoff
    from station.sequencer.plan import Plan

_PROBLEM_POLL_S = 0.5


@contextmanager
def open_station(
    plan: Plan, db: str | None, allow_overdue: bool = False, trace: Path | None = None
) -> Iterator[Station]:
    """Yield an open station, which a signal stops."""
    from station import Station

    station = Station.from_plan(plan, db, allow_overdue=allow_overdue)
    with _tracing(trace), station.stop.on_signals(), _telling_problems(station.handoff), station:
        for serial in station.recovered:
            tell(f"The last test of {serial} never finished, and is now marked ABORTED.")
        if not gc.get_freeze_count():
            # Otherwise a full collection walks every module, which stalls some board for 0.1 s.
            gc.freeze()
        yield station


@contextmanager
def _telling_problems(handoff: Handoff) -> Iterator[None]:
    """Tell each problem as it arises, even while a scan is awaited, and at last what is left."""
    ended = threading.Event()

    def watch() -> None:
        told: list[str] = []
        is_last = False
        while not is_last:
            is_last = ended.wait(_PROBLEM_POLL_S)
            problems = handoff.problems()
            for problem in problems:
                if problem not in told:
                    tell(f"Warning: {problem}")
            told = problems

    watcher = threading.Thread(target=watch, name="problems", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


@contextmanager
def _tracing(path: Path | None) -> Iterator[None]:
    if path is None:
        yield
        return
    try:
        handler = logging.FileHandler(path, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Check its folder.") from None
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    loggers = [logging.getLogger(name) for name in ("drivers", "station")]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
            logger.setLevel(logging.NOTSET)
        handler.close()
