"""How often glitches and slips are found, and how often the measurements disagree about them.

Run as `python benchmarks/glitch_slip_rates.py [RECORDS [SOUND_RECORDS]]`.
"""

import sys

import harness  # noqa: F401
import numpy as np

from tests.flawed_sines import (
    SETUPS,
    flags_by_measurement,
    inspect,
    random_setup,
    sine_with,
    square_flags,
)

# The detectors were developed on other seeds.
SEED = 7031
# Each has its flag, and a glitch its size against 10 σ and 10 codes.
FLAWS = [
    ("glitch", "glitch", 1.2),
    ("glitch", "glitch", 2),
    ("lost", "slipped", 0),
    ("doubled", "slipped", 0),
    ("held", "slipped", 0),
    ("stale start", "slipped", 0),
]


def flawed(records):
    """Print how many records every measurement flags rightly, and then any that only some do."""
    for row, (name, setup) in enumerate(SETUPS.items()):
        cells = []
        for column, (flaw, flag, size) in enumerate(FLAWS):
            by_all = by_some = 0
            for number in range(records):
                random = np.random.default_rng([SEED, row, column, number])
                codes, tone_hz = sine_with(flaw, setup, random, size * setup.glitch_lsb)
                found = flags_by_measurement(codes, tone_hz, setup).values()
                is_right = [each == {flag} for each in found]
                by_all += all(is_right)
                by_some += any(is_right) and not all(is_right)
            cells.append(f"{by_all} (+{by_some})" if by_some else str(by_all))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def squares(records):
    """Print how many square waves the pulse measurement and the inspection each flag rightly."""
    cases = [("glitch", "glitch", 20), ("glitch", "glitch", 200)]
    cases += [("lost", "slipped", 0), ("stale start", "slipped", 0)]
    for row, period_samples in enumerate((64.3, 200.7, 600.3)):
        cells = []
        for column, (flaw, flag, size_lsb) in enumerate(cases):
            random = np.random.default_rng([SEED, row, column])
            found = [square_flags(flaw, period_samples, random, size_lsb) for _ in range(records)]
            counts = (sum(each[by] == {flag} for each in found) for by in ("pulse", "inspection"))
            cells.append(" / ".join(map(str, counts)))
        print(f"| Square, {period_samples:.0f} samples a period | {' | '.join(cells)} |")


def sound_squares(records):
    random = np.random.default_rng(SEED)
    periods_samples = np.exp(random.uniform(np.log(40), np.log(1300), records))
    flagged = sum(any(square_flags("none", each, random).values()) for each in periods_samples)
    print(f"Sound square waves with a flag: {flagged} of {records}")


def sound(records):
    """Print the sound records that get a flag. Every tenth goes through all the measurements."""
    flagged = 0
    for number in range(records):
        setup = random_setup(random := np.random.default_rng([SEED, number]))
        codes, tone_hz = sine_with("none", setup, random)
        if number % 10:
            found = {"inspection": inspect(codes, tone_hz, setup.has_two_tones)}
        else:
            found = flags_by_measurement(codes, tone_hz, setup)
        if any(found.values()):
            flagged += 1
            print(number, setup, found)
    print(f"Sound records with a flag: {flagged} of {records}")


if __name__ == "__main__":
    records = int(sys.argv[1]) if sys.argv[1:] else 10
    sound_records = int(sys.argv[2]) if sys.argv[2:] else 5000
    flawed(records)
    squares(4 * records)
    sound(sound_records)
    sound_squares(sound_records // 5)
