"""Each figure of a pulse is right, or is withheld with its flag."""

import runpy
import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtr

from station.analysis import align_frames, measure_pulse
from station.analysis.pulses import long_trains
from tests.pulse_models import bessel, butterworth, coupling, digitise, one_pole, resonance, tail
from tests.support import shared_file

FIGURES = ("rise_time_s", "fall_time_s", "overshoot_pct", "settling_time_s", "slew_rate_per_s")
EDGE = bessel(0.07, 5)


@pytest.fixture
def rng():
    return np.random.default_rng(12)


def square(rng, channel=EDGE, period=150.4, duty=0.5, times=None):
    times = np.arange(3000) if times is None else times
    return digitise(channel.square(times + 41.3, period, duty), rng)


def step(rng, channel=EDGE, size=900):
    return digitise(channel.step(np.arange(size) - 200.4) - 0.5, rng)


def assert_right(pulse, channel, flags=(), duration="rise_time_s"):
    rise, overshoot_pct, settling = channel.figures()
    assert pulse.flags == flags
    assert getattr(pulse, duration) == pytest.approx(rise, rel=0.02)
    assert pulse.overshoot_pct == pytest.approx(overshoot_pct, abs=0.3)
    assert pulse.settling_time_s == pytest.approx(settling, rel=0.04)
    assert pulse.slew_rate_per_s == pytest.approx(0.8 * 3000 / rise, rel=0.03)


def assert_withheld(pulse, flag):
    assert pulse.flags == (flag,)
    assert [getattr(pulse, name) for name in FIGURES] == [None] * len(FIGURES)


@pytest.mark.parametrize(
    ("channel", "period", "duty"),
    [
        (EDGE.then(tail(0.07, 110)), 150.4, 0.5),
        (EDGE.then(tail(-0.15, 60)), 150.4, 0.5),
        (EDGE.then(one_pole(17)), 90, 0.5),
        (resonance(0.035, 12), 260.7, 0.5),
        (butterworth(0.12, 5), 90.2, 0.06),
        (butterworth(0.12, 5), 90.2, 0.94),
        (butterworth(0.08, 3), 23.6, 0.5),
    ],
)
def test_a_wave_that_does_not_settle_gets_no_figures(rng, channel, period, duty):
    assert_withheld(measure_pulse(square(rng, channel, period, duty), 1.0), "unsettled")


@pytest.mark.parametrize(
    ("channel", "period", "duty"),
    [
        (EDGE.then(tail(0.12, 40)), 900.3, 0.5),
        (resonance(0.035, 6), 900.3, 0.5),
        (butterworth(0.12, 5), 600.2, 0.06),
        (bessel(0.15), 36.3, 0.5),
    ],
)
def test_the_same_kinds_of_wave_are_measured_given_time(rng, channel, period, duty):
    pulse = measure_pulse(square(rng, channel, period, duty), 1.0)
    assert_right(pulse, channel)
    assert pulse.width_s == pytest.approx(duty * period, rel=0.002)


@pytest.mark.parametrize("edge", [EDGE, butterworth(0.1, 6)])
@pytest.mark.parametrize(("tau", "duty"), [(150, 0.5), (2500, 0.5), (700, 0.3)])
def test_droop_is_tilt_and_not_overshoot(rng, edge, tau, duty):
    pulse = measure_pulse(square(rng, edge.then(coupling(tau)), 240.7, duty), 1.0)
    assert_right(pulse, edge)
    assert pulse.tilt_pct == pytest.approx(100 * -np.expm1(-240.7 * duty / tau), rel=0.04)


@pytest.mark.parametrize("channel", [EDGE, one_pole(7), resonance(0.04, 8), butterworth(0.11)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_lone_step(rng, channel, sign):
    pulse = measure_pulse(sign * step(rng, channel), 1.0)
    own, other = ("rise_time_s", "fall_time_s")[::sign]
    assert_right(pulse, channel, duration=own)
    assert [getattr(pulse, other), pulse.period_samples, pulse.width_s] == [None] * 3
    assert (pulse.low_level, pulse.high_level) == pytest.approx((-1500, 1500), abs=1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lone_pulse_behind_ac_coupling(rng, sign):
    edge, times = resonance(0.04, 1.5), np.arange(1200) - 150.3
    channel = edge.then(coupling(1500))
    record = sign * digitise(channel.step(times) - channel.step(times - 400), rng)
    pulse = measure_pulse(record, 1.0)
    assert_right(pulse, edge)
    assert (pulse.fall_time_s, pulse.width_s) == pytest.approx((pulse.rise_time_s, 400), rel=0.02)
    assert pulse.tilt_pct == pytest.approx(100 * -np.expm1(-400 / 1500), rel=0.02)


def test_the_ringing_of_a_step_near_the_start_is_not_a_period(rng):
    channel = resonance(0.02, 15)
    pulse = measure_pulse(digitise(channel.step(np.arange(2500) - 40.2), rng), 1.0)
    assert pulse.period_samples is None
    assert_right(pulse, channel)


def test_a_lone_step_is_timed_at_the_level_given(rng):
    pulse = measure_pulse(step(rng, one_pole(30)), level=750)
    assert pulse.crossing_samples == pytest.approx(200.4 + 30 * np.log(4), abs=0.1)
    assert pulse.midpoint_samples == pytest.approx(200.4 + 30 * np.log(2), abs=0.1)


@pytest.mark.parametrize("channel", [one_pole(60), resonance(0.02, 30), EDGE.then(tail(0.2, 300))])
def test_a_record_that_ends_too_soon(rng, channel):
    pulse = measure_pulse(step(rng, channel, size=400), 1.0)
    assert (pulse.flags, pulse.settling_time_s, pulse.overshoot_pct) == (("unsettled",), None, None)


@pytest.mark.parametrize("period", [48, 75.5, 83.37])
def test_a_one_sample_edge_gets_no_overshoot_and_no_rise_time(rng, period):
    pulse = measure_pulse(square(rng, one_pole(0.01), period), 1.0)
    assert_withheld(pulse, "aliased")
    assert (pulse.low_level, pulse.high_level) == pytest.approx((-1500, 1500), abs=1)


@pytest.mark.parametrize("middle", [[], [1.7]])
def test_an_ideal_lone_step(middle):
    pulse = measure_pulse(np.r_[np.zeros(300), middle, np.full(200, 3.3)], 1.0)
    assert_withheld(pulse, "aliased")
    assert (pulse.low_level, pulse.high_level) == pytest.approx((0, 3.3))


def test_noise_that_hides_the_settling_band(rng):
    record = digitise(one_pole(4).step(np.arange(3000) - 900.0), rng, noise_lsb=45)
    pulse = measure_pulse(record, 1.0)
    assert (pulse.settling_time_s, pulse.flags) == (None, ())
    assert "noise hides" in pulse.warnings[0]


@pytest.mark.parametrize("make", [square, step])
@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (lambda codes: np.minimum(codes, 1380), "clipped"),
        (lambda codes: np.clip(codes, -1200, 1250), "clipped"),
        (lambda codes: np.clip(2 * codes, -2048, 2047), "clipped"),
        (lambda codes: codes % 2**14, "miscoded"),
        (lambda codes: codes.astype(np.int16).byteswap(), "miscoded"),
    ],
)
def test_a_spoilt_record_gets_no_figures(rng, make, spoil, flag):
    assert_withheld(measure_pulse(spoil(make(rng)), 1.0), flag)


@pytest.mark.parametrize("make", [square, step, lambda rng: square(rng)[:400]])
@pytest.mark.parametrize(("height", "volts"), [(400, 1), (-30000, 1), (900, 1e-3)])
def test_a_glitch_is_flagged_and_left_out(rng, make, height, volts):
    record = make(rng)
    record[305] += height
    pulse = measure_pulse(record * volts, 1.0)
    assert (pulse.flags, pulse.spikes) == (("glitch",), 1)
    assert pulse.overshoot_pct == pytest.approx(EDGE.figures()[1], abs=0.3)


@pytest.mark.parametrize("lost", [[1400], range(1400, 1423), range(700, 3000, 700)])
def test_lost_samples_are_named_with_their_place(rng, lost):
    pulse = measure_pulse(np.delete(square(rng), lost), 1.0)
    assert pulse.flags == ("slipped",)
    place = int(pulse.warnings[0].split("near sample ")[1].split(",")[0])
    assert place == pytest.approx(lost[0], abs=2 * 150.4)
    assert pulse.rise_time_s in (None, pytest.approx(EDGE.figures()[0], rel=0.03))


def test_stale_samples_at_the_start(rng):
    record = square(rng)
    record[:6] = -300
    assert "slipped" in measure_pulse(record).flags


def test_movement_from_period_to_period(rng):
    share = np.linspace(0, 1, 3000)
    drifting = square(rng, times=np.arange(3000) + 15 * share**2)
    assert_withheld(measure_pulse(drifting, 1.0), "wander")
    assert measure_pulse(square(rng) * (1 + 0.03 * share)).flags == ("wander",)
    assert measure_pulse(square(rng) + 200 * np.exp(-3 * share)).flags == ("unsettled",)


@pytest.mark.parametrize(
    "shape",
    [
        ndtr,
        lambda x: np.clip(x / 3 + 0.5, 0, 1),
        lambda x: (1 + np.sin(np.clip(x / 2, -np.pi / 2, np.pi / 2))) / 2,
    ],
)
@pytest.mark.parametrize("noise_lsb", [0, 0.2, 0.5])
def test_a_top_that_is_flat_by_nature_is_not_clipped(rng, shape, noise_lsb):
    since = np.arange(2000) % 160.3 - 40
    record = digitise(shape(since / 3) - shape((since - 80) / 3), rng, noise_lsb=noise_lsb)
    assert measure_pulse(record).flags == measure_pulse(record[:110]).flags == ()


def test_each_frame_has_its_own_flags(rng):
    times = np.arange(48) + rng.uniform(0, 48, (40, 1))
    smooth = digitise(butterworth(0.12, 6).square(times, 48), rng, noise_lsb=15)
    spiked = digitise(butterworth(0.12, 6).square(times, 48), rng)
    spiked[np.arange(40), np.abs(spiked - 1500).argmin(axis=1)] += 2000
    frames = np.stack([smooth, one_pole(1.5).square(times, 48), spiked, np.ones((40, 48))])
    flags = align_frames(frames).flags
    assert [set(row) for row in flags] == [{()}, {("aliased",)}, {("glitch",)}, {()}]
    assert align_frames(frames[1, 0]).flags == ("aliased",)


@pytest.mark.parametrize("period", [150.4, 60_000.7, None])
def test_a_long_record_takes_a_few_times_its_size(rng, monkeypatch, period):
    monkeypatch.setattr(long_trains, "PART_SAMPLES", 1 << 13)
    times = np.arange(200_003)
    record = square(rng, period=period, times=times) if period else step(rng, size=len(times))
    tracemalloc.start()
    pulse = measure_pulse(record, 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * record.nbytes
    assert_right(pulse, EDGE)
    assert pulse.period_samples == (period and pytest.approx(period, rel=1e-4))


def test_a_slip_between_the_parts_of_a_long_record(rng, monkeypatch):
    monkeypatch.setattr(long_trains, "PART_SAMPLES", 3000)
    record = np.delete(square(rng, times=np.arange(9003)), [3000, 3001, 3002])
    assert measure_pulse(record).flags


def test_the_shared_cases():
    cases = runpy.run_path(str(shared_file("cases/records.py")))["CASES"]
    for name in (name for name in cases if name.startswith("pulse_")):
        record, _, truth = cases[name]()
        pulse = measure_pulse(record, 1.0)
        if name in ("pulse_droop", "pulse_lone_step"):
            assert {key: getattr(pulse, key) for key in truth} == pytest.approx(truth, rel=0.02)
        else:
            assert_withheld(pulse, "unsettled")
    assert set(align_frames(cases["align_first_order_rc"]()[0]).flags) == {("aliased",)}
