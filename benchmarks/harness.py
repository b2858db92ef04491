"""What the benchmarks share. Import it first: it sets up the process as `station` does."""

import os
import re
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))


def median_times_s(*calls, rounds=31, clock=perf_counter):
    """Time the calls in turn, so that all of them meet the same disturbances."""
    times_s = [[] for _ in calls]
    for _ in range(rounds + 1):
        for call, own in zip(calls, times_s, strict=True):
            started = clock()
            call()
            own.append(clock() - started)
    return [median(own[1:]) for own in times_s]


@contextmanager
def temporary_workspace(board="reference"):
    from tests.workspace import Workspace

    # Beside the checkout's own files, since /tmp is often in memory, where a commit costs nothing.
    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=Path(__file__).parent) as folder:
        yield Workspace(Path(folder), board)


def peak_memory_mb(process):
    """Return 0 for a process that has ended. `ru_maxrss` would start from the parent's peak."""
    found = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1000 if found else 0
