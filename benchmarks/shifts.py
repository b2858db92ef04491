"""The shifts of `tests/shipping`, at length: `python benchmarks/shifts.py [SHIFTS [SEED]]`.

It ends with the story of the first shift in which a board is wrongly shown as fit, or as unfit.
"""

import sys
from collections import Counter

import harness  # noqa: F401

from tests.shipping.front_ends import Page, Program, Terminal
from tests.shipping.machine import work_shifts


def main(shifts=200, seed=100):
    for front_end, count in ((Program, shifts), (Page, shifts // 5), (Terminal, shifts // 5)):
        done = Counter()
        work_shifts(front_end, max(count, 1), steps=15, number=seed, done=done)
        print(f"{front_end.__name__}: {dict(done)}", file=sys.stderr)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
