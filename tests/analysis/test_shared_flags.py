"""One record gets the same `miscoded` and `clipped` from every measurement, and seldom falsely."""

import numpy as np
import pytest

from station.analysis import Converter, measure_sine, measure_two_tone
from station.analysis.flaws.code_size import code_size
from station.analysis.flaws.miscoding import find_miscoding
from tests import flawed_records as made
from tests.flawed_records import CASES, TIMES, flags_by_measurement

FLAWED = [name for name, case in CASES.items() if case.flag]


@pytest.fixture
def rng():
    return np.random.default_rng(41)


@pytest.mark.parametrize("name", FLAWED)
def test_every_measurement_flags_a_flawed_record_alike(rng, name):
    case = CASES[name]
    found = [flags_by_measurement(*case.make(rng), case.by).values() for _ in range(3)]
    assert all(len(set(map(frozenset, each))) == 1 for each in found)
    # A pulse that loses only the tip of its overshoot may pass.
    least = 2 if case.flag == "clipped" and case.by == ("pulse",) else 3
    assert sum(all(flags == {case.flag} for flags in each) for each in found) >= least


def test_at_most_one_sound_record_in_1000_is_miscoded(rng):
    shapes = [made.sine, made.two_tones, made.ramps, made.step, made.sharp_square]
    records = (made.sound(shape)(rng) for shape in shapes for _ in range(200))
    assert sum(bool(find_miscoding(*each)) for each in records) <= 1


@pytest.mark.parametrize("converter", [None, Converter(12)])
def test_at_most_one_sound_sine_in_1000_is_clipped(rng, converter):
    phases = rng.uniform(0.1, 3, (1000, 1)) * TIMES[:512]
    codes = np.round(rng.uniform(1900, 2045, (1000, 1)) * np.sin(phases) + rng.normal(0, 0.5, 512))
    assert sum("clipped" in each for each in measure_sine(codes, 1, converter=converter).flags) <= 1


@pytest.mark.parametrize(
    "codes",
    [
        np.round(100 * np.sin(0.01 * TIMES)) * 256,
        np.where(TIMES % 97 < 40, 30, 4070) + TIMES % 3,
        np.round(2048 + 90000 * np.sin(0.031 * TIMES)).clip(0, 4095),
        np.where(TIMES % 500 == 7, 65535, np.round(900 + 800 * np.sin(0.05 * TIMES))),
    ],
    ids=["left-justified", "sharp, near the rails", "rail to rail", "glitches of all ones"],
)
def test_jumps_that_are_no_miscoding(codes):
    assert find_miscoding(codes) is None


def test_a_fast_sine_that_only_dips_under_zero_is_miscoded():
    codes = np.round(990 + 1000 * np.sin(0.9 * TIMES))
    assert np.array_equal(find_miscoding(codes % 2**16).codes, codes)


@pytest.mark.parametrize("period", [4.02, 7.97, 150_000])
def test_a_wrong_sign_is_found_at_any_speed_and_read_right(period):
    codes = np.round(1500 * np.sin(2 * np.pi * np.arange(400_000) / period + 0.3))
    assert np.array_equal(find_miscoding(codes % 4096).codes, codes)


def test_samples_on_the_rails_are_clipped_however_badly_the_tones_fit():
    three_tones = sum(300 * np.sin(rad * TIMES) for rad in (0.21, 0.37, 0.53))
    codes = np.round(three_tones).clip(-512, 511)
    assert "clipped" in measure_sine(codes, 1, converter=Converter(10)).flags
    assert "clipped" in measure_two_tone(codes, 1).flags


NOISY_SINE = np.round(900 * np.sin(0.0617 * TIMES) + np.random.default_rng(0).normal(size=2048))
QUIET_STEP = np.repeat([0, 700], 1024) + (TIMES % 50 == 0)


@pytest.mark.parametrize(
    ("record", "size"),
    [
        (NOISY_SINE, 1),
        (16 * NOISY_SINE + 3, 16),
        (np.round(NOISY_SINE * 0.000806 + 1.65, 5), 0.000806),
        (NOISY_SINE + np.sin(TIMES), 0),
        (np.round(2000 * np.sin(np.pi / 8 * TIMES)), 1),
        (QUIET_STEP * 0.004, 0.004),
        (np.round(QUIET_STEP * 3.22), 3),
        (np.repeat([0, 700], 50), 1),
    ],
)
def test_the_size_of_a_code(record, size):
    assert code_size(record) == pytest.approx(size, rel=0.01)
