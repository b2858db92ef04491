"""Each detector's rate just below and just above its threshold, at sizes that come from theory."""

import numpy as np
import pytest

from station.analysis import align_frames, measure_pulse
from station.analysis.flaws.clipping import NO_RAILS, tone_clipping
from station.analysis.pulses.clipping import _is_cut_off, _is_too_quiet
from station.analysis.pulses.equivalent_time import nyquist_gain
from station.analysis.pulses.folding import Series, fold
from station.analysis.pulses.lone import _find_edges
from station.analysis.pulses.movement import find_movement
from station.analysis.pulses.noise import PointNoise
from station.analysis.pulses.plateaus import Span, fit_plateau
from station.doubts import flags_of
from tests.pulse_models import bessel

EDGE = bessel(0.05)
SELDOM, MOSTLY = (0, 0.25), (0.75, 1)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def assert_rate(rate, trial, trials=40):
    assert rate[0] <= np.mean([bool(trial()) for _ in range(trials)]) <= rate[1]


@pytest.mark.parametrize(("sigmas", "rate"), [(5.8, SELDOM), (10, MOSTLY)])
def test_a_spike_is_left_out_from_7_sigma(rng, sigmas, rate):
    record = 3000 * EDGE.square(np.arange(12000), 100.3) + rng.normal(0, 5, 12000)
    record[50::131] += 5 * sigmas
    assert rate[0] <= measure_pulse(record).spikes / len(record[50::131]) <= rate[1]


@pytest.mark.parametrize(("sigmas", "rate"), [(10, SELDOM), (18, MOSTLY)])
def test_a_frame_is_rough_from_13_sigma(rng, sigmas, rate):
    # The fourth difference has a median of 5.6 σ, and is 6 times a spike: 14 medians are 13 σ.
    frames = 50 * np.sin(np.arange(256) * np.pi / 128) + rng.normal(size=(200, 256))
    frames[:, 60] += sigmas
    assert rate[0] <= np.mean([bool(each) for each in align_frames(frames).flags]) <= rate[1]


def movement(rng, baseline=0.0, delays_samples=0.0):
    """Return the flags of 20 periods of 100 samples, with a step of 3000 and 100 rms of noise."""
    record = 3000 * EDGE.square(np.arange(2000) + 20 - delays_samples, 100)
    record += baseline + rng.normal(0, 100, 2000)
    return flags_of(find_movement(record, fold(record, 100), 3000, 7, 0).doubts)


@pytest.mark.parametrize(("sigmas", "rate"), [(9.5, SELDOM), (15, MOSTLY)])
def test_a_baseline_moves_from_a_range_of_12_sigma(rng, sigmas, rate):
    # A period's mean has a noise of 10. The means span 0.95 of the drift, and their noise.
    assert_rate(rate, lambda: "unsettled" in movement(rng, np.linspace(0, 10 * sigmas, 2000)), 20)


@pytest.mark.parametrize(("sigmas", "rate"), [(2.3, SELDOM), (4.3, MOSTLY)])
def test_edges_wander_from_3_sigma(rng, sigmas, rate):
    # The fundamental is 1900 high, so a period's delay has a noise of 100 √(2/100) / 1900 rad.
    delays_samples = 0.118 * sigmas * 2**0.5 * np.cos(np.arange(2000) * 2 * np.pi / 2000)
    assert_rate(rate, lambda: "wander" in movement(rng, delays_samples=delays_samples), 20)


@pytest.mark.parametrize(("sigmas", "rate"), [(3.6, SELDOM), (5.9, MOSTLY)])
def test_a_plateau_moves_from_a_slope_of_4_5_sigma(rng, sigmas, rate):
    # From -1 to 1 over 1,200 points, a slope has a standard error of √(3 / 1200) = 0.05.
    def moves():
        values = np.linspace(-1, 1, 1200) * 0.05 * sigmas + rng.normal(size=1200)
        return fit_plateau(Span(values, 10, 0, 0, 1), np.inf, PointNoise(1)).unsettled_share

    assert_rate(rate, moves, 100)


def test_a_creep_counts_for_the_slope_that_is_sure_to_3_sigma():
    # The slope is 6 σ = 0.3 over the last 1,200 points of 1,714, and so half of it is sure. It is
    # taken to go on for 2 plateaus, or 5.7 of its own units: 0.3 × 5.7 × e^-0.175 / 2 = 0.72.
    values = (np.arange(1714) - 1114) / 600 * 0.3
    plateau = fit_plateau(Span(values, 200, 5, 0, 1), np.inf, PointNoise(1))
    assert plateau.unsettled_share * 200 == pytest.approx(0.72, rel=0.1)


@pytest.mark.parametrize(("noise_share", "is_timed"), [(0.0064, True), (0.0075, False)])
def test_noise_hides_the_settling_band_from_0_7_percent(rng, noise_share, is_timed):
    # The peak of 1,000 samples is taken as (3.72 + 2) σ, which may not pass 4 % of the step.
    span = Span(rng.normal(1, noise_share, 1000), 1, 5, 0, 1)
    assert (
        fit_plateau(span, np.inf, PointNoise(noise_share)).settling_points is not None
    ) == is_timed


@pytest.mark.parametrize(("sigmas", "rate"), [(7.5, SELDOM), (13, MOSTLY)])
def test_a_lone_step_is_seen_from_a_peak_of_12_sigma(rng, sigmas, rate):
    # The record is too short to smooth, and the noise adds about 2.3 σ to its peak.
    assert_rate(rate, lambda: _find_edges(sigmas * (np.arange(90) > 40) + rng.normal(size=90)))


@pytest.mark.parametrize(("sigmas", "rate"), [(2.7, SELDOM), (5, MOSTLY)])
def test_a_harmonic_near_nyquist_counts_from_4_sigma(rng, sigmas, rate):
    def counts():
        amplitudes = rng.normal(size=10) + 1j * rng.normal(size=10)
        amplitudes[-1] += sigmas
        return nyquist_gain(Series(amplitudes, 20), 100, noise=1)

    assert_rate(rate, counts, 200)


@pytest.mark.parametrize(("sigmas", "rate"), [(3.6, SELDOM), (6, MOSTLY)])
def test_a_top_is_flat_when_4_sigma_under_half_the_slope(rng, sigmas, rate):
    # 1,200 inputs past the limit, spread evenly over 2, give the slope to 0.05 of the noise.
    drive = np.r_[np.linspace(-50, 0, 3000), np.linspace(40, 42, 1200)]

    def is_clipped():
        top = rng.normal(0, 0.5 / sigmas / 0.05, 1200)
        return tone_clipping(np.r_[drive[:3000] - 20, top], drive - 20, NO_RAILS)

    assert_rate(rate, is_clipped, 100)


@pytest.mark.parametrize(("sigmas", "is_clipped"), [(3.3, False), (5, True)])
def test_a_pile_belongs_to_the_noise_within_4_sigma_of_it(sigmas, is_clipped):
    # Noise of 10 codes puts at most 4 % of a level's samples on one code.
    depths = np.repeat([0, 10 * sigmas], [40, 1000])
    assert _is_too_quiet(depths, noise_rms=10, code=1) == is_clipped


@pytest.mark.parametrize(("noise_rms", "is_clipped"), [(0.05, True), (0.075, False)])
def test_an_edge_is_cut_off_if_2_sigma_cannot_slow_it(noise_rms, is_clipped):
    # Steps of 0.3 pass the limit by enough unless each is 0.42 of the last: (0.3 - x) / (0.3 + x)
    # is that at x = 0.12.
    depths = np.array([1, 1, 0.7, 0.4, 0.1, 0, 0, 0])
    assert _is_cut_off(depths, code=0, noise_rms=noise_rms) == is_clipped
