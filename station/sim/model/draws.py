"""Manufacturing spread that depends on a name alone.

The bits come from SHAKE-256, since NumPy does not promise the same numbers in every release.
"""

import hashlib
import json

import numpy as np

from station.sim.model.arrays import Floats


class Draws:
    def __init__(self, *name: object) -> None:
        self._name = name

    def spreads(self, quantity: str, count: int) -> Floats:
        """Return fractions of a tolerance: normal with σ = 1/3, and cut off at ±1."""
        words = np.frombuffer(self._bytes(quantity, 8 * (2 * count + 16)), "<u4")
        radius, turn = ((words + 0.5) / 2**32).reshape(-1, 2).T
        values: Floats = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn) / 3
        return values[np.abs(values) <= 1][:count]

    def spread(self, quantity: str) -> float:
        return float(self.spreads(quantity, 1)[0])

    def uniform(self, quantity: str, low: float, high: float) -> float:
        return low + (high - low) * (self.seed(quantity) / 2**128)

    def either_sign(self, quantity: str, least: float, most: float) -> float:
        """Return a value of either sign, whose size is uniform from `least` to `most`."""
        size = self.uniform(quantity, least, most)
        return size if self.whole(f"sign of {quantity}", 0, 1) else -size

    def whole(self, quantity: str, lowest: int, highest: int) -> int:
        return lowest + self.seed(quantity) % (highest - lowest + 1)

    def seed(self, quantity: str) -> int:
        return int.from_bytes(self._bytes(quantity, 16), "little")

    def _bytes(self, quantity: str, count: int) -> bytes:
        return hashlib.shake_256(json.dumps([*self._name, quantity]).encode()).digest(count)
