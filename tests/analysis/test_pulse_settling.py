"""The settling band, and lone steps that are never quite at rest."""

import numpy as np
import pytest

from station.analysis import measure_pulse
from tests import pulse_models as models

TIMES = np.arange(1200) - 400.3


def digitise(unit, step_lsb=50_000, noise_lsb=0.5):
    return models.digitise(unit, np.random.default_rng(3), step_lsb, noise_lsb)


@pytest.mark.parametrize("settle_pct", [5, 0.5, 0.05])
@pytest.mark.parametrize("is_train", [False, True])
def test_one_pole_settles_in_the_logarithm_of_the_band(settle_pct, is_train):
    channel = models.one_pole(9)
    unit = channel.square(TIMES, 350.3) if is_train else channel.step(TIMES)
    pulse = measure_pulse(digitise(unit), 1, settle_pct=settle_pct)
    assert pulse.settling_time_s == pytest.approx(9 * np.log(50 / settle_pct), rel=0.03)


def test_a_tail_that_outlasts_the_record_withholds_only_a_narrow_band():
    record = digitise(models.bessel(0.03).then(models.tail(0.006, 900)).step(TIMES))
    assert measure_pulse(record, 1).settling_time_s
    narrow = measure_pulse(record, 1, settle_pct=0.1)
    assert (narrow.settling_time_s, narrow.flags) == (None, ("unsettled",))
    assert narrow.rise_time_s


@pytest.mark.parametrize(("step_lsb", "noise_lsb"), [(5000, 4), (300, 0)])
def test_a_band_under_the_noise_or_a_code_is_not_timed(step_lsb, noise_lsb):
    record = digitise(models.one_pole(9).step(TIMES), step_lsb, noise_lsb)
    pulse = measure_pulse(record, 1, settle_pct=0.05)
    assert (pulse.settling_time_s, pulse.flags) == (None, ())
    assert "hides the 0.05 % band" in pulse.warnings[0]


@pytest.mark.parametrize("settle_pct", [0, 11, np.nan])
def test_an_impossible_band(settle_pct):
    with pytest.raises(ValueError, match="settling band"):
        measure_pulse(TIMES, settle_pct=settle_pct)


@pytest.mark.parametrize(("corner", "quality", "sign"), [(0.01, 12, 1), (0.025, 30, -1)])
def test_a_step_that_rings_to_the_end_lacks_only_its_settling_time(corner, quality, sign):
    channel = models.resonance(corner, quality)
    pulse = measure_pulse(digitise(sign * channel.step(TIMES)), 1)
    assert (pulse.rise_time_s or pulse.fall_time_s) == pytest.approx(channel.figures()[0], rel=0.02)
    overshoot_pct = 100 * np.exp(-np.pi / np.sqrt(4 * quality**2 - 1))
    assert pulse.overshoot_pct == pytest.approx(overshoot_pct, abs=0.5)
    assert (pulse.settling_time_s, pulse.flags) == (None, ("unsettled",))


def test_ringing_about_a_level_that_still_creeps_gives_no_overshoot():
    channel = models.resonance(0.01, 12).then(models.tail(0.2, 700))
    assert measure_pulse(digitise(channel.step(TIMES)), 1).overshoot_pct is None


@pytest.mark.parametrize("height", [0.4, -3])
def test_a_burst_before_a_step_is_a_glitch(height):
    channel, since = models.bessel(0.02), np.arange(14)
    unit = -channel.step(TIMES)
    unit[230:244] += height * np.exp(-since / 5) * np.sin(0.9 * since + 0.5)
    pulse = measure_pulse(digitise(unit, 900, 1), 1)
    assert (pulse.low_level, pulse.high_level) == pytest.approx((-900, 0), abs=0.5)
    assert pulse.fall_time_s == pytest.approx(channel.figures()[0], rel=0.02)
    assert pulse.flags == ("glitch",)
    assert "from sample 230" in pulse.warnings[0]
