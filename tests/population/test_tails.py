"""Limits for skewed, uniform and counted readings, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from station.population import tails


def test_one_channel_gets_students_prediction_limit():
    values = np.random.default_rng(1).normal(size=(12, 1))
    scatter = tails.Scatter.of(values)
    expected = stats.t.isf(1e-4, 11) * values.std(ddof=1) * (1 + 1 / 12) ** 0.5
    shorter_tail = -1 if scatter.skew > 0 else 1
    assert scatter.sigmas(1e-4, shorter_tail, 0) * scatter.sigma == pytest.approx(expected)


def test_channels_that_move_together_are_worth_one():
    rng = np.random.default_rng(1)
    assert tails.Scatter.of(rng.normal(size=(30, 1)).repeat(8, axis=1)).dof == pytest.approx(29)
    assert tails.Scatter.of(rng.normal(size=(30, 8))).dof > 150


def test_a_skewed_limit_is_the_gamma_distributions():
    scatter = tails.Scatter(np.zeros(1), sigma=1, dof=1e9, skew=0, skew_error=0)
    assert scatter.sigmas(1e-4, 1, 0.5) == pytest.approx(stats.pearson3.isf(1e-4, 0.5), rel=0.01)


def test_the_log_normal_skewness_is_scipys():
    values = stats.lognorm(0.5).ppf((np.arange(100_000) + 0.5) / 100_000)
    assert tails.log_normal_skew(values) == pytest.approx(stats.lognorm(0.5).stats("s"), rel=0.01)


@pytest.mark.parametrize("total", [0, 7, 90])
def test_a_count_gets_the_negative_binomial_limit(total):
    counts = np.append(np.zeros(29), total)
    assert tails.count_limit(counts, 1e-5) == stats.nbinom.isf(1e-5, total + 1, 30 / 31)


def test_a_uniform_reading_passes_its_reach_as_often_as_stated():
    samples = np.random.default_rng(1).uniform(size=(5000, 10))
    ends = [each.max() + tails.uniform_reach(each, 0.02) for each in samples]
    assert stats.uniform.sf(ends).mean() == pytest.approx(0.02, rel=0.15)
