"""Boards an hour on one virtual site and on several, in real time.

python benchmarks/sites.py [ROUNDS]

The cases take turns of a few rounds, so that all of them meet the same disturbances.
"""

import gc
import sys
from collections import Counter
from contextlib import ExitStack, contextmanager
from itertools import product
from time import perf_counter

import harness

from station import Station
from tests.workspace import FIXTURE

CASES = [("production", 1), ("production", 4), ("production", 8), ("fast", 1), ("fast", 8)]
TURN = 5


@contextmanager
def warm_station(sequence, sites):
    with harness.temporary_workspace() as workspace:
        folder = workspace.paced().make_imperfect(sites=sites).folder
        files = folder / f"sequences/{sequence}.toml", folder / FIXTURE
        with Station(*files, db=folder / "boards.db") as station:
            station.test_sites([f"WARM-{site}" for site in range(sites)])
            yield station


def main(rounds=20):
    elapsed_s, runs = Counter(), {case: [] for case in CASES}
    with ExitStack() as stack:
        stations = {case: stack.enter_context(warm_station(*case)) for case in CASES}
        # As the `station` command does.
        gc.freeze()
        for first, (case, station) in product(range(0, rounds, TURN), stations.items()):
            for number in range(first, min(first + TURN, rounds)):
                started_s = perf_counter()
                runs[case] += station.test_sites([f"SN-{number}-{site}" for site in range(case[1])])
                elapsed_s[case] += perf_counter() - started_s
    rates = {case: 3600 * len(runs[case]) / elapsed_s[case] for case in CASES}
    print("| Sequence | Sites | Passed | A round | Boards an hour | Against the first |")
    print("|---" * 6 + "|")
    for case, rate in rates.items():
        passed = sum(run.verdict == "PASS" for run in runs[case])
        print(
            f"| `{case[0]}.toml` | {case[1]} | {passed} of {len(runs[case])} "
            f"| {elapsed_s[case] / rounds:.2f} s | {rate:,.0f} | {rate / rates[CASES[0]]:.2f} |"
        )
    print(f"\nOn eight sites, fast.toml tests {rates['fast', 8] / rates['production', 8]:.2f} ×.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
