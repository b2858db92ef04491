"""Bits that flip between the board and its host."""

import numpy as np

# This bit turns a digit into a letter from p to y, which no reader can take for part of a number.
_LETTER_BIT = 0x40


class Transit:
    """One capture's samples on their way, a packet at a time, after any checksum has seen them.

    The packet that holds sample number `spoilt_point` has one bit flipped.
    """

    def __init__(self, spoilt_point: int | None, random: np.random.Generator) -> None:
        self._spoilt_point = spoilt_point
        self._random = random
        self._passed_points = 0

    def binary(self, data: bytes, points: int) -> bytes:
        if not self._is_spoilt(points):
            return data
        index, bit = divmod(int(self._random.integers(8 * len(data))), 8)
        return _flipped(data, index, 1 << bit)

    def text(self, data: bytes, points: int) -> bytes:
        if not self._is_spoilt(points):
            return data
        digits = [index for index, byte in enumerate(data) if chr(byte).isdigit()]
        return _flipped(data, int(self._random.choice(digits)), _LETTER_BIT)

    def _is_spoilt(self, points: int) -> bool:
        first = self._passed_points
        self._passed_points += points
        return self._spoilt_point is not None and first <= self._spoilt_point < first + points


class LinkErrors:
    """Chooses which replies are damaged, for one board's stay in the fixture."""

    def __init__(self, chance: float, spoils_first_try: bool, seed: int) -> None:
        self._chance = chance
        self._spoils_first_try = spoils_first_try
        self._seeds = np.random.SeedSequence(seed)
        self._replies = 0

    def transit(self, points: int) -> Transit:
        random = np.random.default_rng(self._seeds.spawn(1)[0])
        first_try = self._replies % 2 == 0
        self._replies += 1
        if random.random() < self._chance or (self._spoils_first_try and first_try):
            return Transit(int(random.integers(points)), random)
        return Transit(None, random)


def _flipped(data: bytes, index: int, mask: int) -> bytes:
    damaged = bytearray(data)
    damaged[index] ^= mask
    return bytes(damaged)
