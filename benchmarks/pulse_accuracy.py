"""The figures and flags of `measure_pulse`, against the closed-form responses of linear channels.

python benchmarks/pulse_accuracy.py [RECORDS OF EACH KIND] [SEED]
"""

import sys
import tracemalloc
from time import perf_counter

import harness  # noqa: F401
import numpy as np

from station.analysis import UnmeasurableError, align_frames, measure_pulse
from tests import pulse_models as models

# A figure misleads if it is out by more than this share, or these points of overshoot.
RISE_TOLERANCE, OVERSHOOT_TOLERANCE_PCT, SETTLING_TOLERANCE = 0.1, 2.0, 0.2


def between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def edge(random, fastest=3.5, slowest=30):
    """Return a filter of some common kind, with a rise time in this range."""
    make = random.choice(
        [
            lambda speed: models.bessel(speed, order),
            lambda speed: models.butterworth(speed, order),
            lambda speed: models.one_pole(1 / speed),
            lambda speed: models.resonance(speed, quality),
        ]
    )
    order, quality = int(random.integers(2, 9)), between(random, 0.55, 3)
    return make(make(1).figures()[0] / between(random, fastest, slowest))


def room(random, channel):
    """Return a plateau that gives the edge ample time to settle."""
    rise, _, settling = channel.figures()
    return max(2.5 * settling, 4.5 * rise) * between(random, 1, 6)


def digitised(random, unit):
    """From 8 to 20 bits, with noise from none to 0.3 % of the step, as codes or as volts."""
    step_lsb = between(random, 200, 1e6)
    noise_lsb = min(random.choice([0, 0.2, 0.5, 1, 3]), 0.003 * step_lsb)
    codes = models.digitise(unit + random.uniform(-1, 1), random, step_lsb, noise_lsb)
    return codes * random.choice([1, 1, 3.3 / 4096])


def train(random, channel, plateau, duty=0.5):
    period = plateau / min(duty, 1 - duty)
    period = round(period) if random.random() < 0.2 else period
    size = int(period * between(random, 2.2, max(min(40, 20000 / period), 3)))
    times = np.arange(size + (size == 64)) + random.uniform(0, period)
    return digitised(random, channel.square(times, period, duty))


def once(random, channel, plateau, is_pulse=False):
    start = plateau * between(random, 0.3, 2)
    times = np.arange(max(int(start + plateau * (1 + is_pulse)), 65)) - start
    unit = channel.step(times) - is_pulse * channel.step(times - plateau)
    return digitised(random, unit * random.choice([-1, 1]))


def clean(shape):
    def make(random):
        channel = edge(random)
        return shape(random, channel, room(random, channel)), channel

    return make


def drooping(shape):
    def make(random):
        channel = edge(random)
        plateau = room(random, channel)
        coupled = channel.then(models.coupling(plateau / between(random, 0.02, 0.7)))
        return shape(random, coupled, plateau), channel

    return make


def tailed(shape, sign):
    def make(random):
        channel = edge(random, slowest=12)
        plateau = room(random, channel)
        share, tau = sign * between(random, 0.03, 0.3), plateau * between(random, 0.1, 2)
        channel = channel.then(models.tail(share, tau))
        return shape(random, channel, plateau), channel

    return make


def ringing(shape):
    def make(random):
        channel = models.resonance(between(random, 0.01, 0.06), between(random, 3, 20))
        return shape(random, channel, channel.figures()[2] * between(random, 0.2, 1.5)), channel

    return make


def cramped(duties):
    def make(random):
        channel = edge(random, slowest=12)
        plateau = channel.figures()[0] * between(random, 1, 6)
        return train(random, channel, plateau, between(random, *duties)), channel

    return make


def sharp(shape):
    def make(random):
        channel = edge(random, 0.05, 3.5)
        return shape(random, channel, max(room(random, channel), 16)), channel

    return make


CLEAN = {
    "Square wave": clean(train),
    "Duty of 5 to 95 %": clean(
        lambda random, *rest: train(random, *rest, random.uniform(0.05, 0.95))
    ),
    "Lone step": clean(once),
    "Lone pulse": clean(lambda *arguments: once(*arguments, is_pulse=True)),
}
HARD = {
    "Square wave, tilt of 2 to 50 %": drooping(train),
    "Lone step, the same tilt": drooping(once),
    "Slow tail of 3 to 30 %": tailed(train, 1),
    "Lone step, the same tail": tailed(once, 1),
    "Slow overshoot of 3 to 30 %": tailed(train, -1),
    "Ringing, Q of 3 to 20": ringing(train),
    "Plateaus of 1 to 6 rise times": cramped((0.5, 0.5)),
    "The same, at a duty of 3 to 20 %": cramped((0.03, 0.2)),
    "Rise of 0.05 to 3.5 samples": sharp(train),
    "Lone step, the same rise": sharp(once),
    "Lone step that rings, Q of 3 to 20": ringing(once),
}


def errors(pulse, channel):
    """Return the errors of rise time, overshoot and settling time, with NaN for those withheld."""
    rise, overshoot_pct, settling = channel.figures()
    found = [pulse.rise_time_s or pulse.fall_time_s, pulse.overshoot_pct, pulse.settling_time_s]
    found = np.array(found, dtype=float)
    return np.abs([found[0] / rise - 1, found[1] - overshoot_pct, found[2] / settling - 1])


def misleads(pulse, channel):
    rise, overshoot, settling = errors(pulse, channel)
    if settling > SETTLING_TOLERANCE:
        # A lobe that just grazes the 2 % band may fairly be put on either side of it.
        times = np.linspace(0, 4 * channel.figures()[2] + 40 * channel.figures()[0], 8000)
        unit = channel.step(times)
        since = times - times[np.argmax(unit > 0.5)]
        latest, earliest = (since[np.abs(unit - 1) > band].max() for band in (0.014, 0.026))
        if not 0.8 * earliest < pulse.settling_time_s < 1.2 * latest:
            return True
    return rise > RISE_TOLERANCE or overshoot > OVERSHOOT_TOLERANCE_PCT


def row(name, make, count, random):
    found, flagged, misled = [], 0, 0
    for _ in range(count):
        record, channel = make(random)
        try:
            pulse = measure_pulse(record, 1.0)
        except UnmeasurableError:
            flagged += 1
            continue
        found.append(errors(pulse, channel))
        flagged += bool(pulse.flags)
        misled += misleads(pulse, channel)
    rise, overshoot, settling = (
        np.quantile(each[~np.isnan(each)], 0.95) if np.isfinite(each).any() else np.nan
        for each in np.transpose(found)
    )
    sizes = f"{100 * rise:.1f} % | {overshoot:.2f} | {100 * settling:.1f} %"
    sizes = sizes.replace("nan %", "-").replace("nan", "-")
    print(f"| {name} | {count} | {flagged} | {misled} | {sizes} |", flush=True)


def frame_flags(count, random):
    flagged = 0
    for _ in range(count):
        channel = models.butterworth(between(random, 0.04, 0.14), int(random.integers(4, 9)))
        unit = channel.square(np.arange(64) + random.uniform(0, 64), 64)
        frame = models.digitise(unit, random, between(random, 200, 1e5), between(random, 0.1, 10))
        flagged += bool(align_frames(frame).flags)
    print(f"\n`align_frames` flags {flagged} of {count} clean frames.\n")


def long_records(random, size=10_000_019):
    print("| Ten million samples | Time | Memory, beside the record's 80 MB |\n|---|---|---|")
    channel = models.bessel(0.05)
    shapes = {
        "Period of 200.3 samples": lambda times: channel.square(times, 200.3),
        "Period of 3 million samples": lambda times: channel.square(times, 3e6 + 0.3),
        "Lone step": lambda times: channel.step(times - 3e6),
    }
    for name, shape in shapes.items():
        parts = np.array_split(np.arange(size), 100)
        record = np.concatenate([models.digitise(shape(times), random) for times in parts])
        tracemalloc.start()
        started = perf_counter()
        pulse = measure_pulse(record, 1.0)
        took_s, peak_mb = perf_counter() - started, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        assert not pulse.flags, pulse.warnings
        assert not misleads(pulse, channel)
        print(f"| {name} | {took_s:.1f} s | {peak_mb:.0f} MB |", flush=True)


def main(count=500, seed=0):
    random = np.random.default_rng(seed)
    print("| Records | Number | Flagged | Misleading | Rise | Overshoot | Settling |")
    print("|---|---|---|---|---|---|---|")
    for name, make in CLEAN.items():
        row(name, make, 4 * count, random)
    for name, make in HARD.items():
        row(name, make, count, random)
    frame_flags(4 * count, random)
    long_records(random)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
