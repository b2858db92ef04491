"""Read a capture file."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from station.analysis.converter import Coding
from station.captures.model import Capture, Channel, EmptyCaptureError
from station.errors import InputError, suggest
from station.text import decode, read_bytes


def read_capture(
    path: Path,
    *,
    sample_rate_hz: float | None = None,
    bits: int | None = None,
    coding: Coding | None = None,
    channels: Sequence[str] = (),
) -> Capture:
    """Return the channels of a `.npy` file, or of a CSV file with an optional row of names."""
    data = read_bytes(path, 512 * 2**20)
    names: list[str] = []
    try:
        if data.startswith(b"\x93NUMPY"):
            rows = np.atleast_2d(np.load(io.BytesIO(data))).astype(float)
            rows = rows.T if len(rows) > rows.shape[1] > 0 else rows
        else:
            lines = decode(data).split()
            if lines and lines[0][0].isalpha():
                names = lines.pop(0).split(",")
            rows = np.array([line.split(",") for line in lines], dtype=float).T
    except ValueError as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    if not rows.size:
        raise EmptyCaptureError(f"{path} holds no samples. Capture it again.")
    found = dict(zip(names or [f"ch{i}" for i in range(len(rows))], rows, strict=False))
    for name in channels:
        if name not in found:
            raise InputError(f"{path} has no channel '{name}'. {suggest(name, found)}")
    if bits and not coding:
        coding = "unsigned" if rows.max() >= 2 ** (bits - 1) else "signed"
    chosen = tuple(Channel(name, found[name], None) for name in channels or found)
    return Capture(chosen, sample_rate_hz, bits, coding, ())
