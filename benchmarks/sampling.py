"""Jitter and the mismatch of interleaved cores, on records whose errors are known.

    python benchmarks/sampling.py [RECORDS [SEED]]

docs/methods/sines.md gives its worst cases.
"""

import sys

import harness  # noqa: F401
import numpy as np
import peers

from station.analysis import Converter
from station.analysis.sine import fit_sine
from station.analysis.sines.sampling import JITTER, OF_CORES, sampling_errors
from tests.interleaved import AMPLITUDE, BITS, NOISE_LSB, RATE_HZ, SAMPLES, interleaved

NAMES = (JITTER, *OF_CORES)
# Each error that is put in has four times the power of the noise and the quantising together.
ERROR_LSB = 2 * (NOISE_LSB**2 + 1 / 12) ** 0.5


def coherent(draws):
    return (6 * draws.integers(SAMPLES // 120, SAMPLES // 14) + 1) / SAMPLES


def unlocked(draws):
    return draws.uniform(0.05, 0.45)


# By case: the tone in cycles a sample, the errors that are put in, and anything else.
CASES = {
    "Coherent": (coherent, NAMES, {}),
    "Not coherent": (unlocked, NAMES, {}),
    "Nyquist zones 2 to 5": (lambda d: unlocked(d) + d.integers(1, 5) / 2, NAMES, {}),
    "Spurs on a harmonic or the tone": (
        lambda d: d.choice([1, 5, 7, 11]) / d.choice([16, 24]),
        NAMES,
        {},
    ),
    "Only noise": (coherent, (), {}),
    "Only amplitude noise": (coherent, (), {"amplitude_noise": 4 / AMPLITUDE}),
    "Only a step of 8 LSB at mid-scale": (coherent, (), {"step_lsb": 8}),
}


def draw(draws, cycles, present, others):
    cores, rad_per_s = draws.choice([2, 3, 4, 8]), 2 * np.pi * cycles * RATE_HZ
    peak_lsb = 2**0.5 * ERROR_LSB
    sizes = (ERROR_LSB, peak_lsb / AMPLITUDE, peak_lsb / AMPLITUDE / rad_per_s)
    patterns = draws.standard_normal((3, cores))
    offsets, gains, skews_s = (
        size * pattern / pattern.std() * (name in present)
        for name, size, pattern in zip(OF_CORES, sizes, patterns, strict=True)
    )
    jitter_s = sizes[2] * (JITTER in present)
    codes = interleaved(cycles, offsets, 1 + gains, skews_s, jitter_s, seed=draws, **others)
    return codes, cores, (jitter_s, np.ptp(offsets), 100 * np.ptp(gains), np.ptp(skews_s))


def cell(errors_pct):
    return " / ".join(f"{max(each):.1f}" if each else "-" for each in errors_pct)


def main(records=100, seed=0):
    print("| Record | adc-station | Bounds | None | Wrong | adctoolbox | Its false jitter |")
    print("|---" * 7 + "|")
    for case, (tone, present, others) in CASES.items():
        draws = np.random.default_rng([seed, *case.encode()])
        ours, theirs, their_jitter = [[] for _ in NAMES], [[] for _ in NAMES], 0.0
        bounds = nones = wrong = 0
        for _ in range(records):
            tone_hz = (cycles := tone(draws)) * RATE_HZ
            codes, cores, truths = draw(draws, cycles, present, others)
            fit = fit_sine(codes, RATE_HZ, converter=Converter(BITS), expected_hz=tone_hz)
            errors = sampling_errors(fit, 0, cores, RATE_HZ, tone_hz)
            found = peers.adctoolbox_sampling(codes, cores, RATE_HZ, tone_hz)
            for place, (name, truth) in enumerate(zip(NAMES, truths, strict=True)):
                error = errors[name]
                if error.problem:
                    nones += 1
                elif error.is_bound:
                    bounds, wrong = bounds + 1, wrong + (error.value < truth)
                else:
                    wrong += abs(error.value - truth) > 0.1 * truth
                    ours[place] += [100 * abs(error.value / truth - 1)] if truth else []
                theirs[place] += [100 * abs(found[place] / truth - 1)] if truth else []
            if not present:
                their_jitter = max(their_jitter, found[0])
        false_jitter = f"{their_jitter * 1e12:.1f} ps" if not present else ""
        row = (case, cell(ours), bounds, nones, wrong, cell(theirs), false_jitter)
        print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
