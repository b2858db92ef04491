"""Writing users' files so that a failure leaves the old one whole."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import sleep

from station.errors import InputError, StationError

_STREAM_FOLDERS = (Path("/dev"), Path("/dev/fd"))
# Windows cannot rename a file that is open, as a new one is while a virus scanner reads it.
_RENAME_WAITS_S = (0.01, 0.03, 0.1, 0.3, 1.0) if sys.platform == "win32" else ()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    try:
        with (_appending if is_stream(path) else _renaming)(path) as partial:
            yield partial
    except BrokenPipeError:
        raise StationError(f"{path} was closed before all was written.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. "
            "Check its folder, and that no other program has it open."
        ) from None


def rename(source: Path, target: Path) -> None:
    """Put a file in the place of `target`, once no other program is in the way."""
    for wait_s in _RENAME_WAITS_S:
        with suppress(PermissionError):
            source.replace(target)
            return
        sleep(wait_s)
    source.replace(target)


def is_stream(path: Path) -> bool:
    # /dev/stdout can lead to a plain file, which a shell is appending to.
    is_special = path.exists() and not (path.is_file() or path.is_dir())
    return path.parent in _STREAM_FOLDERS or is_special


@contextmanager
def _renaming(path: Path) -> Iterator[Path]:
    target = path.resolve()
    if target.exists() and _is_database(target):
        raise InputError(f"{path} is a database, and was left as it is. Give another name.")
    partial = target.with_name(f".{os.getpid()}.{target.name}")
    partial.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield partial
        rename(partial, target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _appending(stream: Path) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield (partial := Path(folder, "partial"))
        with partial.open("rb") as source, stream.open("ab") as sink:
            shutil.copyfileobj(source, sink)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def _is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"
