"""Sines and square waves with a known flaw, and the flags that each measurement gives them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from drivers import Waveform
from station.analysis import (
    Converter,
    UnmeasurableError,
    measure_histogram,
    measure_linearity,
    measure_pulse,
    measure_sine,
    measure_two_tone,
)
from station.bench.capture_flaws import CaptureFlaws
from tests import converters as made
from tests.pulse_models import bessel

RATE_HZ = 48_000.0
SECOND_TONE = 1.27


class Setup(NamedTuple):
    """A sound converter, and the sine that drives it."""

    bits: int = 12
    samples: int = 4096
    cycles: float = 85.0
    level: float = 0.9
    """The amplitude, as a share of full scale."""
    noise_lsb: float = 0.5
    distortion: float = 0.0
    """The second and the third harmonic, each as a share of the tone."""
    has_code_errors: bool = False
    hum_lsb: float = 0.0
    wander_ppm: float = 0.0
    has_two_tones: bool = False
    saturation: float = np.inf
    """Where the front end clips, ahead of the noise, as a share of the amplitude."""

    @property
    def glitch_lsb(self):
        """The smallest glitch that the manual promises to find: 10 σ and 10 codes."""
        return 10 * np.hypot(self.noise_lsb, 12**-0.5) + 10


SETUPS = {
    "12 bits, 85 cycles in 4096": Setup(),
    "Fast: 1500 cycles": Setup(cycles=1500),
    "Slow: 8 cycles": Setup(cycles=8),
    "14 bits, 4 cycles": Setup(bits=14, cycles=4),
    "Short: 12 cycles in 256": Setup(samples=256, cycles=12),
    "Long: 100 cycles in 65536": Setup(samples=65536, cycles=100),
    "8 bits": Setup(bits=8, noise_lsb=0.2),
    "16 bits, fast, −80 dBc": Setup(bits=16, cycles=900, noise_lsb=1.5, distortion=1e-4),
    "24 bits, −90 dBc": Setup(bits=24, noise_lsb=40, distortion=3e-5),
    "24 bits, 3 cycles": Setup(bits=24, cycles=3, noise_lsb=10, distortion=3e-5),
    "Overdriven by 3 %": Setup(level=1.03),
    "Overdriven by 20 %, fast": Setup(level=1.2, cycles=700),
    "INL and DNL": Setup(has_code_errors=True),
    "INL and DNL, 12 cycles": Setup(has_code_errors=True, cycles=12),
    "Hum of 20 LSB": Setup(hum_lsb=20, cycles=400),
    "16 bits, clock wanders 300 ppm": Setup(bits=16, noise_lsb=1, wander_ppm=300),
    "Two tones, 16 bits": Setup(bits=16, cycles=260, distortion=1e-4, has_two_tones=True),
}


def random_setup(random):
    """Return a sound converter and a bench of any kind, with each imperfection now and then."""

    def sometimes(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high))) * (random.random() < 0.3)

    bits, samples = int(random.choice([8, 10, 12, 12, 14, 16, 24])), int(2 ** random.uniform(8, 14))
    has_two_tones, half = random.random() < 0.15, 2 ** (bits - 1)
    fewest, most = (20, 0.37 * samples) if has_two_tones else (2.2, 0.47 * samples)
    return Setup(
        bits=bits,
        samples=samples,
        cycles=np.exp(random.uniform(np.log(fewest), np.log(most))),
        level=random.choice([0.2, 0.9, 0.9, 1.02, 1.1, 1.4]),
        noise_lsb=random.choice([0, 0.3, 0.5, 1, 3]) * (30 if bits == 24 else 1),
        distortion=sometimes(1e-5, 3e-3),
        has_code_errors=bits < 16 and random.random() < 0.4,
        hum_lsb=half * sometimes(1e-4, 1e-2),
        wander_ppm=sometimes(3, 1000),
        has_two_tones=has_two_tones,
        saturation=random.uniform(0.3, 1) if random.random() < 0.15 else np.inf,
    )


def sine_with(flaw, setup, random, glitch_lsb=0.0):
    """Return codes with a flaw at a random place, and the tone's frequency in Hz.

    The flaw is "none", "glitch", "lost", "doubled", "held" or "stale start".
    """
    half, count = 2 ** (setup.bits - 1), setup.samples
    place = int(random.integers(count // 8, count - count // 8))
    times = np.arange(count, dtype=float)
    times[place:] += {"lost": 1, "doubled": -1}.get(flaw, 0)
    times += 1e-6 * setup.wander_ppm * count / 5 * np.sin(5 * times / count + random.uniform(0, 7))
    cycles = setup.cycles * random.uniform(0.95, 1.05)
    phases = 2 * np.pi * cycles * times / count
    wave = np.sin(phases + random.uniform(0, 7))
    if setup.has_two_tones:
        wave = (wave + np.sin(SECOND_TONE * phases + random.uniform(0, 7))) / 2
    wave += setup.distortion * (2 * wave**2 + 4 * wave**3)
    wave = wave.clip(-setup.saturation, setup.saturation)
    hum = setup.hum_lsb * np.sin(2 * np.pi * 50 * times / RATE_HZ + random.uniform(0, 7))
    inputs = half * (1 + setup.level * wave) + hum + random.normal(0, setup.noise_lsb, count)
    if setup.has_code_errors:
        edges = made.sar_edges(setup.bits, random, 1, 2, 0.1)
        codes = np.searchsorted(made.widened(edges, half // 4 * np.arange(1, 8, 2), 8), inputs)
    else:
        codes = np.clip(np.round(inputs), 0, 2 * half - 1).astype(np.int64)

    inwards = 1 if codes[place] < half else -1
    if flaw == "glitch":
        codes[place] += inwards * round(glitch_lsb)
    elif flaw == "held":
        codes[place : place + 8] = codes[place - 1]
    elif flaw == "stale start":
        codes[:8] = half + (half // 2 if codes[4] < half else -half // 2)
    return codes.astype(np.int32), cycles * RATE_HZ / count


def inspect(codes, tone_hz, has_two_tones=False):
    """Return the flags of the bench's inspection."""
    second_hz = SECOND_TONE * tone_hz if has_two_tones else None
    return _inspected(codes, Waveform("sine", tone_hz, 1.0, second_hz=second_hz))


def _inspected(codes, waveform):
    capture = CaptureFlaws(codes[None], waveform, RATE_HZ)
    return ("glitch",) * bool(len(capture.glitches[0])) + ("slipped",) * bool(len(capture.slips))


def flags_by_measurement(codes, tone_hz, setup):
    """Return which of "glitch" and "slipped" each measurement flags, if it takes the record."""
    converter = Converter(setup.bits, "unsigned")
    measurements = {
        "sine": lambda: measure_sine(codes, RATE_HZ, converter=converter).flags,
        "histogram": lambda: measure_histogram(codes, converter=converter).flags,
        "linearity": lambda: measure_linearity(codes, converter=converter).flags,
    }
    if setup.has_two_tones:
        measurements = {"two-tone": lambda: measure_two_tone(codes, RATE_HZ).flags}
    elif setup.bits > 16:
        # A histogram of so many codes takes far more samples than these.
        del measurements["histogram"]
    found = {"inspection": set(inspect(codes, tone_hz, setup.has_two_tones))}
    for name, measure in measurements.items():
        with suppress(UnmeasurableError):
            found[name] = {"glitch", "slipped"} & set(measure())
    return found


def square_flags(flaw, period_samples, random, glitch_lsb=20):
    """Return the two flags that the pulse measurement and the inspection give a square wave.

    It has 4096 samples, 0.5 LSB of noise, and edges of 3000 LSB that take 3 to 7 samples.
    """
    place = int(random.integers(512, 3584))
    times = np.arange(4096) + random.uniform(0, period_samples)
    times[place:] += flaw == "lost"
    wave = 3000 * bessel(random.uniform(0.05, 0.12)).square(times, period_samples)
    codes = np.round(wave + random.normal(0, 0.5, len(times))).astype(np.int32)
    if flaw == "glitch":
        codes[place] -= glitch_lsb * np.sign(codes[place])
    elif flaw == "stale start":
        codes[:8] = -700 if codes[4] > 0 else 700
    return {
        "pulse": {"glitch", "slipped"} & set(measure_pulse(codes).flags),
        "inspection": set(_inspected(codes, Waveform("square", RATE_HZ / period_samples, 1.0))),
    }
