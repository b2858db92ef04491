"""Raw files of LTspice, QSPICE and ngspice: binary or ASCII, of one run, stepped or appended."""

import codecs
import re
from pathlib import Path

import numpy as np

from station.analysis.records import Floats
from station.errors import InputError
from station.text import decode, normalise_newlines, read_bytes

_MAX_BYTES = 2**31
_HEAD_BYTES = 64
_HEADER_BYTES = 4096
_POINTS = re.compile(r"^No\. (?:Points|Variables):", re.MULTILINE)
_DATA_START = re.compile(r"^(Binary|Values):[ \t]*\r*\n", re.MULTILINE)
_FIELD = re.compile(r"^([A-Z][\w. ]+):[ \t]*(.*?)\s*$", re.MULTILINE)
_VARIABLE = re.compile(r"^(?:Variables:)?[ \t]+\d+[ \t]+(\S+)", re.MULTILINE)

Plot = dict[str, Floats]
"""One run's traces, by name in lower case, such as v(out). The time or the sweep comes first."""


def is_raw(path: Path) -> bool:
    """Return whether a file holds a simulator's output, by its header and not by its name."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEADER_BYTES)
    except OSError:
        return False
    # A netlist's first line is free text, so it may start with `Title:` too.
    text = normalise_newlines(head.replace(b"\0", b"").decode("latin-1"))
    return _has_title(head) and bool(_POINTS.search(text))


def read_raw(path: Path) -> list[Plot]:
    """Return every run in the file, other than those of complex analyses such as .ac."""
    data = read_bytes(path, _MAX_BYTES)
    if not _has_title(data):
        raise InputError(f"{path} is not a .raw file of LTspice, QSPICE or ngspice.")
    wide = data.removeprefix(codecs.BOM_UTF16_LE)[1:2] == b"\0"
    encoding = "utf-16-le" if wide else "latin-1"
    if "\nBinary:".encode(encoding) not in data:
        data, encoding = normalise_newlines(decode(data)).encode("latin-1", "replace"), "latin-1"
    plots, start = [], 0
    try:
        while (start := data.find("Title:".encode(encoding), start)) >= 0:
            found, start = _read_plots(data, start, encoding)
            plots += found
    except ValueError as error:
        raise InputError(
            f"{path} is damaged or cut short: {error}. Run the simulation again, to its end."
        ) from None
    return plots


def _has_title(data: bytes) -> bool:
    return decode(data[:_HEAD_BYTES]).lstrip().startswith("Title:")


def _read_plots(data: bytes, start: int, encoding: str) -> tuple[list[Plot], int]:
    """Return the runs under the header at `start`, and where their data ends."""
    header, binary, start = _header(data, start, encoding)
    fields, names = dict(_FIELD.findall(header)), _VARIABLE.findall(header)
    if not (names and fields.get("No. Points", "").isdigit()):
        raise ValueError("its header lacks the variables or the number of points")
    points, flags = int(fields["No. Points"]), fields.get("Flags", "").lower().split()
    if binary:
        # Unless told otherwise, LTspice keeps all but the time in single precision.
        ltspice = "Offset" in fields or "ltspice" in fields.get("Command", "").lower()
        single = ltspice and "double" not in flags
        kinds = ["<f8"] + ["<f4" if single else "<f8"] * (len(names) - 1)
        kinds = ["<c16"] * len(names) if "complex" in flags else kinds
        end = start + points * sum(np.dtype(kind).itemsize for kind in kinds)
        if end > len(data):
            raise ValueError(f"it has fewer than the {points} points that its header promises")
        # Fast access stores trace after trace, and not point after point.
        shape = (points,) if "fastaccess" in flags else ()
        layout = np.dtype([(str(i), kind, shape) for i, kind in enumerate(kinds)])
        table = np.frombuffer(memoryview(data)[start:end], layout)
        columns = [table[str(i)].ravel() for i in range(len(names))]
    else:
        end = following if (following := data.find(b"Title:", start)) >= 0 else len(data)
        words = [] if "complex" in flags else data[start:end].split()
        if "complex" not in flags and len(words) != points * (len(names) + 1):
            raise ValueError(f"it does not have the {points} points that its header promises")
        columns = list(np.array(list(map(float, words))).reshape(-1, len(names) + 1).T[1:])
    if "complex" in flags or not points:
        return [], end
    traces = {name.lower(): c.astype(float) for name, c in zip(names, columns, strict=True)}
    return _runs(traces), end


def _header(data: bytes, start: int, encoding: str) -> tuple[str, bool, int]:
    """Return the header's text, whether binary data follows, and where that starts."""
    size = _HEADER_BYTES
    while True:
        text = data[start : start + size].decode(encoding, errors="replace")
        if match := _DATA_START.search(text):
            length = len(text[: match.end()].encode(encoding))
            return text[: match.start()], match[1] == "Binary", start + length
        if start + size >= len(data):
            raise ValueError("its header has no end")
        size *= 4


def _runs(traces: Plot) -> list[Plot]:
    if "time" not in traces:
        return [traces]
    # LTspice marks compressed points by the sign of their time, and restarts it at each .step.
    traces["time"] = np.abs(traces["time"])
    time = traces["time"]
    starts = np.flatnonzero(time[1:] < time[:-1] / 2) + 1
    return [
        dict(zip(traces, pieces, strict=True))
        for pieces in zip(*(np.split(values, starts) for values in traces.values()), strict=True)
    ]
