"""Stretches of samples that have been seen before, noise and all."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.analysis.records import Floats, Mask

Hashes = NDArray[np.uint64]

# The shortest repeat that the manual promises to find.
_STRETCH = 64
# A judgement: a code that stands still for a quarter of that has no noise to compare.
_FLAT_SAMPLES = 16
# 2^64 over the golden ratio, as in Knuth's multiplicative hash.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
# Rounding alone gives 0.29 LSB. A record that is hardly noisier may well repeat by itself.
_LEAST_NOISE_LSB = 0.4
# The odds against a chance match, as a power of two: one in 10^12 captures.
_PROOF_BITS = 40


class Stretches(NamedTuple):
    """For each place in a capture, the stretch of all channels that starts there."""

    hashes: Hashes
    noise_bits: Floats
    """The odds against the same noise coming twice, as a power of two."""

    @classmethod
    def of(cls, codes: NDArray[Any], noise_rms: Floats) -> "Stretches":
        """`noise_rms` is each channel's, in LSB, and must not be overstated."""
        weights = _mixed(_mixed(np.arange(1, len(codes) + 1, dtype=np.uint64))) | np.uint64(1)
        hashes = np.einsum("i,ij->j", weights, codes, dtype=np.uint64, casting="unsafe")
        width = 1
        while width < _STRETCH:
            hashes = _mixed(hashes[:-width]) + hashes[width:]
            width *= 2
        # Two draws of Gaussian noise give the same code with a chance of 1 / (2 σ √π).
        bits = np.log2(2 * np.sqrt(np.pi) * np.maximum(noise_rms, _LEAST_NOISE_LSB))
        bits[noise_rms < _LEAST_NOISE_LSB] = 0
        lowest, highest = codes.min(axis=1, keepdims=True), codes.max(axis=1, keepdims=True)
        is_noisy = (codes > lowest) & (codes < highest) & ~_is_flat(codes)
        totals = np.concatenate([[0], np.cumsum(np.einsum("i,ij->j", bits, is_noisy))])
        return cls(hashes, totals[_STRETCH:] - totals[:-_STRETCH])

    @property
    def landmarks(self) -> Hashes:
        """The few that are worth remembering: they cover the capture without overlapping."""
        return self.hashes[::_STRETCH]

    def repeat(self, landmarks: Hashes) -> bool:
        """Return whether these hold more of another capture's `landmarks` than chance explains."""
        return self._proves(landmarks, least_count=1)

    def repeat_themselves(self) -> bool:
        return self._proves(self.landmarks, least_count=2)

    def _proves(self, landmarks: Hashes, least_count: int) -> bool:
        if not (len(landmarks) and len(self.hashes)):
            return False
        # A table of the low bits rules out nearly every place, far faster than a search.
        table = np.zeros(1 << 16, dtype=bool)
        table[landmarks.astype(np.uint16)] = True
        places = np.flatnonzero(table[self.hashes.astype(np.uint16)])
        places = places[np.isin(self.hashes[places], landmarks)]
        _, firsts, counts = np.unique(self.hashes[places], return_index=True, return_counts=True)
        bits = self.noise_bits[places[firsts[counts >= least_count]]]
        pairs_bits = np.log2(len(landmarks) * len(self.hashes))
        return bool(np.maximum(bits - pairs_bits, 0).sum() > _PROOF_BITS)


def _is_flat(codes: NDArray[Any]) -> Mask:
    """Mark where a code stands still, as at a rail that a stuck bit has moved inside the range."""
    stays, width = codes[:, 1:] == codes[:, :-1], 1
    while width < _FLAT_SAMPLES:
        stays = stays[:, :-width] & stays[:, width:]
        width *= 2
    is_flat = np.zeros(codes.shape, dtype=bool)
    is_flat[:, _FLAT_SAMPLES:] = stays
    is_flat[:, :-_FLAT_SAMPLES] |= stays
    return is_flat


def _mixed(hashes: Hashes) -> Hashes:
    product = hashes * _MULTIPLIER
    return np.asarray(product ^ (product >> np.uint64(29)))
