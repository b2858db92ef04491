"""How often good noise shows a jump or hum, and how small a jump is found.

python benchmarks/noise.py [RECORDS] [SEED]
"""

import sys

import numpy as np
from scipy.signal import lfilter

from station.analysis.idle.jumps import find_jumps
from station.analysis.noise import measure_noise

LENGTHS = (32, 64, 256, 4096)
JUMP_SIGMAS = (1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 50)


def pink(rng, length):
    """Return 1/f noise whose corner is at half the sample rate, from a longer record."""
    spectrum = np.fft.rfft(rng.normal(size=4 * length))
    spectrum[1:] /= np.sqrt(np.arange(1, len(spectrum)) / len(spectrum))
    return np.fft.irfft(spectrum)[:length]


KINDS = {
    "white": lambda rng, n: 30 * rng.normal(size=n),
    "1/f": lambda rng, n: 30 * pink(rng, n),
    "filtered": lambda rng, n: 30 * lfilter([0.44], [1, -0.9], rng.normal(size=n + 64))[64:],
    "warm-up": lambda rng, n: 30 * rng.normal(size=n) + 3000 * np.exp(-np.linspace(0, 3, n)),
    "sticking": lambda rng, n: rng.uniform() + rng.uniform(0.02, 0.4) * pink(rng, n),
}


def smallest_jump(rng, make, length):
    """Return the size that is found nine times in ten, in σ of the record without it."""
    for size in JUMP_SIGMAS:
        found = 0
        for _ in range(100):
            record, place = make(rng, length), rng.integers(length // 8, length - length // 8)
            record[place:] += size * record.std()
            found += len(find_jumps(record.round(), 1)) > 0
        if found >= 90:
            return size
    return np.inf


def main(records=2000, seed=1):
    rng = np.random.default_rng(seed)
    print("noise     samples  false jumps  false hum  smallest jump")
    for name, make in KINDS.items():
        for length in LENGTHS:
            results = [measure_noise(make(rng, length).round(), 80, None) for _ in range(records)]
            jumps = sum(each.jumps > 0 for each in results)
            hum = sum(bool(each.hum_hz) for each in results)
            size = (
                "" if name in ("warm-up", "sticking") else f"{smallest_jump(rng, make, length)} σ"
            )
            print(f"{name:10}{length:7}{jumps:7}/{records}{hum:6}/{records}  {size}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
