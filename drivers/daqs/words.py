"""Turning a capture's bytes into codes."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from drivers.roles import Codes

ByteOrder = Literal["little", "big"]


@dataclass(frozen=True)
class Word:
    """How one sample is stored: a code of `bits` bits, above `shift_bits` spare ones."""

    size_bytes: int
    byte_order: ByteOrder
    bits: int
    signed: bool
    shift_bits: int = 0

    def decode(self, data: bytes, channels: int, *, interleaved: bool = True) -> Codes:
        """Return the codes, with a row for each channel. Spare bits are ignored."""
        codes: NDArray[np.integer[Any]]
        if self.bits == 8 * self.size_bytes != 24:
            kind = f"{'i' if self.signed else 'u'}{self.size_bytes}"
            codes = np.frombuffer(data, np.dtype(kind).newbyteorder(self.byte_order))
        else:
            codes = self._codes(self._stored(data))
        rows = codes.reshape(-1, channels).T if interleaved else codes.reshape(channels, -1)
        return np.ascontiguousarray(rows, dtype=np.int32)

    def is_padded(self, data: bytes) -> bool:
        """Return whether every word's spare bits are zero, or every word is sign-extended."""
        stored = self._stored(data)
        extended = self._codes(stored) << self.shift_bits
        return any(
            np.array_equal(stored, extended & (1 << width) - 1)
            for width in (8 * self.size_bytes, self.bits + self.shift_bits)
        )

    def _stored(self, data: bytes) -> NDArray[np.int64]:
        # NumPy has no 24-bit integer, so words of every size are put together a byte at a time.
        columns = np.frombuffer(data, np.uint8).reshape(-1, self.size_bytes).T
        stored = np.zeros(columns.shape[1], np.int64)
        for column in columns if self.byte_order == "big" else columns[::-1]:
            stored <<= 8
            stored |= column
        return stored

    def _codes(self, stored: NDArray[np.int64]) -> NDArray[np.int64]:
        sign = 1 << self.bits - 1 if self.signed else 0
        return ((stored >> self.shift_bits & (1 << self.bits) - 1) ^ sign) - sign
