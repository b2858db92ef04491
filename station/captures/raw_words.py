"""Read binary words with no header, in the format that the user gives."""

import re
from dataclasses import dataclass, replace

import numpy as np

from station.analysis.flaws.prediction import SHORTEST_PREDICTED, unpredicted_rms
from station.analysis.records import Floats
from station.captures.model import Contents, Trace
from station.captures.size_limits import check_samples
from station.errors import InputError

_FORMAT = re.compile(r"(u|uint|i|s|int|f|float)(8|16|24|32|64)[_-]?(le|be)?", re.I)
_PROBE_BYTES = 3 * 2**14
# A judgement: a wrong reading is noise, and the right one leaves far less than this of it.
_FAR_SMOOTHER = 10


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
        if half := _half_word(data, word):
            warnings.append(f"Both halves of each word look like samples of {half}. Check --word.")
        elif _FAR_SMOOTHER * left[best] < left[word]:
            warnings.append(f"The samples are far smoother as {best}. Check --word.")
    trace = Trace("", word.decode(data), place=lambda index: f"byte {index * size}")
    return Contents([trace], warnings)


def listed_bytes(traces: list[Trace]) -> bytes:
    """Return the bytes that a file lists as numbers, row by row."""
    for trace in traces:
        if trace.problem:
            raise InputError(trace.problem)
        if (wrong := ~np.isin(trace.samples, np.arange(256))).any():
            index = int(wrong.argmax())
            raise InputError(
                f"{trace.place(index)}: {trace.samples[index]:.12g} is not a byte, so the file is "
                "not raw words. Leave out --word."
            )
    if len({len(trace.samples) for trace in traces}) > 1:
        raise InputError("its columns of bytes differ in length. Delete the last, short row.")
    return np.array([trace.samples for trace in traces], np.uint8).T.tobytes()


def _half_word(data: bytes, word: WordFormat) -> WordFormat | None:
    """Return the format of half the width, if that finds a like signal in both halves of a word.

    The low half of a true word is noise, or else its high half hardly moves.
    """
    if word.bits not in (16, 32) or len(data) < SHORTEST_PREDICTED * word.bits // 8:
        return None
    for kind in "ui":
        half = replace(word, kind=kind, bits=word.bits // 2)
        samples = half.decode(data[:_PROBE_BYTES])
        halves = samples[::2], samples[1::2]
        least, most = sorted(each.std() for each in halves)
        if most < 2 * least and _FAR_SMOOTHER * max(map(unpredicted_rms, halves)) < least:
            return half
    return None


def _unpredicted(data: bytes, word: WordFormat, channels: int) -> float:
    samples = word.decode(data[: _PROBE_BYTES * channels])[::channels]
    return unpredicted_rms(samples) if len(samples) >= SHORTEST_PREDICTED else 0.0
