"""What a generator's distortion can explain, against measurements of signals that have it."""

import numpy as np
import pytest

from drivers import Waveform
from station.analysis import Converter, measure_sine
from station.config.board import InputRange
from station.config.instruments import GeneratorSetup
from station.config.limits import Limit
from station.sequencer.source_limits import SourceLimits
from station.source import Source
from station.steps.catalog import TESTS
from tests.signals import tone

SOURCE = Source(
    GeneratorSetup(thd_dbc=-75),
    Waveform("sine", 1000, 2.0),
    InputRange(Converter(16), 2.0, 0.0, inverting=False),
)
LIMITS = {
    "sinad_db": Limit(low=80),
    "enob_bits": Limit(low=13),
    "thd_dbc": Limit(high=-80),
    "sfdr_dbc": Limit(low=80),
}


def limited(limits):
    """Return limits on the built-in steps' quantities, with `SOURCE` as their generator."""
    quantities = {}
    for test in ("calibrate", "linearity", "two-tone", "sine"):
        quantities |= TESTS[test].model_construct().limitable_quantities()
    return SourceLimits(SOURCE, quantities, limits)


def doubts(harmonic_dbc, noise_db=-100, spur_dbc=-200):
    noise = np.random.default_rng(0).normal(0, 10 ** (noise_db / 20) / 2**0.5, 4096)
    wave = tone(101, 4096) + tone(303, 4096, 10 ** (harmonic_dbc / 20)) + noise
    wave += tone(777, 4096, 10 ** (spur_dbc / 20))
    sine = measure_sine(32767 * wave, 4096, converter=Converter(16))
    return set(limited(LIMITS).doubts({name: getattr(sine, name) for name in LIMITS}))


def test_a_board_inside_its_limits_is_not_failed_for_the_generator():
    # In phase, -75 and -80 dBc add up to -71.1.
    assert doubts(-75) == doubts(-71.3) == set(LIMITS)
    assert doubts(-70.9) == set()


def test_noise_and_other_spurs_are_the_boards_own():
    assert doubts(-75, noise_db=-78) == {"thd_dbc", "sfdr_dbc"}
    assert doubts(-75, spur_dbc=-73) == {"thd_dbc"}


def test_a_generator_far_below_the_limit_leaves_a_narrow_failure_standing():
    assert limited({"thd_dbc": Limit(high=-60)}).doubts({"thd_dbc": -59.9}) == {}


def test_the_inl_that_harmonics_give_is_bounded():
    # Each of the two harmonics is a Chebyshev polynomial of the input. INL is from the end points.
    x = np.linspace(-1, 1, 1001)
    bend = 32768 * 10 ** (-75 / 20) / 2**0.5 * ((2 * x**2 - 2) + (4 * x**3 - 4 * x))
    limits = {"inl_min_lsb": Limit(low=-1)}
    assert limited(limits).doubts({"inl_min_lsb": bend.min()})
    assert not limited(limits).doubts({"inl_min_lsb": 1.35 * bend.min()})
    worst_ppm, limits = 1e6 * bend.min() / 65536, {"inl_min_ppm": Limit(low=-15)}
    assert limited(limits).doubts({"inl_min_ppm": worst_ppm})
    assert not limited(limits).doubts({"inl_min_ppm": 1.35 * worst_ppm})


@pytest.mark.parametrize(
    ("name", "tight", "roomy"),
    [
        ("gain_error_pct", Limit(high=0.9), Limit(high=1.1)),
        ("gain", Limit(low=0.991, high=1.009), Limit(low=0.989, high=1.011)),
        # 1 % is 0.086 dB, and 5 mV with 0.5 % of 2 Vpp is 492 LSB.
        ("amplitude_dbfs", Limit(low=-0.16, high=0), Limit(low=-0.18, high=0)),
        ("offset_error_lsb", Limit(low=-480), Limit(low=-500)),
    ],
)
def test_a_limit_is_too_tight_if_the_generators_accuracy_fills_it(name, tight, roomy):
    assert limited({name: tight}).tighter_than_accuracy() == [name]
    assert limited({name: roomy}).tighter_than_accuracy() == []


@pytest.mark.parametrize("name", ["h3_dbc", "im_2f1_minus_f2_dbc", "thd_n_dbc"])
def test_a_single_product_may_be_the_generators_too(name):
    def doubted(level_dbc):
        values = {name: level_dbc, "thd_dbc": level_dbc, "sinad_db": -level_dbc}
        return name in limited({name: Limit(high=-80)}).doubts(values)

    assert doubted(-71.3)
    assert not doubted(-70.9)
