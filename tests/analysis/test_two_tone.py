import numpy as np
import pytest

from station.analysis import UnmeasurableError, measure_two_tone
from tests.signals import db, tone

N = 4096
NOISE = np.random.default_rng(0).normal(0, 1e-5, N)


@pytest.mark.parametrize(
    "cycles", [(83, 101), (83.004, 101.005), (83.5, 101.3), (1500.2, 1611.7), (400.3, 404.1)]
)
def test_products_match_the_power_series(cycles):
    amplitude, second, third = 0.45, 1e-3, 4e-3
    drive = tone(cycles[0], N, amplitude) + tone(cycles[1], N, amplitude, 2.0)
    result = measure_two_tone(drive + second * drive**2 + third * drive**3 + NOISE, N)
    imd3_dbc = db((0.75 * third * amplitude**2) ** 2)
    assert result.frequencies_hz == pytest.approx(cycles, abs=1e-3)
    assert result.imd2_dbc == pytest.approx(db((second * amplitude) ** 2), abs=0.1)
    assert result.imd3_dbc == pytest.approx(imd3_dbc, abs=0.1)
    assert result.sfdr_dbc == pytest.approx(-imd3_dbc, abs=0.1)
    assert (result.spur_found, result.warnings) == (True, ())


@pytest.mark.parametrize(
    ("spoil", "flags"),
    [
        (lambda codes: codes + tone(900.5, N, 500), ["unexplained"]),
        (lambda codes: codes * (np.random.default_rng(1).random(N) > 0.3), ["unexplained"]),
        (lambda codes: np.column_stack([codes[::2], codes[1::2] / 8]).ravel(), ["unexplained"]),
        (lambda codes: codes + NOISE * 1e8, []),
    ],
    ids=["a third tone", "samples zeroed", "two channels in turn", "honest noise"],
)
def test_it_says_when_two_tones_do_not_explain_the_record(spoil, flags):
    result = measure_two_tone(np.round(spoil(tone(83.2, N, 900) + tone(101.7, N, 900))), N)
    assert [flag for flag in result.flags if flag == "unexplained"] == flags


def test_any_spur_counts_for_sfdr():
    result = measure_two_tone(tone(83.2, N) + tone(101.7, N) + tone(900.5, N, 1e-3) + NOISE, N)
    assert result.sfdr_dbc == pytest.approx(60, abs=0.1)


def test_it_says_when_no_spur_clears_the_noise():
    result = measure_two_tone(tone(83.2, N) + tone(101.7, N) + NOISE, N)
    assert not result.spur_found
    assert "no spur clears the noise" in result.warnings[0]


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (tone(83.2, N) + NOISE, "one tone"),
        (tone(83, N), "one tone"),
        (NOISE, "no tone"),
        (np.ones(N), "flat"),
    ],
)
def test_garbage_gets_a_reason(record, reason):
    with pytest.raises(UnmeasurableError, match=reason):
        measure_two_tone(record, N)
