"""Read WAV files. Integer samples are returned as the codes that the file holds."""

import io
import struct
import warnings

import numpy as np

from station.analysis.converter import Converter
from station.captures.model import Contents, Trace
from station.captures.size_limits import check_samples, parsing
from station.errors import InputError

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


def read_wav(data: bytes) -> Contents:
    # Importing scipy.io takes longer than reading most files.
    from scipy.io import wavfile

    with parsing("WAV"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bits, word_bytes = _sample_format(data)
        check_samples(len(data) // word_bytes)
        rate_hz, frames = wavfile.read(io.BytesIO(data))
    notes = []
    if any("EOF" in str(warning.message) for warning in caught):
        notes.append("The file is shorter than its header says: the recording was cut off.")
    converter = None
    if frames.dtype.kind != "f":
        # SciPy puts the code at the top of the smallest integer that holds it.
        frames = frames >> max(8 * frames.itemsize - bits, 0)
        converter = Converter(bits, "unsigned" if frames.dtype.kind == "u" else "signed")
    rows = np.ascontiguousarray(np.atleast_2d(frames.T), dtype=float)
    unit = None if converter else "FS"
    return Contents(
        [Trace("", row, unit, float(rate_hz) or None) for row in rows], notes, converter
    )


def _sample_format(data: bytes) -> tuple[int, int]:
    """Return the valid bits and the bytes of a sample, which SciPy does not report."""
    order = ">" if data.startswith(b"RIFX") else "<"
    offset = 12
    while data[offset : offset + 4] != b"fmt ":
        (size,) = struct.unpack_from(f"{order}I", data, offset + 4)
        offset += 8 + size + size % 2
    encoding, bits = struct.unpack_from(f"{order}H12xH", data, offset + 8)
    valid_bits = 0
    if encoding == _EXTENSIBLE:
        valid_bits, encoding = struct.unpack_from(f"{order}H4xI", data, offset + 26)
    if encoding not in (_PCM, _FLOAT):
        raise InputError("this WAV file is compressed. Save it as PCM or floating point.")
    return min(valid_bits or bits, bits), (bits + 7) // 8
