import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.system

# Before any import, the clock becomes Windows's at its worst: it ticks just after each reading.
WAIT = """
import itertools, time
time.monotonic = itertools.count(0, 0.0156).__next__
from station.bench.stop import Stop
started_s = time.perf_counter()
Stop().wait(0.01)
print(time.perf_counter() - started_s)
"""


def test_a_short_wait_is_not_cut_by_a_coarse_clock():
    assert float(subprocess.check_output([sys.executable, "-c", WAIT], cwd=ROOT)) >= 0.01
