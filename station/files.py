"""Writing users' files so that a failure leaves the old one whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from station.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    # A device such as /dev/stdout is written to, not replaced.
    direct = path.exists() and not path.is_file()
    target = path.resolve()
    partial = path if direct else target.with_name(f".{os.getpid()}.{target.name}")
    try:
        if not direct and target.exists() and _is_database(target):
            raise InputError(f"{path} is a database, and was left as it is. Give another name.")
        partial.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        if not direct:
            partial.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. "
            "Check its folder, and that no other program has it open."
        ) from None
    finally:
        if not direct and partial.is_file():
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def _is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"
