from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.special import ndtr

from station.analysis import UnmeasurableError, measure_pulse
from station.analysis.pulse import skew_periods
from tests.signals import FS_HZ, AnalogSquare, butterworth


def noisy(record, seed=0, rms=0.5):
    return np.round(record + np.random.default_rng(seed).normal(0, rms, len(record)))


@given(st.floats(-0.01, 0.01), st.floats(0, 1), st.integers(0, 999))
def test_every_value_is_within_1_lsb_of_the_analog_truth(detuning, start, seed):
    wave = AnalogSquare(FS_HZ / 64 * (1 + detuning), harmonics=101)
    pulse = measure_pulse(noisy(wave.sampled(1024, start), seed))
    assert np.abs(pulse.aligned - wave.aligned()).max() < 1
    assert pulse.period_samples == pytest.approx(64 / (1 + detuning), abs=1e-3)
    assert pulse.repeatability_rms == pytest.approx(np.sqrt(0.25 + 1 / 12), rel=0.12)
    assert (pulse.spikes, pulse.warnings) == (0, ())


@pytest.mark.parametrize(
    ("period", "samples", "size"),
    [(20.3, 500, 16), (64.3, 128, 64), (100, 1000, 128), (333.7, 800, 64), (2500.2, 6000, 50)],
)
def test_any_period_and_frame_size(period, samples, size):
    wave = AnalogSquare(FS_HZ / period, butterworth(6, min(3000, 20 * FS_HZ / period)))
    pulse = measure_pulse(wave.sampled(samples, 0.37), frame_samples=size)
    assert pulse.period_samples == pytest.approx(period, rel=1e-6)
    assert pulse.aligned == pytest.approx(wave.aligned(size), abs=0.05)


def test_64_samples_are_one_period():
    wave = AnalogSquare(FS_HZ / 64, harmonics=31)
    pulse = measure_pulse(wave.sampled(64, 0.2))
    assert pulse.aligned == pytest.approx(wave.aligned(), abs=0.005)
    assert (pulse.period_samples, pulse.repeatability_rms) == (64, None)


def test_edge_figures_match_scipys_step_response():
    times = np.linspace(0, 1.5e-3, 30001)
    _, step = signal.step(signal.butter(6, 2 * np.pi * 6000, analog=True), T=times)
    at_10, at_50, at_90 = (times[np.argmax(step > level)] for level in (0.1, 0.5, 0.9))
    pulse = measure_pulse(AnalogSquare(300).sampled(2048), FS_HZ)
    assert pulse.rise_time_s == pytest.approx(at_90 - at_10, rel=0.003)
    assert pulse.fall_time_s == pytest.approx(at_90 - at_10, rel=0.003)
    assert pulse.overshoot_pct == pytest.approx(100 * (step.max() - 1), abs=0.05)
    settled = times[np.flatnonzero(np.abs(step - 1) > 0.02)[-1]]
    assert pulse.settling_time_s == pytest.approx(settled - at_50, rel=0.01)
    assert (pulse.low_level, pulse.high_level) == pytest.approx((-1500, 1500), abs=0.5)
    assert pulse.duty_pct == pytest.approx(50, abs=0.01)


def test_duty_of_a_narrow_pulse():
    phase = np.arange(3000) / 201.3 % 1
    record = np.tanh((phase - 0.4) * 60) - np.tanh((phase - 0.55) * 60)
    assert measure_pulse(record).duty_pct == pytest.approx(15, abs=0.05)


def test_a_unipolar_wave_is_aligned_half_way_up_unless_a_level_is_given():
    wave = AnalogSquare(offset=2048)
    pulse = measure_pulse(wave.sampled())
    assert pulse.aligned == pytest.approx(wave.aligned(level=2048), abs=0.1)
    assert "does not pass through zero" in pulse.warnings[0]
    given_level = measure_pulse(wave.sampled(), level=1000)
    assert given_level.aligned == pytest.approx(wave.aligned(level=1000), abs=0.1)


def test_ringing_that_crosses_zero_again_does_not_mislead():
    def ringing(hz):
        return butterworth(6, 9000)(hz) / (1 + 1j * hz / 4600 / 9 - (hz / 4600) ** 2)

    wave = AnalogSquare(200, ringing, offset=-300)
    record = wave.sampled(2048, 0.4)
    assert np.count_nonzero(np.diff(np.sign(record)) > 0) > 16
    assert measure_pulse(record).aligned == pytest.approx(wave.aligned(), abs=1)


def test_heavy_noise_on_a_slow_edge_does_not_mislead():
    wave = AnalogSquare(100, butterworth(2, 400), harmonics=61)
    pulse = measure_pulse(noisy(wave.sampled(20000), rms=150))
    assert pulse.period_samples == pytest.approx(FS_HZ / 100, rel=1e-3)
    assert np.abs(pulse.aligned - wave.aligned()).max() < 150


@cache
def record_and_frame():
    wave = AnalogSquare()
    return wave.sampled(1024, 0.1), wave.aligned()


@given(st.integers(0, 1023), st.sampled_from([-3000, -40, 25, 2000]))
def test_a_spike_is_counted_and_does_not_bend_the_average(position, height):
    analog, frame = record_and_frame()
    record = noisy(analog)
    record[position] += height
    pulse = measure_pulse(record)
    assert pulse.spikes == 1
    assert np.abs(pulse.aligned - frame).max() < 1


@pytest.mark.parametrize("frequency_hz", [757, 763.2, 765, 770])
@pytest.mark.parametrize(("order", "corner_hz"), [(2, 15000), (3, 10000)])
def test_aliasing_is_warned_of_and_not_called_spikes(order, corner_hz, frequency_hz):
    wave = AnalogSquare(frequency_hz, butterworth(order, corner_hz))
    pulse = measure_pulse(noisy(wave.sampled()))
    assert "aliasing" in pulse.warnings[0]
    assert pulse.spikes == 0


def test_skew_and_inversion_between_channels():
    wave = AnalogSquare()
    records = [wave.sampled(start=start) for start in (0.1, 0.1, 0.1 - 0.004, 0.1)]
    pulses = [measure_pulse(record) for record in [*records, -records[0]]]
    assert np.abs(skew_periods(pulses)) == pytest.approx([0, 0, 0.004, 0, 0.5], abs=1e-5)
    assert skew_periods(pulses)[2] > 0


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (np.zeros(1024), "flat"),
        ([], "empty"),
        ([1, -1, 1], "too short"),
        (np.r_[np.ones(100), np.inf], "non-finite"),
        (noisy(np.zeros(1024)), "no period"),
        (noisy(np.linspace(0, 3000, 1000)), "no period"),
        (noisy(np.r_[np.zeros(500), 999, np.zeros(500)]), "no period"),
        (
            noisy(np.repeat(np.r_[0, 0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 0, 0, 1, [0] * 9], 50) * 999),
            "no period",
        ),
        (np.tile([1, -1], 200), "too fast"),
    ],
)
def test_garbage_gets_a_reason(record, reason):
    with pytest.raises(UnmeasurableError, match=reason):
        measure_pulse(record)


@pytest.mark.parametrize("width", [20, 200])
def test_a_narrow_pulse_settles_as_its_edge_does(width):
    # A Gaussian edge is within 2 % at 2.05 σ after its middle.
    since = np.arange(4000) % 400.0 - 50
    pulse = measure_pulse(ndtr(since / 2) - ndtr((since - width) / 2), 1.0)
    assert pulse.settling_time_s == pytest.approx(2.05 * 2, abs=0.3)
