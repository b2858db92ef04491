"""How often glitches and slips are found, and how often the measurements disagree about them.

Run as `python benchmarks/glitch_slip_rates.py [RECORDS [SOUND_RECORDS]]`.
"""

import sys

import harness  # noqa: F401
import numpy as np

from tests.flawed_sines import SETUPS, flags_by_measurement, inspect, random_setup, sine_with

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
    flawed(int(sys.argv[1]) if sys.argv[1:] else 10)
    sound(int(sys.argv[2]) if sys.argv[2:] else 5000)
