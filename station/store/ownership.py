"""Lock files beside the database, which show which testing processes are still alive.

The system frees a lock however its process dies.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from station.errors import StationError


def take_lock(database: str, owner: str, *, wait: bool = False) -> BaseFileLock | None:
    """Return the lock of `owner`, now held, or None if a living process holds it."""
    path = f"{Path(database).resolve()}.{owner}.lock"
    # It stays empty. Another account must be able to take it, as after this one's crash.
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=wait)
    except Timeout:
        return None
    except OSError as error:
        raise StationError(
            f"the database {database} cannot be used: {error.strerror}. "
            f"Check that its folder and any {Path(path).name} are writable, and its disk not full."
        ) from None
    return lock


def give_up(lock: BaseFileLock) -> None:
    lock.release()
    with suppress(OSError):
        Path(lock.lock_file).unlink()


@contextmanager
def taking_turns(database: str) -> Iterator[None]:
    """Let one process at a time change the form of the file."""
    lock = take_lock(database, "upgrade", wait=True)
    try:
        yield
    finally:
        if lock:
            give_up(lock)


def has_died(database: str, owner: str) -> bool:
    """Return whether `owner` left its lock behind. Beside a copy of the file, nobody can tell."""
    with suppress(StationError):
        if owner in owners_with_locks(database) and (lock := take_lock(database, owner)):
            lock.release()
            return True
    return False


def owners_with_locks(database: str) -> set[str]:
    path = Path(database).resolve()
    return {
        file.suffixes[-2][1:]
        for file in path.parent.glob(f"*.{'[0-9a-f]' * 32}.lock")
        if file.name.startswith(f"{path.name}.")
    }
