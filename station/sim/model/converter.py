"""A successive-approximation ADC with its own code edges."""

import numpy as np

from station.sim import design
from station.sim.model.arrays import Codes, Floats
from station.sim.model.draws import Draws

_CODES = 2**design.BITS
_BITS_OF_STEPS = (np.arange(1, _CODES)[:, None] >> np.arange(design.BITS) & 1).astype(np.float64)


class Converter:
    def __init__(self, draws: Draws) -> None:
        # A bit's capacitor is made of unit cells, so its error grows as the root of its weight.
        sizes = np.sqrt(2.0 ** np.arange(1 - design.BITS, 1))
        weights = design.TOP_BIT_TOLERANCE_LSB * sizes * draws.spreads("bits", design.BITS)
        errors = _BITS_OF_STEPS @ weights - weights.sum() / 2
        errors += design.CODE_EDGE_TOLERANCE_LSB * draws.spreads("edges", _CODES - 1)
        ideal = np.arange(design.LOWEST_CODE, design.HIGHEST_CODE) + 0.5
        self._edges_lsb = np.concatenate([[-np.inf], ideal + errors, [np.inf]])
        self._codes = np.arange(design.LOWEST_CODE, design.HIGHEST_CODE + 1, dtype=np.int16)

    def lose_code(self, code: int) -> None:
        """Give the inputs of `code` to the nearest code that is left."""
        lost = self._codes == code
        if not lost.all():
            left = self._codes[~lost]
            self._codes[lost] = left[np.abs(left - code).argmin()]

    def stick_bit(self, bit: int, value: int) -> None:
        words = (self._codes & ~(1 << bit) | value << bit) & (_CODES - 1)
        self._codes = np.where(words > design.HIGHEST_CODE, words - _CODES, words).astype(np.int16)

    def convert(self, inputs_lsb: Floats) -> Codes:
        # No edge is a whole LSB out, so the ideal step needs one correction and no search.
        steps = np.clip(inputs_lsb + (0.5 - design.LOWEST_CODE), 0, _CODES - 1).astype(np.intp)
        steps -= inputs_lsb < self._edges_lsb.take(steps)
        steps += inputs_lsb >= self._edges_lsb[1:].take(steps)
        return np.asarray(self._codes.take(steps))
