"""Read binary words with no header, in the format that the user gives."""

import re
from dataclasses import dataclass, replace

import numpy as np

from station.analysis.flaws.prediction import MIN_SAMPLES, unpredicted_rms
from station.analysis.records import Floats
from station.captures.model import Contents, Trace
from station.captures.size_limits import check_samples
from station.errors import InputError

_FORMAT = re.compile(r"(u|uint|i|s|int|f|float)(8|16|24|32|64)[_-]?(le|be)?", re.I)
_PROBE_BYTES = 3 * 2**14


@dataclass(frozen=True)
class WordFormat:
    kind: str
    bits: int
    is_big_endian: bool

    @classmethod
    def parse(cls, text: str) -> "WordFormat":
        if match := _FORMAT.fullmatch(text):
            kind, bits = match[1][0].lower().replace("s", "i"), int(match[2])
            if bits >= 32 if kind == "f" else bits <= 32:
                return cls(kind, bits, (match[3] or "").lower() == "be")
        raise InputError(
            f"--word '{text}' is not a word's format. Give u or i with 8, 16, 24 or 32 bits, or "
            "f32 or f64, and then le or be for the byte order: for example, i16le."
        )

    def __str__(self) -> str:
        return f"{self.kind}{self.bits}{'be' if self.is_big_endian else 'le'}"

    def decode(self, data: bytes) -> Floats:
        size, order = self.bits // 8, ">" if self.is_big_endian else "<"
        count = len(data) // size
        if size != 3:
            return np.frombuffer(data, f"{order}{self.kind}{size}", count).astype(float)
        # NumPy has no 24-bit type, so the bytes go to the top of a wider word.
        wide = np.zeros((count, 4), np.uint8)
        first = 0 if self.is_big_endian else 1
        wide[:, first : first + 3] = np.frombuffer(data, np.uint8, 3 * count).reshape(-1, 3)
        return np.asarray(wide.view(f"{order}{self.kind}4").ravel() / 256)


def read_raw_words(data: bytes, word: WordFormat, channels: int) -> Contents:
    size = word.bits // 8
    check_samples(len(data) // size)
    warnings = []
    if spare := len(data) % size:
        warnings.append(
            f"The last {spare} bytes do not fill a word. Check --word, and that there is no header."
        )
    if word.kind != "f":
        swapped = replace(word, is_big_endian=not word.is_big_endian)
        other_sign = replace(word, kind="u" if word.kind == "i" else "i")
        others = (other_sign, swapped, replace(swapped, kind=other_sign.kind))
        left = {each: _unpredicted(data, each, channels) for each in (word, *others)}
        best = min(left, key=left.__getitem__)
        if 10 * left[best] < left[word]:
            warnings.append(f"The samples are far smoother as {best}. Check --word.")
    trace = Trace("", word.decode(data), place=lambda index: f"byte {index * size}")
    return Contents([trace], warnings)


def _unpredicted(data: bytes, word: WordFormat, channels: int) -> float:
    samples = word.decode(data[: _PROBE_BYTES * channels])[::channels]
    return unpredicted_rms(samples) if len(samples) >= MIN_SAMPLES else 0.0
