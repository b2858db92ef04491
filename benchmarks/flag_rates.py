"""How often `miscoded`, `clipped` and `unexplained` are flagged, on records that are and are not.

Run as `python benchmarks/flag_rates.py [RECORDS] [SEED]`. Every measurement gets the same records.
"""

import sys
from collections import Counter

import harness  # noqa: F401
import numpy as np

from station.analysis import measure_sine
from tests.flawed_records import CASES, flags_by_measurement
from tests.scrambled_records import HONEST_ERRORS, SCRAMBLINGS, honest, scrambled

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
        print(f"| {name} | {case.flag or 'Any'} | Of {total}: {found} |", flush=True)

    print("\n| A tone with | Refused or unexplained | Other flags | None |\n|---|---|---|---|")
    for names, make, total in (
        (SCRAMBLINGS, scrambled, records),
        (HONEST_ERRORS, honest, 5 * records),
    ):
        for name in names:
            random = np.random.default_rng([seed, *name.encode()])
            results = [measure_sine(make(name, random), 1.0) for _ in range(total)]
            refused = [bool(each.problem) or "unexplained" in each.flags for each in results]
            clean = sum(not (each.problem or each.flags) for each in results)
            print(f"| {name} | {sum(refused)} | {total - sum(refused) - clean} | {clean} |")
