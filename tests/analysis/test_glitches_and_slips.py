"""Every measurement, and the bench's inspection, finds the same glitches and slips in a record."""

import numpy as np
import pytest

from drivers import Waveform
from station.analysis import Converter, measure_histogram, measure_linearity, measure_sine
from station.bench.capture_flaws import CaptureFlaws
from tests.flawed_sines import (
    SETUPS,
    Setup,
    flags_by_measurement,
    inspect,
    random_setup,
    sine_with,
    square_flags,
)
from tests.pulse_models import bessel

FLAGS = {"glitch": {"glitch"}, "lost": {"slipped"}, "stale start": {"slipped"}, "none": set()}


@pytest.mark.parametrize("flaw", FLAGS)
@pytest.mark.parametrize(
    "name",
    [
        "Fast: 1500 cycles",
        "Slow: 8 cycles",
        "Short: 12 cycles in 256",
        "8 bits",
        "Overdriven by 3 %",
        "INL and DNL, 12 cycles",
        "Two tones, 16 bits",
    ],
)
def test_one_record_gets_the_same_flags_from_every_measurement(name, flaw):
    setup = SETUPS[name]
    codes, tone_hz = sine_with(flaw, setup, np.random.default_rng(3), 1.4 * setup.glitch_lsb)
    found = flags_by_measurement(codes, tone_hz, setup)
    assert len(found) == (2 if setup.has_two_tones else 4)
    assert found == dict.fromkeys(found, FLAGS[flaw])


@pytest.mark.parametrize("flaw", FLAGS)
def test_a_square_wave_gets_the_same_flags_from_pulse_and_inspection(flaw):
    found = square_flags(flaw, 200.7, np.random.default_rng(3))
    assert found == dict.fromkeys(found, FLAGS[flaw])


def test_a_glitch_does_not_hide_in_the_average_of_a_few_periods():
    found = [square_flags("glitch", 900.3, np.random.default_rng(seed)) for seed in range(4)]
    assert all(each == {"pulse": {"glitch"}, "inspection": {"glitch"}} for each in found)


@pytest.mark.parametrize("period_samples", [992.1, 924.0, 746.8])
def test_an_edge_at_the_start_of_a_few_periods_is_not_stale(period_samples):
    for start in range(-12, 4):
        codes = np.round(3000 * bessel(0.1).square(start + np.arange(4096), period_samples))
        capture = CaptureFlaws(codes[None].astype(np.int32), Waveform("square", 1), period_samples)
        assert not len(capture.slips)


@pytest.mark.parametrize("offset_lsb", [-8, 0, 8])
def test_a_stale_start_is_found_though_the_sine_meets_its_value(offset_lsb):
    sine = 115 * np.sin(0.1953 * (np.arange(4096) - 8) + 0.5)
    codes = np.round(sine + np.random.default_rng(2).normal(0, 0.5, 4096))
    codes[:8] = codes[8] + offset_lsb + 1
    result = measure_sine(codes, 48_000)
    assert result.flags == measure_histogram(codes).flags == ("slipped",)
    assert result.sinad_db == pytest.approx(10 * np.log10(115**2 / 2 / (0.25 + 1 / 12)), abs=0.15)


def test_a_sample_lost_near_the_peak_of_a_slow_sine_is_a_slip():
    # Four cycles are too few to follow the phase. At 66 degrees, 45 LSB a sample have become 18.
    sine = 7400 * np.sin(2 * np.pi * np.arange(4097) / 1024)
    codes = np.delete(np.round(sine + np.random.default_rng(2).normal(0, 0.5, 4097)), 2048 + 188)
    assert inspect(codes.astype(np.int32), 48_000 / 1024) == ("slipped",)


def test_sound_records_get_no_flag():
    for random in map(np.random.default_rng, range(100)):
        setup = random_setup(random)
        assert not inspect(*sine_with("none", setup, random), setup.has_two_tones), setup


@pytest.mark.parametrize("cycles", [12, 85, 1500])
@pytest.mark.parametrize("places", [[0], [4095], [900, 901], [900, 905], range(900, 906)])
def test_glitches_at_the_ends_in_pairs_and_in_bursts_are_no_slip(cycles, places):
    random = np.random.default_rng(1)
    codes, tone_hz = sine_with("none", Setup(cycles=cycles, level=0.5), random)
    codes[places] += random.integers(300, 900, len(places))
    assert inspect(codes, tone_hz) == ("glitch",)


@pytest.mark.parametrize("change", [lambda codes: codes + 60, lambda codes: 1.05 * codes - 102])
def test_a_jump_of_the_level_or_the_gain_is_no_slip(change):
    codes, tone_hz = sine_with("none", Setup(), np.random.default_rng(2))
    place = 2000 + codes[2000:2100].argmax()
    codes[place:] = np.round(change(codes[place:]))
    assert inspect(codes, tone_hz) == ()
    assert "slipped" not in measure_sine(codes, 1.0).flags


@pytest.mark.parametrize("samples", [2, 3, 5])
def test_a_capture_of_a_few_samples_has_no_flaw(samples):
    assert inspect(np.array([0, 900, -700, 300, 5])[:samples], 20_000.0) == ()


def test_linearity_keeps_the_samples_on_both_sides_of_a_slip():
    codes, _ = sine_with("lost", Setup(level=1.02), np.random.default_rng(4))
    result = measure_linearity(codes, converter=Converter(12, "unsigned"))
    assert result.flags == ("slipped",)
    assert not any("left out" in each for each in result.warnings)
    assert np.abs(result.inl_lsb).max() < 0.2


@pytest.mark.parametrize("lost", [0, 1])
def test_a_slow_triangle_slips_by_its_phase(lost):
    # It moves 3 LSB a sample, which is far too little for a break.
    times = np.arange(16384) + lost * (np.arange(16384) > 9000)
    triangle = 2100 * (4 * np.abs(times / 2000.3 % 1 - 0.5) - 1)
    codes = np.round(triangle + np.random.default_rng(2).normal(0, 0.5, 16384)).clip(-2048, 2047)
    capture = CaptureFlaws(codes[None].astype(np.int32), Waveform("triangle", 1, 1.0), 2000.3)
    assert len(capture.slips) == lost
    assert measure_histogram(codes, stimulus="ramp").flags == ("slipped",) * lost


@pytest.mark.parametrize("place", [380, 700, 2900])
def test_a_slip_is_found_in_a_sine_of_only_eight_phases(place):
    sine = 23_000 * np.sin(np.pi / 4 * np.arange(4096) + 0.13)
    codes = np.delete(np.round(sine + np.random.default_rng(2).normal(size=4096)), place)
    assert inspect(codes.astype(np.int32), 6000) == ("slipped",)
    assert "slipped" in measure_sine(codes, 48_000).flags
