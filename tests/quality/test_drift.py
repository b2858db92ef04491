import numpy as np
import pytest

from station.quality.drift import compare
from tests.quality.made_up import column_of


@pytest.mark.parametrize(
    ("low", "high", "allowed"), [(-1.0, 1.0, 0.2), (None, 2.5, 0.4), (0.5, None, 0.0)]
)
def test_without_scatter_a_tenth_of_the_tolerance_is_allowed(low, high, allowed):
    for change, drifted in ((0.99 * allowed, False), (1.01 * allowed + 1e-9, True)):
        (found,) = compare([column_of([0.5] + [0.5 + change] * 3, low, high)], 1)
        assert (found.allowed, found.drifted) == (pytest.approx(allowed), drifted)


def test_scatter_adds_students_t():
    (found,) = compare([column_of([-0.01, 0, 0.01] * 2)], 3)
    # Tables give 8.610 for four degrees of freedom, at 0.1 % over both tails.
    assert found.allowed == pytest.approx(0.2 + 8.610 * 0.01 * (2 / 3) ** 0.5, rel=1e-4)


@pytest.mark.parametrize("baseline_runs", [1, 10])
def test_scatter_far_over_the_tenth_is_not_drift(baseline_runs):
    for check in np.random.default_rng(0).normal(0, 0.3, (10, 300, baseline_runs + 3)):
        columns = [column_of(values, name=f"m{n // 8}") for n, values in enumerate(check)]
        assert not compare(columns, baseline_runs)[0].drifted


def test_what_cannot_be_compared_is_left_out():
    columns = [
        column_of([0, 9, 9], None, None),
        column_of([np.nan, 9, 9]),
        column_of([0, 0.9, 0.9], name="window_ratio"),
    ]
    assert compare(columns, 1) == []
