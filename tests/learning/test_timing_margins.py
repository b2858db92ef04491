"""How close a learned limit on skew may be, in samples."""

import tomllib

import numpy as np
import pytest

from station.learning.limits import screen_runs
from tests.quality.populations import learned, normal, plan_of, runs_of

PULSE = {"test": "pulse", "frequency_hz": 750.0, "amplitude_vpp": 2.0}
RATE_HZ = 48000


@pytest.mark.parametrize(
    ("sigma_samples", "least", "most"), [(2e-6, 0.004, 0.006), (0.002, 0.01, 0.016)]
)
def test_it_follows_the_scatter_but_clears_the_rare_errors_of_timing(sigma_samples, least, most):
    runs = runs_of(pulse={"skew_s": normal(0, sigma_samples / RATE_HZ)})
    proposal = learned(plan_of(PULSE), runs, wanted={"pulse": ("skew_s",)})
    assert least < tomllib.loads(proposal.text)["pulse"]["skew_s"]["high"] * RATE_HZ < most


def test_a_channel_that_scatters_more_than_the_others_is_not_held_to_their_limit():
    plan, sigmas_samples = plan_of(PULSE, channels=8), np.array([2e-6] * 7 + [0.004])
    runs = runs_of(pulse={"skew_s": normal(0, sigmas_samples / RATE_HZ, channels=8)})
    assert screen_runs(plan, runs).apart == {}
    (limit,) = (
        each.limit
        for each in learned(plan, runs).limits
        if each.name == "skew_s" and "ch7" in each.channels
    )
    assert limit.high * RATE_HZ > 5 * 0.004


def test_screening_keeps_a_rare_error_of_timing_and_not_a_fault():
    skews_samples = normal(0, 2e-6)
    # The fault is 200 ps at 125 MS/s.
    skews_samples[[3, 7], 1] = 3e-4, 0.025
    runs = runs_of(pulse={"skew_s": skews_samples / RATE_HZ})
    assert list(screen_runs(plan_of(PULSE), runs).apart) == ["B7"]
