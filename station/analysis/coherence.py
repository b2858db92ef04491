"""Test frequencies that fit a record."""

from math import isqrt


def coherent_frequency(target_hz: float, sample_rate_hz: float, samples: int) -> float:
    """Return the frequency nearest `target_hz` with an odd prime number of cycles in the record.

    A cycle count that shares no factor with `samples` puts every sample at a different phase,
    so the record exercises as many codes as it can.
    """
    if not 0 < target_hz < sample_rate_hz / 2:
        raise ValueError(
            f"{target_hz:g} Hz is not between 0 and half the sample rate, {sample_rate_hz / 2:g} Hz"
        )
    target_cycles = target_hz / sample_rate_hz * samples
    # No gap between primes below a billion is wider than 300.
    nearby = range(max(3, int(target_cycles) - 300), min(int(target_cycles) + 300, samples // 2))
    for cycles in sorted(nearby, key=lambda count: abs(count - target_cycles)):
        if samples % cycles and all(cycles % factor for factor in range(2, isqrt(cycles) + 1)):
            return cycles * sample_rate_hz / samples
    raise ValueError(f"{samples} samples are too few to hold an odd prime number of cycles")
