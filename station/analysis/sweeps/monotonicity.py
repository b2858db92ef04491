"""Whether the codes rise with the input, from samples whose inputs are known."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from station.analysis.records import Floats, Ints
from station.analysis.thresholds import SHORTEST_FIT
from station.doubts import Doubt

# A fault of the low bits repeats all along the range, so those bits are also looked at alone.
_FOLDED_BITS = (2, 3, 5, 8)
# Noise reaches this once in 2 × 10^10 tries, and 8,000 samples give up to 3 × 10^7 pairs of codes.
_SIGMAS = 6.5
# This many samples give the local noise to a tenth.
_LOCAL_SAMPLES = 129
# Codes that are out of order differ by a whole LSB or more, and this is halfway from none.
_LEAST_REVERSAL_LSB = 0.5
# A variance from fewer codes than this is too rough to use.
_FEWEST_CODES = 4


@dataclass(frozen=True)
class Reversal:
    size_lsb: float
    """How far the input of a code lies below that of a lower code, or 0 if none is shown to."""
    crossed_bits: tuple[int, ...] = ()
    lost_bit: int | None = None
    """The top bit, if the codes wrap for want of it."""

    @classmethod
    def of_crossed(cls, bits: tuple[int, ...]) -> Self:
        # At the upper bit's carry, one code reads high and the next low, by the two weights' gap.
        return cls(2.0 * (2 ** bits[1] - 2 ** bits[0]) - 1, bits)

    def doubts(self) -> list[Doubt]:
        if not self.size_lsb:
            return []
        sentence = (
            f"codes fall as the input rises, over {self.size_lsb:.1f} LSB, so DNL and INL do "
            "not describe the converter"
        )
        if self.crossed_bits:
            sentence += ". Bits {} and {} look crossed".format(*self.crossed_bits)
        if self.lost_bit is not None:
            sentence += f". They wrap every {2**self.lost_bit} codes, as if bit {self.lost_bit} "
            sentence += "were stuck or lost"
        return [Doubt(sentence, "non-monotonic")]


def find_reversal(codes: Ints, inputs: Floats) -> Reversal:
    """Find the largest fall, from one code's mean input to a higher code's, that is not noise."""
    if len(codes) < SHORTEST_FIT:
        return Reversal(0.0)
    order = np.argsort(codes)
    codes, errors = codes[order], (inputs - codes)[order]
    # A wild sample has an error that the samples on the codes around it do not share.
    changes = np.abs(np.diff(errors))
    some = np.sort(changes[::7])
    # Twice the ninth decile is 3.3 σ.
    is_usual = np.minimum(changes[:-1], changes[1:]) < 2 * some[len(some) * 9 // 10] + 1
    codes, errors = codes[1:-1][is_usual], errors[1:-1][is_usual]

    (bounds,) = np.concatenate([[True], codes[1:] != codes[:-1], [True]]).nonzero()
    starts, hits = bounds[:-1], bounds[1:] - bounds[:-1]
    sums = np.add.reduceat(errors, starts)
    codes, means = codes[starts], sums / hits
    bits = int(codes[-1] - codes[0]).bit_length()
    if crossed := _crossed_bits(codes, hits, sums, errors.std(), bits):
        return Reversal.of_crossed(crossed)

    for folded in (each for each in _FOLDED_BITS if each < bits - 2):
        if fall_lsb := _folded_fall(codes & (2**folded - 1), means):
            return Reversal(fall_lsb)
    # Jitter, or a poor fit, can make one part of the range noisier than the rest.
    changes = np.abs(np.diff(errors, append=errors[-2]))
    local = uniform_filter1d(changes, _LOCAL_SAMPLES)[starts] * np.pi**0.5 / 2
    sigma = np.maximum(local, np.sqrt(np.mean(changes**2) / 2))
    return Reversal(_largest_fall(codes + means, sigma / np.sqrt(hits)))


def _folded_fall(patterns: Ints, errors: Floats) -> float:
    """Return the fall that codes with the same low bits agree on.

    Each code counts once, or one wide code would speak for its whole pattern.
    """
    counts = np.bincount(patterns)
    seen = np.flatnonzero(counts >= _FEWEST_CODES)
    if len(seen) < 2:
        return 0.0
    counts = counts[seen]
    means, squares = (np.bincount(patterns, each)[seen] / counts for each in (errors, errors**2))
    variances = (squares - means**2).clip(0) * counts / (counts - 1)
    return _largest_fall(seen + means, np.sqrt(np.maximum(variances, variances.mean()) / counts))


def _largest_fall(levels: Floats, sigmas: Floats) -> float:
    margins = _SIGMAS / 2**0.5 * sigmas
    falls = np.maximum.accumulate(levels - margins) - (levels + margins)
    low = int(falls.argmax())
    if falls[low] <= 0:
        return 0.0
    fall_lsb = float(levels[np.argmax((levels - margins)[:low])] - levels[low])
    return fall_lsb if fall_lsb > _LEAST_REVERSAL_LSB else 0.0


def _crossed_bits(codes: Ints, hits: Ints, sums: Floats, rms: float, bits: int) -> tuple[int, ...]:
    """Return the two bits whose exchange would remove the errors, if any two would."""
    words = codes.astype("<u4").view(np.uint8).reshape(-1, 4)
    ones = np.unpackbits(words, axis=1, count=bits, bitorder="little").astype(np.float32)
    shares = hits @ ones / hits.sum()
    gram = (ones.T * hits.astype(np.float32)) @ ones - hits.sum() * np.outer(shares, shares)
    pulls = sums @ ones - shares * sums.sum()
    # The exchange moves a code by the two weights' difference, if the bits differ.
    low, high = np.less.outer(np.arange(bits), np.arange(bits)).nonzero()
    spreads = gram[low, low] + gram[high, high] - 2 * gram[low, high] + 1
    moves = (pulls[low] - pulls[high]) / spreads
    sigmas = moves * np.sqrt(spreads) / (rms + 1e-9)
    sigmas[np.abs(moves / (2**high - 2**low) - 1) > 0.4] = 0
    if not len(sigmas) or sigmas.max() < 2 * _SIGMAS:
        return ()
    return int(low[sigmas.argmax()]), int(high[sigmas.argmax()])
