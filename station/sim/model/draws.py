"""Manufacturing spread that depends on a name alone.

The bits come from SHAKE-256, since NumPy does not promise the same numbers in every release.
"""

import hashlib
import json
from dataclasses import dataclass

import numpy as np

from station.sim.model.arrays import Floats


class Draws:
    def __init__(self, *name: object, reels: "Reels | None" = None) -> None:
        self._name, self._reels = name, reels

    def spreads(self, quantity: str, count: int) -> Floats:
        """Return fractions of a tolerance: normal with σ = 1/3, and cut off at ±1."""
        # One in 370 is cut off, so a few to spare are plenty.
        words = np.frombuffer(self._bytes(quantity, 8 * (count + count // 16 + 16)), "<u4")
        radius, turn = ((words + 0.5) / 2**32).reshape(-1, 2).T
        values: Floats = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn) / 3
        return values[np.abs(values) <= 1][:count]

    def spread(self, quantity: str) -> float:
        return self.of_chip(quantity, float(self.spreads(quantity, 1)[0]))

    def of_chip(self, quantity: str, spread: float) -> float:
        reels = self._reels
        return reels.gather(quantity, spread) if reels and reels.has_chips else spread

    def of_part(self, name: str, nominal: float) -> float:
        """Return the spread of a part. Those of one name and value come from one reel."""
        spread = float(self.spreads(name, 1)[0])
        return self._reels.gather(f"{name} {nominal}", spread) if self._reels else spread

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


@dataclass(frozen=True)
class Reels:
    """One reel of each part. A reel's mean is as likely at an end of the tolerance as anywhere."""

    number: int
    share: float
    """How widely the parts of a reel scatter, as a share of what their tolerance allows."""
    has_chips: bool = False
    """Whether offsets, noise, distortion, clocks and currents gather as the parts do."""

    def gather(self, part: str, spread: float) -> float:
        """Move a fraction of a tolerance to the reel of that part."""
        mean = Draws("reel", self.number).uniform(part, -1, 1)
        return (1 - self.share) * mean + self.share * spread
