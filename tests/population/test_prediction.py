import numpy as np
import pytest
from scipy import stats

from station.population.prediction import Spread, hotelling_limit, normal_limit, student_limit


def test_limits_match_the_printed_tables():
    assert student_limit(0.05, 10) == pytest.approx(2.228, abs=1e-3)
    assert student_limit(0.001, 4) == pytest.approx(8.610, abs=1e-3)
    assert normal_limit(0.05, 2) ** 2 == pytest.approx(5.991, abs=1e-3)


@pytest.mark.parametrize(("size", "dof"), [(1, 9), (4, 11), (8, 239)])
def test_hotellings_limit_is_a_scaled_f_quantile(size, dof):
    scaled_f = dof * size / (dof - size + 1) * stats.f.isf(1e-4, size, dof - size + 1)
    assert hotelling_limit(1e-4, size, dof) ** 2 == pytest.approx(scaled_f, rel=1e-6)


def test_one_channel_gives_the_textbook_prediction_interval(rng):
    values = rng.normal(size=(7, 1, 3))
    spread = Spread.of(values)
    assert spread.variance() == pytest.approx(values[:, 0].var(axis=0, ddof=1) * (1 + 1 / 7))
    assert spread.dof() == pytest.approx(6)


def test_identical_channels_are_worth_one(rng):
    assert Spread.of(rng.normal(size=(7, 1, 3)).repeat(8, axis=1)).dof() == pytest.approx(6)


@pytest.mark.parametrize("shared", [0, 0.5, 0.95])
def test_a_new_channel_leaves_the_interval_about_as_often_as_stated(rng, shared):
    trials = 20_000
    values = np.sqrt(shared) * rng.normal(size=(10, 1, trials))
    values = values + np.sqrt(1 - shared) * rng.normal(size=(10, 8, trials))
    spread = Spread.of(values)
    half_width = student_limit(0.01, spread.dof()) * np.sqrt(spread.variance())
    outside = 2 * stats.norm.sf(half_width - values.mean(axis=(0, 1))).mean()
    assert 0.006 < outside < 0.012
