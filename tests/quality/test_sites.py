import numpy as np
import pytest

from tests.quality.made_up_lots import sites_named

FOUR = np.arange(120) % 4 + 1


def noise(seed, rows=5):
    return np.random.default_rng(seed).normal(size=(rows, len(FOUR)))


def test_like_sites_are_seldom_named_though_the_values_drift_and_have_heavy_tails():
    random, alarms = np.random.default_rng(0), 0
    for _ in range(100):
        values = random.standard_t(2, (5, 120)) + np.linspace(0, 1, 120)
        alarms += bool(sites_named(values, FOUR, random.random(120) < 0.1))
    # At 1 % for the means and 1 % for the yield, 6 or more in 100 has a chance of 1.5 %.
    assert alarms < 6


@pytest.mark.parametrize("biases", [{3: 2}, {3: -50}, {1: 6, 4: -3}])
def test_only_the_sites_that_read_differently_are_named(biases):
    for seed in range(5):
        values = noise(seed)
        values[2] += [biases.get(site, 0) for site in FOUR]
        assert sites_named(values, FOUR) == list(biases)


def test_of_two_sites_the_one_nearer_a_limit_is_named():
    two = FOUR % 2 + 1
    assert sites_named(noise(0) - 3 * (two == 2), two) == [2]


def test_one_wild_board_names_no_site():
    values = noise(0)
    values[:, 7] = 1e6
    assert sites_named(values, FOUR) == []


def test_a_site_that_fails_more_is_named():
    # All of 8 failures fall on one given site of four with a chance under 4^-8.
    assert sites_named([], FOUR, np.arange(120) % 16 == 1) == [2]


def test_a_bad_stretch_is_not_put_down_to_a_site_that_was_only_then_in_use():
    boards = np.arange(200)
    sites = np.where(boards < 160, boards % 2, boards % 3) + 1
    assert sites_named([], sites, boards >= 160) == []
