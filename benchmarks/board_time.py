"""Board to board on the paced virtual bench, beside its signal: `python benchmarks/board_time.py`.

The time is that between one printed verdict and the next, so storing the run is part of it.
"""

import json
import sys
from statistics import mean
from time import perf_counter

import harness

from tests.workspace import FIXTURE

BOARDS = 20
CASES = {
    "production": ("production", 8, {}),
    "fast": ("fast", 8, {}),
    "siglent": ("production", 8, {"generator": '"siglent-sdg"', "generator_latency": "true"}),
    **{f"{count}-channels": ("production", count, {}) for count in (16, 32, 64)},
}


def measure(case):
    sequence, channels, options = CASES[case]
    command = ("run", f"sequences/{sequence}.toml", "--fixture", FIXTURE, "--json")
    with harness.temporary_workspace() as workspace:
        workspace.paced().make_imperfect(**options)
        workspace.edit(FIXTURE, "channels = 8", f"channels = {channels}")
        workspace.edit(FIXTURE, str([*range(101, 109)]), str([*range(101, 101 + channels)]))
        workspace.edit(FIXTURE, "101:108", f"101:{100 + channels}")
        serials = [word for number in range(BOARDS + 1) for word in ("--serial", f"SN{number}")]
        with workspace.start(*command, *serials) as station:
            times_s, lines = zip(*((perf_counter(), line) for line in station.stdout), strict=True)
    runs = [json.loads(line) for line in lines[1:]]
    board_s, signal_s = (times_s[-1] - times_s[0]) / BOARDS, mean(run["signal_s"] for run in runs)
    passed = sum(run["verdict"] == "PASS" for run in runs)
    print(
        f"| {case} | {board_s:.2f} s | {signal_s:.2f} s | {board_s / signal_s:.2f} "
        f"| {passed} of {BOARDS} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| Case | Board to board | `signal_s` | Ratio | Passed |\n|---|---|---|---|---|")
    for case in sys.argv[1:] or CASES:
        measure(case)
