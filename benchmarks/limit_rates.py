"""Measure the false-reject rate of proposed limits, on boards from known distributions.

Each lot is screened and given limits for 0.3 %. The share of all boards that those limits fail is
then computed from the distribution itself. Run as `python benchmarks/limit_rates.py [LOTS]`.
"""

import sys

import harness  # noqa: F401
import numpy as np

from station.errors import InputError
from station.learning.limits import propose_limits, screen_runs
from tests.quality.populations import CASES

RATE = 0.003
SEED = 2


def cells(case, boards, lots):
    plan, rng = case.plan(), np.random.default_rng([SEED, boards])
    rates, screened = [], 0
    for _ in range(lots):
        try:
            screening = screen_runs(plan, case.runs(rng, boards))
        except InputError:
            screened += 1
            continue
        screened += bool(screening.apart)
        rates.append(case.reject_rate(propose_limits(plan, screening.kept, false_reject_rate=RATE)))
    over = np.mean(np.array(rates) > RATE)
    return f"{100 * np.mean(rates):.3f} % | {100 * over:.1f} % | {100 * screened / lots:.1f} %"


def main(lots):
    print("| Readings | 30 boards: mean rate | Lots over | Screened ", end="")
    print("| 10 boards: mean rate | Lots over | Screened |\n" + "|---" * 7 + "|")
    for name, case in CASES.items():
        print(f"| {name} | {cells(case, 30, lots)} | {cells(case, 10, lots)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
