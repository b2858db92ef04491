"""The forms in which a card takes and gives its samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

BITS = {"int32": 32, "int24": 24, "float32": 24, "int16": 16}
"""What each of PortAudio's formats resolves at full scale, best first."""
WORD_BITS = 32
_WORD_BYTES = WORD_BITS // 8
_FULL_SCALE = 2.0 ** (WORD_BITS - 1)


def decode(data: Any, sample_format: str) -> NDArray[np.int32]:
    """Return a buffer's samples as 32-bit words, whose highest bits they fill."""
    if sample_format == "float32":
        scaled = np.frombuffer(data, np.float32).astype(float) * _FULL_SCALE
        return np.clip(scaled, -_FULL_SCALE, _FULL_SCALE - 1).astype(np.int32)
    # NumPy has no 24-bit integer, so words are put together from their bytes.
    given = np.frombuffer(data, np.uint8).reshape(-1, BITS[sample_format] // 8)
    words = np.zeros((len(given), _WORD_BYTES), np.uint8)
    words[:, -given.shape[1] :] = given
    return words.view("<i4").ravel()


def encode(samples: NDArray[np.float64], sample_format: str, random: np.random.Generator) -> bytes:
    """Return the bytes of samples whose full scale is ± 1."""
    if sample_format == "float32":
        return samples.astype(np.float32).tobytes()
    top = 2 ** (BITS[sample_format] - 1)
    # Dither keeps the rounding from making harmonics. Silence gets none.
    dither = random.triangular(-1, 0, 1, samples.shape) * (samples != 0)
    codes = np.clip(np.rint(samples * top + dither), -top, top - 1).astype("<i4")
    return codes.reshape(-1, 1).view(np.uint8)[:, : BITS[sample_format] // 8].tobytes()
