"""The files of `station run --keep-captures`: an `.npz` of raw codes, and how they were taken."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.captures.model import MAX_BITS, Capture, Contents, Trace
from station.captures.setup import Setup
from station.errors import InputError

SETUP_ARRAY = "station_setup"
"""The array that holds a `Setup` as JSON, and so marks a file as one of these."""


@dataclass(frozen=True)
class KeptCapture(Capture):
    setup: Setup


def setup_of(capture: Capture) -> Setup:
    return capture.setup if isinstance(capture, KeptCapture) else Setup()


def write_kept(path: Path, codes: NDArray[Any], setup: Setup) -> None:
    """Write channels × samples of codes. They are not compressed, which would take too long."""
    narrow = codes.astype(np.int16)
    arrays: dict[str, Any] = {
        "codes": narrow if np.array_equal(narrow, codes) else codes,
        SETUP_ARRAY: json.dumps(asdict(setup), default=float),
    }
    np.savez(path, **arrays)


def read_kept(arrays: dict[str, NDArray[Any]]) -> Contents:
    # Importing pydantic takes longer than reading most files.
    from pydantic import TypeAdapter, ValidationError

    damaged = InputError(f"its '{SETUP_ARRAY}' is damaged. Save its codes as a file of their own.")
    try:
        setup = TypeAdapter(Setup).validate_json(str(arrays[SETUP_ARRAY]))
    except ValidationError:
        raise damaged from None
    codes, converter = np.atleast_2d(arrays.get("codes", [])), setup.converter
    if not (converter and 0 < converter.bits <= MAX_BITS and (setup.sample_rate_hz or 0) > 0):
        raise damaged
    if codes.ndim > 2 or codes.dtype.kind not in "iuf":
        raise InputError("its 'codes' are not channels × samples of numbers. Keep them again.")
    # A capture that the run refused may have the wrong shape, or impossible codes.
    names = setup.channels if len(setup.channels) == len(codes) else [""] * len(codes)
    traces = [
        Trace(name, row.astype(float), sample_rate_hz=setup.sample_rate_hz)
        for name, row in zip(names, codes, strict=True)
    ]
    if ((codes < converter.min_code) | (codes > converter.max_code)).any():
        warning = f"Some codes do not fit the board's {converter.bits} {converter.coding} bits."
        return Contents(traces, [warning], setup=setup)
    return Contents(traces, converter=converter, setup=setup)
