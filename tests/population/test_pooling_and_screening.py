import numpy as np
import pytest

from station.population.pooling import alike_groups
from station.population.screening import forward_search, sigmas_from_median, typical_boards


@pytest.mark.parametrize("quantities", [1, 5])
def test_a_channel_with_another_mean_or_variance_stands_alone(rng, quantities):
    values = rng.normal(size=(30, 6, quantities))
    values[:, 1, -1] += 3
    values[:, 4, -1] *= 4
    assert alike_groups(values, 5e-4, least_sigma=0) == [[0, 2, 3, 5], [1], [4]]


def test_a_difference_that_is_proved_but_harmless_splits_nothing(rng):
    values = rng.normal([[0], [1]], [[1], [1.3]], size=(2000, 2, 1))
    assert alike_groups(values, 5e-4, least_sigma=0) == [[0, 1]]
    constants = np.broadcast_to([[0.0], [1.0]], (10, 2, 1))
    assert alike_groups(constants, 5e-4, least_sigma=0) == [[0], [1]]
    assert alike_groups(constants, 5e-4, least_sigma=0, harmless_difference=1) == [[0, 1]]


def test_alike_channels_are_split_no_more_often_than_the_three_tests_allow(rng):
    lots = rng.normal(size=(1000, 6, 2, 3))
    splits = sum(len(alike_groups(each, 0.01, least_sigma=0)) > 1 for each in lots)
    assert 10 <= splits <= 40


def test_the_search_finds_bad_boards_that_would_hide_each_other(rng):
    values = np.append(rng.normal(size=24), [9.0] * 6)

    def ratios(core):
        return np.abs(values[~core] - values[core].mean()) / (5 * values[core].std())

    assert all(ratios(np.arange(30) != bad) < 1 for bad in range(24, 30))
    good = forward_search(typical_boards(sigmas_from_median(values), 3), ratios)
    assert good.tolist() == [True] * 24 + [False] * 6
