"""Random records that are miscoded, clipped or sound, and the flags that each measurement gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

from station.analysis import (
    Converter,
    UnmeasurableError,
    measure_histogram,
    measure_linearity,
    measure_pulse,
    measure_sine,
    measure_two_tone,
)
from tests.pulse_models import bessel, one_pole, resonance

SAMPLES = 2048
TIMES = np.arange(SAMPLES)
MEASUREMENTS = {
    "sine": lambda codes, adc: measure_sine(codes, 1.0, converter=adc),
    "two-tone": lambda codes, adc: measure_two_tone(codes, 1.0),
    "histogram": lambda codes, adc: measure_histogram(codes, converter=adc),
    "ramp histogram": lambda codes, adc: measure_histogram(codes, converter=adc, stimulus="ramp"),
    "linearity": lambda codes, adc: measure_linearity(codes, converter=adc),
    "pulse": lambda codes, adc: measure_pulse(codes),
}


def flags_by_measurement(codes, converter, measurements):
    """Return which of three flags each measurement raises, or gives as its reason to refuse."""
    found = {}
    for name in measurements:
        try:
            flags = MEASUREMENTS[name](codes, converter).flags
        except UnmeasurableError as error:
            flags = str(error).split(":")[:1]
        found[name] = {"miscoded", "clipped", "unexplained"}.intersection(flags)
    return found


def between(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def phases(random, most_cycles=0.47 * SAMPLES):
    return 2 * np.pi * between(random, 3, most_cycles) * TIMES / SAMPLES + random.uniform(0, 7)


def sine(random):
    wave = np.sin(phases(random))
    return wave - between(random, 1e-6, 1e-3) * wave**3


def two_tones(random):
    cycles = random.uniform(40, 0.4 * SAMPLES) + np.array([[0], [random.uniform(10, 100)]])
    return np.sin(2 * np.pi * cycles * TIMES / SAMPLES + random.uniform(0, 7, (2, 1))).mean(axis=0)


def ramps(random):
    return signal.sawtooth(phases(random, 20), random.choice([0.5, 1]))


def edge(random, sharp=False):
    if sharp:
        return one_pole(between(random, 0.02, 1.5))
    corner = between(random, 0.03, 0.1)
    return [bessel(corner), one_pole(0.16 / corner), resonance(corner, 0.9)][random.integers(3)]


def square(random, sharp=False):
    period, duty = between(random, 8 if sharp else 150, 600), random.uniform(0.3, 0.7)
    return 2 * edge(random, sharp).square(TIMES + random.uniform(0, period), period, duty)


def step(random):
    return 2 * edge(random).step(TIMES - random.uniform(200, 1500)) - 1


def sharp_square(random):
    return square(random, sharp=True)


def converted(random, wave, size, bits=None, limit=np.inf, coding=None):
    """Return the codes of a wave whose peak is `size` of the full scale, and their converter."""
    bits = bits or int(random.choice([8, 10, 12, 14, 16]))
    adc = Converter(bits, coding or str(random.choice(["signed", "unsigned"])))
    analog = np.minimum(wave / np.abs(wave).max(), limit) * size * adc.codes / 2
    noise = between(random, 0.1, 0.5 * 2 ** (bits / 2 - 4)) * random.normal(size=len(wave))
    codes = np.round(adc.mid_code + analog + noise).clip(adc.min_code, adc.max_code)
    return codes.astype(np.int64), adc


def sound(shape):
    def make(random):
        size = random.choice([between(random, 0.1, 0.97), random.uniform(0.85, 0.97)])
        return converted(random, shape(random), size)

    return make


def wrong_sign(shape):
    def make(random):
        codes, adc = converted(random, shape(random), between(random, 0.1, 0.97))
        other = Converter(adc.bits, "signed" if adc.coding == "unsigned" else "unsigned")
        return (codes - other.min_code) % adc.codes + other.min_code, other

    return make


def swapped_bytes(shape):
    def make(random):
        bits = int(random.choice([10, 12, 14, 16]))
        codes, adc = converted(random, shape(random), between(random, 0.1, 0.97), bits)
        word = np.int16 if adc.coding == "signed" else np.uint16
        return codes.astype(word).byteswap().astype(np.int64), Converter(16, adc.coding)

    return make


def overdriven(shape):
    return lambda random: converted(random, shape(random), 1 + between(random, 0.003, 0.5))


def held(shape):
    """The codes stop at a limit inside the rails."""

    def make(random):
        codes, adc = converted(random, shape(random), random.uniform(0.5, 0.9))
        return np.minimum(codes, int(codes.max() - between(random, 0.02, 0.2) * np.ptp(codes))), adc

    return make


def flattened(shape):
    """The top is cut off inside the rails, ahead of the converter's noise."""
    return lambda random: converted(
        random, shape(random), random.uniform(0.5, 0.9), limit=1 - between(random, 0.02, 0.4)
    )


class Case(NamedTuple):
    make: Callable
    flag: str | None
    by: tuple[str, ...]
    """The measurements for which the flag has a meaning."""


_SWEEPS = ("sine", "histogram", "linearity")
_SHAPES = {
    "sine": (sine, _SWEEPS),
    "two tones": (two_tones, ("two-tone",)),
    "ramps": (ramps, ("ramp histogram",)),
    "square": (square, ("pulse",)),
    "step": (step, ("pulse",)),
}
CASES = {}
for name, (shape, by) in _SHAPES.items():
    CASES[f"Sound {name}"] = Case(sound(shape), None, by)
    every = (*by, "pulse") if shape is sine else by
    CASES[f"Wrong sign, {name}"] = Case(wrong_sign(shape), "miscoded", every)
    CASES[f"Swapped bytes, {name}"] = Case(swapped_bytes(shape), "miscoded", every)
    if shape is not ramps:
        # A sweep is meant to pass the rails.
        CASES[f"Past the rails, {name}"] = Case(overdriven(shape), "clipped", by[:1])
        CASES[f"Held inside the rails, {name}"] = Case(held(shape), "clipped", by)
    if shape in (sine, two_tones):
        CASES[f"Flat ahead of the noise, {name}"] = Case(flattened(shape), "clipped", by)
CASES["Sound square with sharp edges"] = Case(sound(sharp_square), None, ("pulse",))
