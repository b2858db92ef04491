"""Opening a station for the commands that drive one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from station.cli.output import tell
from station.errors import InputError

if TYPE_CHECKING:
    from station.sequencer.plan import Plan
    from station.sequencer.station import Station
    from station.store import Store


def read_plan(
    sequence: Path,
    fixture: Path,
    limits: Path | None = None,
    golden: bool = False,
    stop_on_failure: bool = False,
) -> Plan:
    from dataclasses import replace

    from station.config.model import read_document
    from station.sequencer.plan import load_plan

    plan = load_plan(
        read_document(sequence),
        read_document(fixture),
        limits=read_document(limits) if limits else None,
        purpose="golden" if golden else "production",
    )
    return replace(plan, stop_on_failure=True) if stop_on_failure else plan


@contextmanager
def open_station(
    plan: Plan, allow_overdue: bool = False, trace: Path | None = None
) -> Iterator[Station]:
    from station.sequencer.station import Station
    from station.sequencer.stop import Stop

    stop = Stop()
    with (
        _tracing(trace),
        stop.on_signals(),
        Station(plan, stop, allow_overdue=allow_overdue) as station,
    ):
        yield station


@contextmanager
def open_store_for_testing(db: str) -> Iterator[Store]:
    from station.store import Store

    store = Store(db, create=True)
    if store.is_shared:
        raise InputError(
            "A station tests on its own file, so that no fault of the network can stop it. "
            "Give --db a file, and copy its runs with `station sync`."
        )
    with store:
        for serial in store.recover():
            tell(f"The last test of {serial} never finished, and is now marked ABORTED.")
        yield store


@contextmanager
def _tracing(path: Path | None) -> Iterator[None]:
    import logging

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
