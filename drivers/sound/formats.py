"""The forms in which a card takes and gives its samples."""

import numpy as np
from numpy.typing import NDArray

from drivers.daqs.words import Word
from drivers.roles import Codes

BITS = {"int32": 32, "int24": 24, "float32": 24, "int16": 16}
"""What each of PortAudio's formats resolves at full scale, best first."""
WORD_BITS = 32
_FULL_SCALE = 2.0 ** (WORD_BITS - 1)


def decode(data: bytes, sample_format: str, channels: int) -> Codes:
    """Return the samples as 32-bit words, whose highest bits they fill, with a row a channel."""
    if sample_format == "float32":
        scaled = np.frombuffer(data, np.float32).astype(float).reshape(-1, channels).T * _FULL_SCALE
        return np.asarray(np.clip(scaled, -_FULL_SCALE, _FULL_SCALE - 1), np.int32)
    bits = BITS[sample_format]
    return Word(bits // 8, "little", bits, signed=True).decode(data, channels) << WORD_BITS - bits


def encode(samples: NDArray[np.float64], sample_format: str, random: np.random.Generator) -> bytes:
    """Return the bytes of samples whose full scale is ± 1."""
    if sample_format == "float32":
        return samples.astype(np.float32).tobytes()
    top = 2 ** (BITS[sample_format] - 1)
    # Dither keeps the rounding from making harmonics. Silence gets none.
    dither = random.triangular(-1, 0, 1, samples.shape) * (samples != 0)
    codes = np.asarray(np.clip(np.rint(samples * top + dither), -top, top - 1), "<i4")
    return codes.reshape(-1, 1).view(np.uint8)[:, : BITS[sample_format] // 8].tobytes()
