"""The parts that only the load-cell, industrial, digitiser and biopotential boards have."""

import numpy as np
import pytest

from station.sim.instruments.switch import Switch
from station.sim.model.capture import Acquisition, Drive, ScanTiming
from station.sim.model.generator import Shape
from station.sim.model.rig import Rig
from station.sim.model.waveforms import Signal, Tones
from tests.sim.boards import apply, board, capture, phasors_lsb, sample, sinad_db, values
from tests.sim.clients import db

LOAD_CELL_LSB_V = 0.04 / 2**24
COMMON, SERIES = frozenset({302}), frozenset({303})
# 19 MHz or so, at 0.9 of the digitiser's range but for its filter. Volts are an open circuit's.
CYCLES, POINTS = 1245, 8192
FAST_TONE = {"frequency_hz": 125e6 * CYCLES / POINTS, "amplitude_vpp": 7.2, "thd_dbc": -200}


def level(unit, level_v, points=64):
    return sample(unit, points, shape=Shape.DC, offset_v=level_v)


def idle_v(*faults, points, serial="SN1"):
    return level(board("load-cell", *faults, serial=serial), 0, points)[0] * LOAD_CELL_LSB_V


def test_a_sinc4_filter_settles_in_four_conversions():
    unit, pins = board("load-cell"), frozenset({0})
    capture = Acquisition(unit, 12, ScanTiming.of(unit), 0.0, np.random.default_rng(0))
    step = Drive(Signal((Tones(((0.0, 1.0),)),)), pins, capture._start_s + 3 * capture.interval_s)
    codes = capture.samples(0, 12, [Drive(Signal(), pins, -9.0)], [step])[:, 0]
    assert (codes[-1] - codes[0]) * LOAD_CELL_LSB_V == pytest.approx(0.01, rel=0.005)
    # The sum of four uniform delays has the Irwin-Hall distribution.
    shares = (codes - codes[0]) / (codes[-1] - codes[0])
    assert shares[3:7] == pytest.approx([0, 1 / 24, 1 / 2, 23 / 24], abs=0.02)
    assert shares[7:] == pytest.approx(1, abs=1e-4)


def test_a_mode_may_change_at_any_moment_of_a_stream():
    unit, pins, volt = board("load-cell"), frozenset({0}), Signal((Tones(((0.0, 1.0),)),))
    capture = Acquisition(unit, 12, ScanTiming.of(unit), 0.0, np.random.default_rng(0))
    for changed_s in np.arange(-0.5, 0.2, 0.01):
        shorted = Drive(volt, pins, changed_s, frozenset({301}))
        drives = [Drive(Signal(), pins, -9.0), Drive(volt, pins, changed_s - 0.005), shorted]
        assert abs(capture.samples(0, 12, drives)[-1, 0]) * LOAD_CELL_LSB_V < 1e-5


def test_a_sinc3_filter_droops_as_it_should():
    codes = sample(board("biopotential", channels=1), 250, frequency_hz=65, amplitude_vpp=2)
    peak_v = abs(phasors_lsb(codes, 65)[0]) * 0.375 / 2**24
    assert peak_v == pytest.approx(np.sinc(65 / 250) ** 3 / 20, rel=0.003)


@pytest.mark.parametrize(("fault", "ohm"), [("ch0 part R3 0.01", 1e7), ("ch0 part R4 0.1", -1e8)])
def test_leakage_takes_a_share_of_one_legs_bias(fault, ohm):
    change_v = idle_v(fault, points=8).mean() - idle_v(points=8).mean()
    assert change_v == pytest.approx(-2.5 * 1e3 * (1 / ohm - np.sign(ohm) / 1e9), rel=0.03)


def test_the_warm_up_is_an_exponential_that_goes_on_from_capture_to_capture():
    rig = Rig(board("load-cell", "ch0 drift 1000"), paced=False)
    volts = np.append(capture(rig, 200), capture(rig, 201)) * LOAD_CELL_LSB_V
    assert volts[[200, 400]] - volts[0] == pytest.approx(200e-6 * -np.expm1([-1, -2]), rel=0.03)


def test_flicker_has_the_same_power_in_each_decade():
    volts = idle_v("ch0 noise 0", "ch0 drift 0", points=10_000)
    power = np.abs(phasors_lsb(volts, slice(None))) ** 2 / 2
    decades_v = [np.sqrt(power[low : 10 * low].sum()) for low in (50, 500)]
    assert decades_v == pytest.approx([12e-9] * 2, rel=0.15)


def test_popcorn_jumps_between_two_levels_at_its_rate():
    steps_v = np.diff(idle_v("ch0 popcorn 5e-6 0.5", points=4000))
    jumps_v = steps_v[np.abs(steps_v) > 2.5e-6]
    assert len(jumps_v) == pytest.approx(200, rel=0.2)
    assert np.abs(jumps_v).mean() == pytest.approx(5e-6, rel=0.01)
    assert (jumps_v[1:] * jumps_v[:-1] < 0).all()


@pytest.mark.parametrize(
    ("fault", "factors"),
    [
        ("ch1 part R2 1.004", {1: 1.004}),
        ("ch1 part R2 open", {1: 2.0}),
        ("ch5 part R2 0.5", {5: 60 / 190 / 0.48}),
        ("board reference 1.25", dict.fromkeys(range(8), 0.8)),
    ],
)
def test_a_loop_reads_12_ma_and_a_voltage_input_4_8_v(fault, factors):
    good = level(board("industrial"), 4.8).mean(axis=1) / 2**16
    assert good == pytest.approx([12 / 24] * 4 + [4.8 / 10] * 4, rel=0.002)
    faulty = level(board("industrial", fault), 4.8).mean(axis=1) / 2**16
    assert faulty / good == pytest.approx([factors.get(k, 1) for k in range(8)], rel=1.5e-3)


def test_the_industrial_filters_are_at_80_and_160_hz():
    codes = sample(board("industrial"), 1000, frequency_hz=120, amplitude_vpp=4.8, offset_v=4.8)
    expected = [0.25 / abs(1 + 120j / 80)] * 4 + [0.24 / abs(1 + 120j / 160)] * 4
    assert np.abs(phasors_lsb(codes, 120)) / 2**16 == pytest.approx(expected, rel=0.04)


def test_a_leaking_clamp_bends_only_the_top():
    units = board("industrial"), board("industrial", "ch4 clamp-leak 0.01")
    for level_v, share in ((7.5, 0), (9.0, 0.0025), (9.9, 0.009)):
        good, faulty = (level(each, level_v)[4].mean() / 2**16 for each in units)
        assert good - faulty == pytest.approx(share, abs=3e-4)


@pytest.mark.parametrize(
    ("fault", "shares"),
    [
        ("ch0 gain 1", {2: 1, 3: 1e-4}),
        ("board slow-settling -40", {2: 0.99, 3: 0.01}),
        ("ch2 bridged ch1", {1: 0.5, 2: 0.5, 3: 0.5e-4}),
        ("board address-line 0 0", {2: 1, 3: 1, 4: 1e-4}),
        ("board address-line 1 0", {}),
    ],
)
def test_where_one_driven_input_of_a_multiplexer_shows(fault, shares):
    rig = Rig(board("industrial", fault), paced=False)
    rig.connected = {2}
    apply(rig, frequency_hz=1, amplitude_vpp=4, offset_v=4)
    for channel in rig.board.channels:
        channel.offset_v = 0.01
    found = np.abs(phasors_lsb(capture(rig, 1000), 1)) / (2**16 * 5 / 24)
    assert found == pytest.approx([shares.get(k, 0) for k in range(8)], rel=0.003, abs=2e-5)


def test_jitter_limits_the_snr_to_one_over_omega_sigma():
    codes = sample(board("digitiser", "ch1 jitter 20e-12"), POINTS, **FAST_TONE)
    good_db, faulty_db = sinad_db(codes, CYCLES)
    assert 70 < good_db < 74
    assert faulty_db == pytest.approx(-db(2 * np.pi * 19e6 * 20e-12), abs=0.3)
    # Half is lost in the generator's 50 Ω, and half in the splitter.
    peak_v = 0.9 / abs(1 + 19j / 57)
    assert np.abs(phasors_lsb(codes, CYCLES)) / 2**13 == pytest.approx(peak_v, rel=0.015)


@pytest.mark.parametrize(
    ("fault", "image"),
    [("ch0 core-gain 1.01", 0.01 / 2), ("ch0 core-skew 50e-12", np.pi * 19e6 * 50e-12)],
)
def test_unlike_cores_make_an_image_below_nyquist(fault, image):
    codes = sample(board("digitiser", fault), POINTS, **FAST_TONE)[0]
    tone, found = np.abs(phasors_lsb(codes, [CYCLES, POINTS // 2 - CYCLES]))
    assert found / tone == pytest.approx(image, rel=0.02)


def test_a_cores_offset_is_in_every_other_sample():
    codes = level(board("digitiser", "ch0 core-offset 0.01"), 0, 1000)[0]
    assert codes[1::2].mean() - codes[::2].mean() == pytest.approx(0.01 * 2**13, abs=1)


@pytest.mark.parametrize("fault", ["ch0 gain 1", "ch0 part C1 open", "ch0 part C2 2.2"])
def test_the_legs_mismatch_turns_common_mode_into_a_difference(fault):
    unit = board("biopotential", fault, channels=1)
    parts, s = values(unit.channels[0]), 2j * np.pi * 50
    positive, negative = (
        1 / (1 + parts[r] * (s * parts[c] + 1 / parts[load]))
        for r, c, load in (("R1", "C1", "R3"), ("R2", "C2", "R4"))
    )
    (found,) = unit.filters(frozenset({0}), COMMON).response(50)
    assert found == pytest.approx(positive - negative + 10 ** (-110 / 20), rel=1e-3)


def test_series_resistors_divide_with_the_input_resistance():
    unit = board("biopotential", "ch1 part R3 0.01", "ch1 part R4 0.01", "ch2 part R1 open")
    pins = frozenset(range(8))
    plain, behind = (unit.filters(pins, each).response(0).real for each in (frozenset(), SERIES))
    assert plain[:3] * 20 == pytest.approx([1, 1, 0.5], rel=1e-3)
    assert 1e6 / (plain / behind - 1)[:2] == pytest.approx([1e9, 1e7], rel=0.01)


def test_a_mode_holds_from_its_relay_closing_until_a_reset():
    rig = Rig(board("biopotential", channels=1), paced=False)
    commands = Switch(rig).commands()
    apply(rig, frequency_hz=10, amplitude_vpp=2)
    with rig.changing():
        commands["[ROUTe:]CLOSe <list>"]("(@301)")
    assert capture(rig, 1000).std() * 0.375 / 2**24 == pytest.approx(0.14e-6, rel=0.15)
    with rig.changing():
        commands["*RST"]()
    assert capture(rig, 250).std() * 0.375 / 2**24 == pytest.approx(0.05 / 2**0.5, rel=0.02)


def test_a_shorted_filter_keeps_its_poles_so_that_it_can_settle_when_the_relay_opens():
    unit, pins = board("load-cell"), frozenset({0})
    shorted = unit.filters(pins, frozenset({301}))
    assert (shorted.poles == unit.filters(pins).poles).all()
    assert not shorted.residues.any()
