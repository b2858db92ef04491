import json

import numpy as np
import pytest

from station.quality.capability import capability
from station.quality.shifts import find_shift
from tests.support import shared_file


@pytest.mark.parametrize(("sides", "key"), [("lsl usl", "cpk"), ("usl", "cpu"), ("lsl", "cpl")])
def test_the_handbooks_example(sides, key):
    nist = json.loads(shared_file("reference/nist_capability.json").read_text())
    values = np.random.default_rng(0).normal(size=50_000)
    values = nist["mean"] + nist["sd"] * (values - values.mean()) / values.std(ddof=1)
    found = capability(values, *(nist[side] if side in sides else None for side in ("lsl", "usl")))
    assert found.ppk == pytest.approx(nist[key], abs=1e-4)
    # Of independent values, the moving range estimates the same sigma.
    assert found.cpk == pytest.approx(nist[key], rel=0.01)


def test_a_trend_lowers_ppk_and_not_cpk():
    found = capability(np.arange(11.0), None, 20.0)
    assert found.cpk == pytest.approx(15 / (3 / 1.128), rel=1e-3)
    assert found.ppk == pytest.approx(15 / (3 * 11**0.5))


def test_a_mean_outside_the_limits_is_negative():
    assert capability(np.arange(11.0), 8.0, 20.0).ppk == pytest.approx(-1 / 11**0.5)


@pytest.mark.parametrize(
    ("values", "high", "count", "note"),
    [
        ([np.nan], 1, 0, "no values"),
        ([0.5], 1, 1, "too few values"),
        ([*range(9), np.nan], 99, 9, "too few values"),
        ([0.1] * 30, 1, 30, "constant"),
        (range(30), None, 30, "no limit"),
    ],
)
def test_no_index_is_made_up(values, high, count, note):
    found = capability(np.array(values, float), None, high)
    assert (found.count, found.cpk, found.ppk, found.note) == (count, None, None, note)


def test_a_step_is_placed_among_values_that_were_not_made():
    values = np.random.default_rng(0).normal(size=200) + 4 * (np.arange(200) >= 150)
    values[:20] = np.nan
    shift = find_shift(values, 1.0, charts=300)
    assert shift.start == pytest.approx(150, abs=1)
    assert shift.mean_after - shift.mean_before == pytest.approx(4, abs=0.5)


def test_a_slow_trend_is_flagged():
    values = np.random.default_rng(0).normal(size=500) + np.linspace(0, 2, 500)
    assert find_shift(values, 1.0, charts=300)


def test_steady_boards_raise_no_alarm_whatever_their_distribution():
    random = np.random.default_rng(0)
    shape = (100, 1000)
    charts = [
        *random.normal(size=shape),
        *random.lognormal(0, 2, shape),
        *random.poisson(0.01, shape),
    ]
    charts.append(np.r_[np.zeros(999), 1e6])
    assert not any(find_shift(each.astype(float), 1e-9, len(charts)) for each in charts)


def test_a_proven_but_tiny_shift_is_not_flagged():
    values = np.random.default_rng(0).normal(size=40_000) + 0.2 * (np.arange(40_000) > 20_000)
    assert find_shift(values, 0.1, charts=300)
    assert not find_shift(values, 1.0, charts=300)
