"""The worst error of each library against synthesised truth: `python benchmarks/accuracy.py`."""

import warnings
from contextlib import suppress
from itertools import product

import numpy as np
import peers

from station.analysis import (
    Converter,
    UnmeasurableError,
    align_frames,
    measure_histogram,
    measure_pulse,
    measure_sine,
    measure_two_tone,
)

BITS = (8, 12, 16, 24)
SEEDS = range(5)
FS_HZ = 48800.0
# Each case gives the cycles in a record of so many samples.
CASES = {
    "Coherent": lambda samples: 127 * samples / 4096 + (samples > 4096),
    "50 ppm off": lambda samples: (401 * samples / 4096 + (samples > 4096)) * (1 + 50e-6),
    "Half a bin off": lambda samples: 127 * samples / 4096 + 0.5,
    "5 cycles": lambda samples: 5.0002,
    "Harmonics fold": lambda samples: 0.3713 * samples,
}
# These have 127.3 cycles in 4096 samples.
FLAWS = (
    *("Glitch near an end", "Hum of 10 LSB", "10 ppm of drift", "100 ppm of drift"),
    *("Amplitude falls by 0.1 %", "Coupling tail of 1 %", "A lost sample", "8 stale samples"),
)


def db(power_ratio):
    return 10 * np.log10(power_ratio)


def ours(codes, _bits):
    found = measure_sine(codes, FS_HZ)
    return found.sinad_db, found.thd_dbc, found.sfdr_dbc


def sine_record(bits, samples, cycles, flaw, random):
    """Return codes, and their true SINAD, THD and SFDR. The harmonics are 3 and 1.5 LSB."""
    time, amplitude = np.arange(samples) / samples, 0.45 * 2**bits
    drift = {"10 ppm of drift": 1e-5, "100 ppm of drift": 1e-4}.get(flaw, 0)
    slip = (flaw == "A lost sample") * (time > 0.4) / samples
    warped = time + drift * (time - 0.5) ** 2 / 2 + slip
    phase = 2 * np.pi * cycles * warped + random.uniform(0, 7)
    clean = amplitude * (1 - ("Amplitude" in flaw) * 1e-3 * (time - 0.5)) * np.sin(phase)
    clean += ("tail" in flaw) * 0.01 * amplitude * np.exp(-time / 0.3)
    hum = ("Hum" in flaw) * 10 * np.sin(2 * np.pi * 50 / FS_HZ * samples * time)
    distortion = 3 * np.sin(2 * phase + 1) + 1.5 * np.sin(3 * phase + 2)
    codes = np.round(clean + distortion + hum + random.normal(0, 0.5, samples))
    codes[3] -= ("Glitch" in flaw) * np.sign(codes[3]) * min(300, amplitude / 2)
    truth = (
        db(amplitude**2 / 2 / np.var(codes - clean)),
        db((3**2 + 1.5**2) / amplitude**2),
        db(amplitude**2 / (10 if hum.any() else 3) ** 2),
    )
    if "stale" in flaw:
        codes[:8] = round(-np.sign(codes[4]) * amplitude / 2)
    return codes.astype(np.int32), truth


def sine_table(rows, resolutions):
    libraries = (ours, peers.adctoolbox_sine, peers.genalyzer_sine)
    print("| Worst error in dB: SINAD / THD / SFDR | adc-station | adctoolbox | genalyzer |")
    print("|---|---|---|---|")
    for name, cycles, sizes in rows:
        errors = []
        for bits, samples, seed in product(resolutions, sizes, SEEDS):
            random = np.random.default_rng([bits, samples, seed])
            codes, truth = sine_record(bits, samples, cycles(samples), name, random)
            errors.append([np.subtract(library(codes, bits), truth) for library in libraries])
        worst = np.nan_to_num(np.abs(errors), nan=np.inf, posinf=np.inf).max(axis=0)
        cells = (
            " / ".join(f"{error:.{2 if error < 10 else 0}f}" for error in each) for each in worst
        )
        print(f"| {name} | {' | '.join(cells)} |")


def missing_code_row():
    phase = 2 * np.pi * 0.0310837 * np.arange(8192)
    codes = np.clip(np.round(2090 * np.sin(phase)), -2048, 2047).astype(np.int32)
    counts = [len(measure_histogram(codes, converter=Converter(12)).missing_codes)]
    for peer in (peers.adctoolbox_linearity, peers.genalyzer_linearity):
        counts.append(np.count_nonzero(peer(codes, 12)[0] <= -0.999))
    print(f"| Codes called missing: ideal 12 bits, 8192 samples | {' | '.join(map(str, counts))} |")


def two_tone_error_db():
    errors = []
    for seed in range(40):
        random = np.random.default_rng(seed)
        cycles = np.array([[331.0], [409.0]]) + (seed % 2) * random.uniform(-0.5, 0.5, (2, 1))
        pair = np.sin(2 * np.pi * cycles * np.arange(4096) / 4096 + seed).sum(axis=0)
        bent = pair + 2e-3 * pair**2 + 1e-3 * pair**3
        found = measure_two_tone(np.round(15000 * bent + random.normal(0, 0.5, 4096)), 1.0)
        imd2_dbc, imd3_dbc = (db((level / (1 + 2.25e-3)) ** 2) for level in (2e-3, 0.75e-3))
        errors += [found.imd2_dbc - imd2_dbc, found.imd3_dbc - imd3_dbc, found.sfdr_dbc + imd2_dbc]
    return np.abs(errors).max()


def falsely_flagged(records=6000):
    """Count the flags on clean sines and pairs of tones, a quarter of them coherent."""
    random, flagged, measured = np.random.default_rng(0), 0, 0
    for number in range(records):
        samples, bits = random.choice([64, 100, 256, 1024, 4096, 8191]), int(random.choice(BITS))
        cycles = np.exp(random.uniform(np.log(3), np.log(0.48 * samples)))
        phase = 2 * np.pi * (cycles if number % 4 else round(cycles)) * np.arange(samples) / samples
        is_pair = number % 5 == 0
        drive = np.sin(phase + number)
        if is_pair:
            drive = (drive + np.sin(random.uniform(1.1, 1.5) * phase)) / 2
        drive += 10 ** random.uniform(-6, -2.5) * (drive**2 - drive**3)
        noise = random.normal(0, random.choice([0, 0.1, 0.5, 2]), samples)
        codes = np.round(2**bits * random.choice([0.45, 0.2, 0.03]) * drive + noise)
        with suppress(UnmeasurableError):
            found = measure_two_tone(codes, FS_HZ) if is_pair else measure_sine(codes, FS_HZ)
            flagged, measured = flagged + bool(found.flags), measured + 1
    return flagged, measured


def square_wave(frequency_hz, highest=199):
    """Return a 3000 LSB step after a sixth-order 6 kHz filter, by periods from its crossing."""
    orders = np.arange(1, highest + 1, 2)
    poles = np.exp(1j * np.pi * (np.arange(7, 18, 2) / 12))
    gains = np.prod(-poles / (1j * orders[:, None] * frequency_hz / 6000 - poles), axis=1)
    amplitudes = 6000 / (np.pi * orders) * gains

    def wave(periods):
        return (np.exp(2j * np.pi * np.outer(periods, orders)) @ amplitudes).imag

    crossing = 0.08
    for _ in range(8):
        here, next_to = wave([crossing, crossing + 1e-7])
        crossing -= here * 1e-7 / (next_to - here)
    return lambda periods: wave(crossing + periods)


def pulse_errors_lsb():
    """Return the worst error of one clean frame, and of noisy records within 1 % of fs / 64."""
    random, grid = np.random.default_rng(0), np.arange(64) / 64
    wave = square_wave(FS_HZ / 64, highest=31)
    frames = [wave(grid + start) for start in random.uniform(size=200)]
    clean, noisy = np.abs(align_frames(frames).aligned - wave(grid)).max(), []
    for frequency_hz in FS_HZ / 64 * np.linspace(0.99, 1.01, 201):
        wave = square_wave(frequency_hz)
        analog = wave(random.uniform() + np.arange(1024) * frequency_hz / FS_HZ)
        record = np.round(analog + random.normal(0, 0.5, 1024))
        noisy.append(np.abs(measure_pulse(record).aligned - wave(grid)).max())
    return clean, np.median(noisy), max(noisy)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    clean = [(name, cycles, (4096, 65536)) for name, cycles in CASES.items()]
    flawed = [(flaw, lambda samples: 127 * samples / 4096 + 0.3, (4096, 65536)) for flaw in FLAWS]
    sine_table([*clean, ("64 samples, 5 cycles", CASES["5 cycles"], (64,)), *flawed], BITS)
    print("\nAt 12 bits:")
    sine_table(flawed, [12])
    missing_code_row()
    print(f"\nTwo tones, worst of SFDR, IMD2 and IMD3: {two_tone_error_db():.3f} dB")
    print("Clean records with a flag: {} of {}".format(*falsely_flagged()))
    clean_lsb, typical_lsb, worst_lsb = pulse_errors_lsb()
    print(f"One band-limited frame: {clean_lsb:.1e} LSB")
    print(f"Noisy records, worst value: {typical_lsb:.2f} LSB typically, {worst_lsb:.2f} at most")
