"""Limits that are written as a nominal value and a tolerance."""

import pytest

from station.config.limits import Limit, Limitable, LimitsFile
from station.errors import InputError
from station.runs import Document


def limit(step, channel=""):
    text = f"[dc]\nx = {{ {step} }}\n[dc.channels.ch0]\nx = {{ {channel} }}"
    limits = LimitsFile(Document("limits.toml", text), {"dc": Limitable(["x"], [], ["ch0"])})
    return limits.limits(["dc"])["ch0"]["x"]


@pytest.mark.parametrize(
    ("step", "channel", "low", "high"),
    [
        ("nominal = 0.7, tolerance = 0.1", "", 0.6, 0.8),
        ("nominal = -3.3, tolerance_pct = 3", "", -3.399, -3.201),
        ("nominal = 0, tolerance = 2e-6", "", -2e-6, 2e-6),
        ("nominal = 5, tolerance_pct = 10", "nominal = 12", 10.8, 13.2),
        ("nominal = 5, tolerance_pct = 10", "tolerance = 1", 4, 6),
        ("nominal = 5, tolerance_pct = 10", "high = 7", 4.5, 7),
        ("low = 1, high = 2", "nominal = 5, tolerance = 1", 4, 6),
    ],
)
def test_the_ends_are_those_that_one_would_type(step, channel, low, high):
    assert limit(step, channel) == Limit(low=low, high=high)


def test_a_marginal_limit_is_kept():
    found = limit("nominal = 5, tolerance = 1, marginal_high = 5.5", "tolerance = 2")
    assert found == Limit(low=3, marginal_high=5.5, high=7)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("nominal = 5", "needs either tolerance or tolerance_pct"),
        ("nominal = 5, tolerance = 1, tolerance_pct = 1", "and not both"),
        ("tolerance = 1", "dc.x.nominal: this key is missing"),
        ("nominal = 5, tolerance = 1, high = 7", "either high or nominal"),
        ("nominal = 5, tolerance = -1", "dc.x.tolerance: must be greater"),
        ("nominal = 0, tolerance_pct = 5", "Give tolerance"),
        ("nominal = 5, tolerence = 1", "mean 'tolerance'"),
        ("nominal = inf, tolerance = 1", "finite"),
    ],
)
def test_a_wrong_mix_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        limit(keys)
