"""Ways to scramble a tone's codes, and errors that leave it an honest tone."""

import numpy as np
from scipy import signal

from tests.flawed_records import SAMPLES, TIMES, between, phases


def _as_bytes(codes, bits):
    return (codes << 16 - bits).astype("<u2").view(np.uint8).astype(np.int64)


def _blocks_shuffled(codes, random):
    return random.permutation(codes.reshape(2 ** random.integers(4, 8), -1)).ravel()


def _replaced(codes, others, random):
    return np.where(random.random(SAMPLES) < random.uniform(0.15, 0.5), others, codes)


def _range_jumps(codes, bits, random):
    gains = np.where(random.uniform(0.3, 0.7) * SAMPLES > TIMES, 1 / random.uniform(2, 8), 1)
    return np.round(codes * gains).astype(np.int64)


SCRAMBLINGS = {
    "top bit lost": lambda codes, bits, random: codes % 2 ** (bits - 1),
    "a byte a row": lambda codes, bits, random: _as_bytes(codes, bits),
    "words out of step": lambda codes, bits, random: (codes[:-1] << 8 | codes[1:] >> 4) % 2**bits,
    "Gray code": lambda codes, bits, random: codes ^ codes >> 1,
    "sign and magnitude": lambda codes, bits, random: np.where(
        codes >> bits - 1, codes, 2 ** (bits - 1) - codes
    ),
    "two channels in turn": lambda codes, bits, random: np.column_stack(
        [codes, np.roll(codes, 100) // 8]
    ).ravel(),
    "samples held": lambda codes, bits, random: codes[(TIMES / random.uniform(1.4, 5)).astype(int)],
    "blocks shuffled": lambda codes, bits, random: _blocks_shuffled(codes, random),
    "samples zeroed": lambda codes, bits, random: _replaced(codes, 0, random),
    "samples random": lambda codes, bits, random: _replaced(
        codes, random.integers(2**bits, size=SAMPLES), random
    ),
    "range jumps": _range_jumps,
    "gain jumps": lambda codes, bits, random: _range_jumps(codes - 2 ** (bits - 1), bits, random),
    "ends early": lambda codes, bits, random: codes * (random.uniform(0.3, 0.7) * SAMPLES > TIMES),
}


def scrambled(name, random):
    """Return a large tone's unsigned codes, scrambled."""
    bits = int(random.choice([10, 12, 14]))
    angles = 2 * np.pi * between(random, 12, 400) * TIMES / SAMPLES + random.uniform(0, 7)
    wave = 2 ** (bits - 1) * (1 + random.uniform(0.7, 0.95) * np.sin(angles))
    codes = np.round(wave + random.normal(0, 0.7, SAMPLES)).astype(np.int64)
    return SCRAMBLINGS[name](codes, bits, random)


def _coloured(random):
    noise = signal.lfilter([1], [1, -random.uniform(0.5, 0.98)], random.normal(size=SAMPLES))
    return noise / noise.std()


HONEST_ERRORS = {
    "white noise": lambda random: random.normal(size=SAMPLES) * between(random, 0.1, 2),
    "coloured noise": lambda random: _coloured(random) * between(random, 0.1, 1),
    "uniform dither": lambda random: random.uniform(-1, 1, SAMPLES) * between(random, 0.1, 1),
    "hum": lambda random: np.sin(phases(random, 30)) * between(random, 0.01, 0.25),
    "rounding alone": lambda random: 0,
}


def honest(name, random):
    """Return a tone of 0.7 to 1000 codes, with an error that may be larger than it."""
    wave = np.sin(2 * np.pi * random.uniform(40, 1000) * TIMES / SAMPLES + random.uniform(0, 7))
    return np.round(between(random, 0.7, 1000) * (wave + HONEST_ERRORS[name](random)))
