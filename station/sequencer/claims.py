"""Keeping two stations on one computer off the same instrument."""

import hashlib
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

from drivers import Transport
from station.errors import StationError


def claim(links: Iterable[Transport]) -> ExitStack:
    """Lock each link's address until the result closes, or raise `StationError`."""
    with ExitStack() as claims:
        for address, link in {each.address.upper(): each for each in links}.items():
            digest = hashlib.sha256(address.encode()).hexdigest()[:16]
            path = Path(tempfile.gettempdir(), f"adc-station-{digest}.lock")
            try:
                claims.enter_context(FileLock(path, timeout=0, mode=0o666, thread_local=False))
            except (Timeout, PermissionError):
                raise StationError(
                    f"{link} is in use by another station on this computer. Stop that one."
                ) from None
        return claims.pop_all()
