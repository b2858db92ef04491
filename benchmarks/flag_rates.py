"""How often each measurement flags `miscoded` and `clipped`, on records that are and are not.

Run as `python benchmarks/flag_rates.py [RECORDS] [SEED]`. Every measurement gets the same records.
"""

import sys
from collections import Counter

import harness  # noqa: F401
import numpy as np

from tests.flawed_records import CASES, flags_by_measurement

if __name__ == "__main__":
    records = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 1
    print("| Record | Flag | Flagged, by measurement |\n|---|---|---|")
    for number, (name, case) in enumerate(CASES.items()):
        random, counts = np.random.default_rng([seed, number]), Counter()
        # A false flag is rare, and needs more records to be seen.
        total = records if case.flag else 5 * records
        for _ in range(total):
            for measurement, flags in flags_by_measurement(*case.make(random), case.by).items():
                counts[measurement] += case.flag in flags if case.flag else bool(flags)
        found = ", ".join(f"{measurement} {count}" for measurement, count in counts.items())
        print(f"| {name} | {case.flag or 'Either'} | Of {total}: {found} |", flush=True)
