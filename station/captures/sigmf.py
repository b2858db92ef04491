"""Read a SigMF recording: raw words in one file, which JSON in a file beside it describes."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from station.captures.model import Contents, Trace
from station.captures.raw_words import WordFormat
from station.captures.size_limits import MAX_BYTES, check_samples, parsing
from station.errors import InputError
from station.text import decode, read_bytes

_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_METADATA = re.compile(rb'\W*\{.*?"core:datatype"', re.S)
_SNIFF_BYTES = 2**16
_DATATYPE = re.compile(r"([rc])((?:f32|f64|[iu](?:8|16|32))(?:_[lb]e)?)")
# The specification's own limit.
_MAX_CHANNELS = 1000


def is_sigmf(path: Path, data: bytes) -> bool:
    return path.suffix in (_META, _DATA, _ARCHIVE) or bool(_METADATA.match(data, 0, _SNIFF_BYTES))


def read_sigmf(path: Path, data: bytes) -> Contents:
    """Read the recording that `path` is either file of. Each capture segment is a record."""
    if path.suffix == _ARCHIVE:
        raise InputError(f"this is a SigMF archive. Unpack it with tar, and give its {_META} file.")
    is_data = path.suffix == _DATA
    with parsing("SigMF"):
        meta = json.loads(decode(_beside(path.with_suffix(_META)) if is_data else data))
        facts = meta["global"]
        if not is_data:
            name = Path(facts.get("core:dataset") or path.with_suffix(_DATA)).name
            data = _beside(path.with_name(name))
        word, names = _word_and_names(facts)
        rate_hz = float(facts.get("core:sample_rate", 0))
        frame_bytes = len(names) * word.bits // 8
        segments = _segments(data, meta, frame_bytes)
    check_samples(len(data) * 8 // word.bits)
    warnings = []
    if spare := len(segments[-1]) % frame_bytes:
        warnings.append(f"The last {spare} bytes do not fill a sample: the recording was cut off.")
        segments[-1] = segments[-1][:-spare]
    starts = np.cumsum([len(each) // frame_bytes for each in segments if each])[:-1]
    rows = word.decode(b"".join(segments)).reshape(-1, len(names)).T.copy()
    known_hz = rate_hz if 0 < rate_hz < math.inf else None
    traces = [
        Trace(name, row, sample_rate_hz=known_hz, record_starts=tuple(starts.tolist()))
        for name, row in zip(names, rows, strict=True)
    ]
    return Contents(traces, warnings)


def _beside(path: Path) -> bytes:
    if not path.exists():
        raise InputError(f"a SigMF recording is two files. Put {path.name} beside this one.")
    return read_bytes(path, MAX_BYTES)


def _word_and_names(facts: dict[str, Any]) -> tuple[WordFormat, list[str]]:
    """Return the format of a word, and the name of each word of one instant."""
    datatype, count = facts["core:datatype"], facts.get("core:num_channels", 1)
    if not (match := _DATATYPE.fullmatch(datatype)):
        raise InputError(
            f"'{datatype[:40]}' is not a SigMF datatype, such as ri16_le or cf32_le. Correct it."
        )
    if count not in range(1, _MAX_CHANNELS + 1):
        raise InputError(f"core:num_channels must be from 1 to {_MAX_CHANNELS}. Correct it.")
    names = [f"ch{index}" for index in range(count)]
    if match[1] == "c":
        names = [f"{name}_{part}" if count > 1 else part for name in names for part in "IQ"]
    return WordFormat.parse(match[2]), names


def _segments(data: bytes, meta: dict[str, Any], frame_bytes: int) -> list[bytes]:
    """Return the bytes of each segment's samples, without any headers and trailer."""
    facts, captures = meta["global"], meta.get("captures") or [{}]
    data = data[: max(len(data) - facts.get("core:trailing_bytes", 0), 0)]
    # A recording that is split over files counts its samples from the start of the first.
    starts = [each["core:sample_start"] - facts.get("core:offset", 0) for each in captures[1:]]
    segments, end = [], 0
    for capture, start, stop in zip(captures, [0, *starts], [*starts, None], strict=True):
        first = end + capture.get("core:header_bytes", 0)
        end = len(data) if stop is None else first + (stop - start) * frame_bytes
        if not 0 <= first <= end <= len(data):
            raise InputError("the SigMF captures do not fit the data file. Copy both files again.")
        segments.append(data[first:end])
    return segments
