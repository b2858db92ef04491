"""Keep two stations on one computer off the same instrument, whichever accounts they run in.

The system ends a claim with its process, so a crash leaves none behind.
"""

import ctypes
import hashlib
import os
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from drivers import Transport
from station.errors import StationError

# Not the temporary folder that Python picks, which can be each account's own.
_LOCK_FOLDER = Path("/tmp")
_ERROR_ACCESS_DENIED, _ERROR_ALREADY_EXISTS = 5, 183


def claim(links: Iterable[Transport]) -> ExitStack:
    """Lock each link's address until the result closes, or raise `StationError`."""
    with ExitStack() as claims:
        for address, link in {each.address.upper(): each for each in links}.items():
            name = f"adc-station-{hashlib.sha256(address.encode()).hexdigest()[:16]}"
            try:
                is_ours = _take(name, claims)
            except OSError as error:
                raise StationError(
                    f"{link} could not be locked against other stations ({error}). "
                    "Give this account access to that, or have it removed."
                ) from None
            if not is_ours:
                raise StationError(
                    f"{link} is in use by another station on this computer. Stop that one."
                )
        return claims.pop_all()


if sys.platform == "win32":

    def _take(name: str, claims: ExitStack) -> bool:
        """Make a mutex that every session sees. It exists for as long as we hold its handle."""
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateMutexW.restype = ctypes.c_void_p
        ctypes.set_last_error(0)
        handle = kernel.CreateMutexW(None, False, f"Global\\{name}")
        error = ctypes.get_last_error()
        if handle:
            claims.callback(kernel.CloseHandle, ctypes.c_void_p(handle))
            return error != _ERROR_ALREADY_EXISTS
        # One account may not open another's mutex, which shows just as well that it exists.
        if error == _ERROR_ACCESS_DENIED:
            return False
        raise ctypes.WinError(error)

else:
    import fcntl

    def _take(name: str, claims: ExitStack) -> bool:
        """Lock a file that every account can read, which is all that `flock` needs."""
        path, flags = _LOCK_FOLDER / f"{name}.lock", os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
        try:
            claims.callback(os.close, descriptor := os.open(path, flags | os.O_CREAT | os.O_EXCL))
            os.fchmod(descriptor, 0o644)
        except FileExistsError:
            # Linux's fs.protected_regular refuses O_CREAT on another account's file in /tmp.
            claims.callback(os.close, descriptor := os.open(path, flags))
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True
