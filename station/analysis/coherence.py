"""Test frequencies for coherent sampling."""

from math import isqrt


def coherent_frequency(target_hz: float, sample_rate_hz: float, samples: int) -> float:
    """Choose a test frequency for coherent sampling, with an odd prime number of cycles.

    A cycle count that shares no factor with `samples` puts every sample at a different phase,
    so the record exercises as many codes as it can.

    Parameters
    ----------
    target_hz : float
        The frequency wanted, between 0 and half the sample rate.
    sample_rate_hz : float
        The converter's sample rate.
    samples : int
        The length of the record.

    Returns
    -------
    float
        The coherent frequency nearest `target_hz`, in hertz.

    Raises
    ------
    ValueError
        If `target_hz` is out of range, or the record is too short to hold such a frequency.

    References
    ----------
    .. [1] IEEE Std 1241, "Terminology and Test Methods for Analog-to-Digital Converters".

    Examples
    --------
    1 kHz would give 85.3 cycles in this record, and the nearest prime is 83:

    >>> from station.analysis import coherent_frequency
    >>> frequency_hz = coherent_frequency(1000, 48_000, 4096)
    >>> frequency_hz
    972.65625
    >>> frequency_hz * 4096 / 48_000
    83.0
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
