"""Guards for unpacking and parsing: a file that is too large or damaged gives an `InputError`."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

from station.errors import InputError

MAX_BYTES = 512 * 2**20
MAX_SAMPLES = 64_000_000
_BLOCK_BYTES = 2**20


def _check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"unpacked, it is larger than the limit of {MAX_BYTES / 2**20:g} MiB. "
            "Save a shorter capture."
        )


def check_samples(count: int) -> None:
    if count > MAX_SAMPLES:
        raise InputError(
            f"it holds more than the limit of {MAX_SAMPLES:,} values. "
            "Save a shorter capture, or fewer channels."
        )


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # None of the libraries documents what it raises.
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"this {kind} file is damaged or cut short ({reason}). Save or copy it again."
        ) from None


def gunzip(data: bytes) -> bytes:
    # The size in the trailer wraps at 4 GiB and covers only the last member, so count instead,
    # keeping nothing until the size is known to be safe.
    with parsing("gzip"), gzip.open(io.BytesIO(data)) as file:
        size = 0
        while block := file.read(_BLOCK_BYTES):
            size += len(block)
            _check_bytes(size)
        file.seek(0)
        return file.read(size)


def zip_members(data: bytes) -> list[str]:
    """Return the names in a zip archive. `zipfile` never unpacks more than the sizes checked."""
    with parsing("zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()))
        return archive.namelist()
