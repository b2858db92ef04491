"""Read NumPy's `.npy` and `.npz` files. Pickles are never loaded: they can run code."""

import io
import math
import re
import zipfile
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from station.analysis.records import MIN_SAMPLES
from station.captures.axes import separate_axes
from station.captures.count_tables import as_counts
from station.captures.kept import SETUP_ARRAY, read_kept
from station.captures.model import Contents, Hints, Trace
from station.captures.size_limits import check_samples, parsing
from station.captures.units import stated_rate_hz
from station.errors import InputError

_PICKLE = (
    "it holds pickled Python objects, which are not safe to load. "
    "Save the samples as an array of numbers."
)


def read_npy(data: bytes, hints: Hints) -> Contents:
    with parsing(".npy"):
        array = _load(io.BytesIO(data), 0)
    if array is None:
        raise InputError(_PICKLE)
    return read_named_arrays({"": np.atleast_1d(array)}, hints, [], None)


def read_npz(data: bytes, hints: Hints) -> Contents:
    arrays: dict[str, NDArray[Any]] = {}
    pickles = []
    with parsing(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    array = _load(file, sum(loaded.size for loaded in arrays.values()))
                if array is None:
                    pickles.append(member.removesuffix(".npy"))
                else:
                    arrays[member.removesuffix(".npy")] = array
    if SETUP_ARRAY in arrays:
        return read_kept(arrays)
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind not in "USb"}
    settings = [f"{name}={array.item()}" for name, array in numeric.items() if array.size == 1]
    records = {name: array for name, array in numeric.items() if array.size != 1}
    if pickles and not records:
        raise InputError(_PICKLE)
    warnings = [f"'{name}' is a pickle, and is not loaded." for name in pickles]
    return read_named_arrays(records, hints, warnings, stated_rate_hz(settings))


def read_named_arrays(
    arrays: dict[str, NDArray[Any]],
    hints: Hints,
    warnings: list[str],
    rate_hz: float | None,
    radixes: dict[str, int] | None = None,
) -> Contents:
    """Return the channels in a file's arrays, less those that are settings or times.

    `radixes` gives, by name, how the arrays of a text were written.
    """
    longest = max((max(array.shape) for array in arrays.values()), default=0)
    traces, refusals = [], []
    for name, array in arrays.items():
        # Beside longer arrays, a short one is a list of settings.
        if max(array.shape) < min(MIN_SAMPLES, longest):
            warnings.append(f"'{name}' is too short to be a channel, and is left out.")
            continue
        try:
            found = _traces("" if re.fullmatch(r"arr_\d+", name) else name, array)
            traces += [replace(each, radix=radixes[name]) for each in found] if radixes else found
        except InputError as error:
            refusals.append(error)
            warnings.append(f"Left out: {error}")
    if refusals and not traces:
        raise refusals[0]
    if counted := as_counts(traces, hints, warnings):
        return Contents(counted, warnings)
    traces = [replace(trace, sample_rate_hz=rate_hz) for trace in traces]
    channels = separate_axes(traces, hints, warnings)[0]
    if len({channel.label.rpartition("/")[0] for channel in channels}) == 1:
        # The channels of a single 2-D array need no prefix.
        channels = [replace(c, label="") if "/" in c.label else c for c in channels]
    return Contents(channels, warnings)


def _load(file: IO[bytes], values_so_far: int) -> NDArray[Any] | None:
    """Return an array, or None for a pickle. Its size is checked before any memory is taken."""
    first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    check_samples(values_so_far + math.prod(shape) * len(dtype.names or " "))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _traces(name: str, array: NDArray[Any]) -> list[Trace]:
    if array.dtype.names:
        return [trace for field in array.dtype.names for trace in _traces(field, array[field])]
    called = f"'{name}'" if name else "the array"
    if not array.size:
        return []
    if array.dtype.kind in "Mm":
        return [Trace(name, (array - array.flat[0]).ravel() / np.timedelta64(1, "s"), "s")]
    if array.dtype.kind not in "iuf":
        raise InputError(f"{called} is of type {array.dtype}. Save the samples as real numbers.")
    rows = np.atleast_2d(array.squeeze())
    if rows.ndim > 2 or rows.shape[0] == rows.shape[1] > 1:
        raise InputError(
            f"{called} has the shape {array.shape}, which does not show the axis of time. "
            "Save one or two dimensions, with time the longer."
        )
    rows = np.ascontiguousarray(rows.T if len(rows) > rows.shape[1] else rows, dtype=float)
    if len(rows) == 1 or not name:
        return [Trace(name, row) for row in rows]
    return [Trace(f"{name}/{index}", row) for index, row in enumerate(rows)]
