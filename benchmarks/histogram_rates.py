"""Measure the histogram step's verdicts on virtual boards, with the shipped sequences and limits.

Run as `python benchmarks/histogram_rates.py [BOARDS]`.
"""

import random
import sys
from collections import Counter

import harness  # noqa: F401
import numpy as np

from tests.steps.histogram_bench import Trial

CHANNELS = {"reference": 8, "mcu": 3}
FAST = {"sequence": "fast"}
ROWS = [
    ("reference", "Good", (), {}),
    ("reference", "Good, `captures = 2`", (), {"captures": 2}),
    ("reference", "Good, `captures = 1`", (), {"captures": 1}),
    ("reference", "Good, clock 5 % fast", ("board clock 1.05",), {}),
    ("reference", "Good, clock 5 % slow", ("board clock 0.95",), {}),
    ("reference", "A code 0.1 LSB wide", ("ch0 code-width 33 0.1",), {}),
    ("reference", "A missing code", ("ch0 missing-code 33",), {}),
    ("reference", "DNL of 1.6, against 1.5", ("ch0 code-width 33 2.6",), {}),
    ("reference", "`fast.toml`: a missing code anywhere", ("{channel} missing-code {code}",), FAST),
    ("reference", "`fast.toml`: a code 0.1 LSB wide", ("ch0 code-width 33 0.1",), FAST),
    ("reference", "`fast.toml`: DNL of 1.6, against 1.5", ("ch0 code-width 33 2.6",), FAST),
    ("mcu", "Good", (), {}),
    ("mcu", "`fast.toml`: good", (), FAST),
    ("mcu", "Good, clock 5 % fast", ("board clock 1.05",), {}),
    ("mcu", "A code 0.1 LSB wide", ("ch0 code-width 2000 0.1",), {}),
    ("mcu", "A missing code", ("ch0 missing-code 2000",), {}),
]


def row(kind, name, faults, keys, boards):
    verdicts, signals_s, draws = Counter(), [], random.Random(0)
    for number in range(boards):
        channel, code = draws.randrange(CHANNELS[kind]), draws.randrange(-2048, 2048)
        own = [each.format(channel=f"ch{channel}", code=code) for each in faults]
        trial = Trial(kind, *own, serial=f"H{number}", channels=CHANNELS[kind], **keys)
        verdicts["marginal" if trial.marginal and trial.verdict == "PASS" else trial.verdict] += 1
        signals_s.append(trial.signal_s)
    counts = " | ".join(str(verdicts[each]) for each in ("PASS", "marginal", "FAIL", "ERROR"))
    print(f"| `{kind}` | {name} | {counts} | {np.mean(signals_s):.2f} s |", flush=True)


if __name__ == "__main__":
    for each in ROWS:
        row(*each, boards=int(sys.argv[1]) if sys.argv[1:] else 200)
