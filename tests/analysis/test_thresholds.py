"""Each detector's rate just below its threshold and just above it.

The sizes are from theory and the manual, so that moving a threshold by half fails a test.
"""

import numpy as np
import pytest

from drivers import Waveform
from station.analysis import measure_sine, measure_two_tone
from station.analysis.baseline import baseline_movement
from station.analysis.flaws.slips import find_slips
from station.analysis.sweeps.counting_noise import noise_doubts
from station.analysis.sweeps.misfit import Scatter
from station.analysis.sweeps.monotonicity import find_reversal
from station.bench.capture_flaws import CaptureFlaws
from tests.flawed_sines import inspect
from tests.signals import tone


@pytest.fixture
def random():
    return np.random.default_rng(5)


def assert_threshold_between(rate_at, below, above):
    """Each size is about 1.5 deviations of the detector's own noise from its threshold."""
    assert rate_at(below) < 0.25
    assert rate_at(above) > 0.8


def unit_slope(samples):
    slope = np.arange(samples) - (samples - 1) / 2
    return slope / np.linalg.norm(slope)


@pytest.mark.parametrize(
    ("noise_lsb", "below_lsb", "above_lsb"),
    # With rounding, the second noise is 0.42 LSB, and so the thresholds are 1010 and 14.2 LSB.
    [(100, 830, 1200), (0.3, 13, 16)],
)
def test_a_glitch_is_10_sigma_and_10_codes(noise_lsb, below_lsb, above_lsb, random):
    def rate_at(size_lsb):
        levels = random.uniform(0, 1, (60, 1)) + random.normal(0, noise_lsb, (60, 2048))
        codes = np.round(levels).astype(np.int32)
        codes[:, 700] += size_lsb
        capture = CaptureFlaws(codes, Waveform("dc"), 1.0)
        return np.mean([each.tolist() == [700] for each in capture.glitches])

    assert_threshold_between(rate_at, below_lsb, above_lsb)


def test_a_slip_is_half_a_sample(random):
    def rate_at(shift_samples):
        places = np.arange(4096) + shift_samples * (np.arange(4096) > 2000)
        sines = 1000 * np.sin(2 * np.pi * 12.3 * places / 4096 + random.uniform(0, 7, (10, 1)))
        codes = np.round(sines + random.normal(0, 0.5, sines.shape)).astype(np.int32)
        return np.mean([inspect(each, 12.3 / 4096 * 48_000) == ("slipped",) for each in codes])

    assert_threshold_between(rate_at, 0.4, 0.62)


def test_a_slip_is_8_sigma_of_the_difference_of_two_delays(random):
    def rate_at(sigmas):
        delays = random.normal(size=(100, 400)) + sigmas * 2**0.5 * (np.arange(400) > 200)
        return find_slips(delays, 1.0, 0.0).any(axis=1).mean()

    assert_threshold_between(rate_at, 6, 10.5)


def test_a_moving_baseline_is_6_sigma(random):
    def rate_at(sigmas):
        records = random.normal(size=(200, 512)) + sigmas * unit_slope(512)
        return np.mean(baseline_movement(records) != 0)

    assert_threshold_between(rate_at, 4.6, 7.4)


def test_a_term_of_a_sines_drift_is_6_sigma(random):
    def rate_at(sigmas):
        fading = tone(201.3, 1024) * unit_slope(1024)
        records = tone(201.3, 1024, 1000) + sigmas * fading / np.linalg.norm(fading)
        flags = measure_sine(records + random.normal(size=(20, 1024)), 1024).flags
        return np.mean([each == ("wander",) for each in flags])

    assert_threshold_between(rate_at, 4.6, 8)


def test_codes_fall_at_six_and_a_half_sigma(random):
    codes = np.arange(16).repeat(400)

    def rate_at(sigmas):
        # With 10 LSB of noise, the mean inputs of two codes differ by 0.707 LSB rms.
        levels = np.where(codes == 8, 7 - sigmas * 0.707, codes)
        found = [find_reversal(codes, levels + random.normal(0, 10, len(codes))) for _ in range(40)]
        return np.mean([each.size_lsb > 0 for each in found])

    assert_threshold_between(rate_at, 4.8, 8)


def test_an_inl_is_more_than_counting_noise_at_4_sigma(random):
    def rate_at(sigmas):
        # The other edges stay within 3 σ.
        worst_lsb = 2 * (sigmas + random.normal(0, 0.5, 50))
        return np.mean([not noise_doubts(np.array([0, each, -6]), 2.0, 0) for each in worst_lsb])

    assert_threshold_between(rate_at, 3.2, 4.8)


def test_edges_scatter_about_the_model_at_5_sigma(random):
    def rate_at(sigmas):
        variances = 0.01 * (sigmas + random.normal(size=100))
        return np.mean([Scatter(each, 0.01).exceeds(0.12) for each in variances])

    assert_threshold_between(rate_at, 3.7, 6.3)


def test_harmonics_are_found_at_three_times_the_noise_in_their_bins(random):
    def rate_at(energy):
        # The five harmonics then hold χ² with 10 degrees of freedom and this much more, against 30.
        harmonic = tone(3 * 37.3, 1024, (2 * energy / 1024) ** 0.5)
        records = tone(37.3, 1024, 1000) + harmonic + random.normal(size=(150, 1024))
        return measure_sine(records, 1024).harmonics_found.mean()

    assert_threshold_between(rate_at, 10, 38)


def test_a_spur_is_found_at_a_chance_of_one_in_100000(random):
    def rate_at(bins_of_noise):
        # Among 512 bins that is about 20 times the noise in one, which is 2 / 1024 of it all.
        spur = tone(301.2, 1024, (4 * bins_of_noise / 1024) ** 0.5)
        drive = tone(103.3, 1024, 1000) + tone(127.7, 1024, 1000) + spur
        records = drive + random.normal(size=(30, 1024))
        return np.mean([measure_two_tone(each, 1024).spur_found for each in records])

    assert_threshold_between(rate_at, 11, 28)
