"""How close a learned limit on skew may be, in samples."""

import tomllib

import pytest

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
