"""Boards an hour with one virtual site and with four, in real time.

python benchmarks/sites.py [ROUNDS [BOARD]]
"""

import sys
from time import perf_counter, process_time

import harness

from station import Station
from tests.workspace import FIXTURE, SEQUENCE

TARGET = 2.5


def boards_an_hour(board, sites, rounds):
    with harness.temporary_workspace(board) as workspace:
        workspace.paced().make_imperfect(sites=sites)
        files = (workspace.folder / name for name in (SEQUENCE, FIXTURE))
        with Station(*files, db=workspace.folder / "boards.db") as station:
            station.test_sites([f"WARM-{site}" for site in range(sites)])
            serials = [f"SN-{number}" for number in range(sites * rounds)]
            started_s, cpu_s = perf_counter(), process_time()
            runs = list(station.test_each(serials, sites=sites))
            elapsed_s, cpu_s = perf_counter() - started_s, process_time() - cpu_s
    passed, rate = sum(run.verdict == "PASS" for run in runs), 3600 * len(runs) / elapsed_s
    cells = f"{passed} of {len(runs)} | {elapsed_s / rounds:.2f} | {cpu_s / len(runs):.2f}"
    print(f"| {sites} | {cells} | {rate:.0f} |", flush=True)
    return rate


def main(rounds="12", board="reference"):
    print("| Sites | Passed | A round, s | The station's CPU a board, s | Boards an hour |")
    print("|---" * 5 + "|")
    one, four = (boards_an_hour(board, sites, int(rounds)) for sites in (1, 4))
    print(f"\nFour sites test {four / one:.2f} times as many, and the target is {TARGET}.")
    return four / one < TARGET


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
