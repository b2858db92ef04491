"""Read JSON and MATLAB files, whose arrays may lie anywhere among objects, structs and lists."""

import io
import json
import math
import re
import struct
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.captures.arrays import read_named_arrays
from station.captures.cells import MARKED_HEX
from station.captures.model import Contents, Hints
from station.captures.radix import parse_number
from station.captures.size_limits import check_samples, parsing
from station.captures.units import stated_rate_hz
from station.errors import InputError

_MAX_DEPTH = 12
_Path = tuple[str, ...]


def is_matlab(data: bytes) -> bool:
    if data.startswith(b"MATLAB ") and data[126:128] in (b"IM", b"MI"):
        return True
    # Version 4, which oscilloscopes still write, has no mark but the header of its first matrix.
    if len(data) < 22:
        return False
    kind, _, _, is_complex, name_bytes = struct.unpack_from("<5I", data)
    name = data[20 : 20 + min(name_bytes, 100)]
    return kind < 53 and is_complex < 2 and re.fullmatch(rb"[A-Za-z]\w*\0+", name) is not None


def read_matlab(data: bytes, hints: Hints) -> Contents:
    # Importing scipy.io takes longer than reading most files.
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(
            "MATLAB's version 7.3 is not read. Save it again with save(name, '-v7'), or as CSV."
        )
    with parsing("MATLAB"), warnings.catch_warnings(action="ignore"):
        # SciPy takes an open file, though its type hints ask for a name.
        file: Any = io.BytesIO(data)
        # SciPy cannot list a file with one of MATLAB's objects in it, but can load the rest.
        with suppress(TypeError):
            sizes = [math.prod(shape) for _, shape, _ in whosmat(file)]
            check_samples(sum(sizes))
        variables = loadmat(file, simplify_cells=True)
    contents = _read_tree({k: v for k, v in variables.items() if not k.startswith("__")}, hints)
    if "__function_workspace__" in variables:
        objects = "objects, such as a table or a timeseries, which only MATLAB can read"
        if not contents.traces:
            raise InputError(f"it holds {objects}. Save the samples as a plain array.")
        contents.warnings.append(f"Left out: {objects}.")
    return contents


def read_json(text: str, hints: Hints) -> Contents | None:
    """Return the arrays in a JSON document, or None if the text is not one."""
    if not re.match(r"\s*[\[{]", text):
        return None
    check_samples(text.count(","))
    try:
        tree = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        return None
    contents = _read_tree(tree, hints)
    if not contents.traces and tree and not re.search(r"\[\s*\]", text):
        raise InputError("no table of numbers was found. Save the samples as a JSON array.")
    if len(re.findall('"0[xX]', text)) >= sum(len(trace.samples) for trace in contents.traces):
        return replace(contents, traces=[replace(trace, radix=16) for trace in contents.traces])
    return contents


def _read_tree(tree: Any, hints: Hints) -> Contents:
    leaves = dict(_leaves(tree, ()))
    notes = [f"{path[-1]}={leaf}" for path, leaf in leaves.items() if path and not np.ndim(leaf)]
    found = {path: leaf for path, leaf in leaves.items() if np.ndim(leaf)}
    check_samples(sum(array.size for array in found.values()))
    # An array goes by its own name, unless another has the same.
    uses = Counter(path[-1:] for path in found)
    arrays = {"/".join(p if uses[p[-1:]] > 1 else p[-1:]): array for p, array in found.items()}
    return read_named_arrays(arrays, hints, [], stated_rate_hz(notes))


def _leaves(node: Any, path: _Path) -> Iterator[tuple[_Path, Any]]:
    """Yield each array of real numbers and each scalar, with the keys that lead to it."""
    if len(path) > _MAX_DEPTH:
        return
    if isinstance(node, np.ndarray) and node.dtype.kind == "O":
        node = node.tolist()
    # pandas writes a column as an object with a key for each row.
    if isinstance(node, dict) and len(node) > 1 and list(node) == list(map(str, range(len(node)))):
        node = list(node.values())
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _leaves(value, (*path, key))
    elif isinstance(node, list):
        yield from _list_leaves(node, path)
    elif isinstance(node, np.ndarray):
        if node.dtype.kind == "c":
            yield (*path[:-1], f"{path[-1]}_real"), node.real
            yield (*path[:-1], f"{path[-1]}_imag"), node.imag
        elif node.dtype.kind in "iuf":
            yield path, node
    elif isinstance(node, int | float | str | np.number):
        yield path, node


def _list_leaves(items: list[Any], path: _Path) -> Iterator[tuple[_Path, Any]]:
    if not items:
        return
    if all(isinstance(item, dict) for item in items):
        names = [item.get("name") or item.get("label") or item.get("channel") for item in items]
        is_named = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
        if is_named:
            for name, item in zip(names, items, strict=True):
                leaves = list(_leaves(item, (*path, name)))
                is_alone = sum(np.ndim(leaf) > 0 for _, leaf in leaves) == 1
                for key, leaf in leaves:
                    yield (*path, name) if is_alone and np.ndim(leaf) else key, leaf
        else:
            # Each object is a row of a table.
            for column in items[0]:
                yield from _leaves([item.get(column) for item in items], (*path, column))
    elif not isinstance(items[0], list | dict | np.ndarray):
        if (array := _numbers(items, path)) is not None:
            yield path, array
    elif (table := _table(items, path)) is not None:
        yield path, table
    else:
        for index, item in enumerate(items):
            yield from _leaves(item, (*path, f"{path[-1] if path else 'ch'}{index}"))


def _table(rows: list[Any], path: _Path) -> NDArray[Any] | None:
    """Return lists of one length as a 2-D array, or None if they are not."""
    if not all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows):
        return None
    array = _numbers([item for row in rows for item in row], path)
    return None if array is None else array.reshape(len(rows), -1)


def _numbers(items: list[Any], path: _Path) -> NDArray[Any] | None:
    """Return a list as an array, or None if it is mostly not numbers."""
    values = [item if type(item) is float else _number(item) for item in items]
    gaps = values.count(None)
    if gaps >= len(values) / 2:
        return None
    if gaps:
        index = values.index(None)
        raise InputError(
            f"value {index + 1} of {'/'.join(path) or 'the array'} is not a number, so the "
            "samples have a gap there. Correct it, or keep only those before or after it."
        )
    return np.array(values, dtype=float)


def _number(item: Any) -> float | None:
    if isinstance(item, str):
        return parse_number(16 if MARKED_HEX.fullmatch(item) else 10, item)
    is_real = isinstance(item, int | float | np.integer | np.floating)
    return float(item) if is_real and not isinstance(item, bool) else None
