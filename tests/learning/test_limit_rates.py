"""Proposed limits against theory. `benchmarks/limit_rates.py` measures the rates more finely."""

import numpy as np
import pytest

from station.learning.limits import propose_limits
from tests.quality.populations import CASES, HEAVY_TAILED


@pytest.mark.parametrize("name", [name for name in CASES if name != HEAVY_TAILED])
def test_most_lots_of_ten_give_limits_that_keep_the_stated_rate(name):
    case, rng = CASES[name], np.random.default_rng(10)
    plan = case.plan()
    rates = [
        case.reject_rate(propose_limits(plan, case.runs(rng, 10), false_reject_rate=0.003))
        for _ in range(3)
    ]
    assert np.median(rates) <= 0.003
