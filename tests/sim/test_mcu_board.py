"""The microcontroller board, against theory."""

import numpy as np
import pytest
from scipy import stats

from station.sim.model.generator import Shape
from tests.sim.boards import board, phasors_lsb, sample, values
from tests.sim.clients import db

RATE_HZ = 10_000
LSB_V = 3.3 / 4096
MIDDLE = {"offset_v": 1.65, "amplitude_vpp": 3.0}


@pytest.mark.parametrize("level_v", [0.5, 1.65, 3.0])
def test_a_level_reads_in_straight_binary(level_v):
    codes = sample(board("mcu"), 500, shape=Shape.DC, offset_v=level_v)
    assert codes.shape == (3, 500)
    assert codes.mean(axis=1) == pytest.approx(level_v / LSB_V, rel=0.005, abs=9)
    assert 0.5 < codes.std(axis=1).mean() < 1


@pytest.mark.parametrize(("frequency_hz", "cycles"), [(1000, 100), (4800, 480), (9000, 100)])
def test_there_is_one_pole_at_4800_hz_and_the_rest_aliases(frequency_hz, cycles):
    tones_v = LSB_V * phasors_lsb(
        sample(board("mcu"), 1000, frequency_hz=frequency_hz, **MIDDLE), cycles
    )
    assert np.abs(tones_v) == pytest.approx(1.5 / abs(1 + 1j * frequency_hz / 4800), rel=0.04)


def test_with_c1_open_a_far_tone_aliases_at_full_strength():
    codes = sample(board("mcu", "ch1 part C1 open"), 1000, frequency_hz=201_010, **MIDDLE)
    expected_v = [1.5 * 4.8 / 201, 1.5, 1.5 * 4.8 / 201]
    assert np.abs(phasors_lsb(codes, 101)) * LSB_V == pytest.approx(expected_v, rel=0.05)


@pytest.mark.parametrize(
    ("faults", "bandwidth_hz"),
    [((), 2e3), ((), 30e3), ((), 20e6), (("ch0 part C1 open",), 1e6)],
)
def test_all_the_noise_that_the_pole_passes_folds_into_the_samples(faults, bandwidth_hz):
    unit = board("mcu", *faults, channels=1)
    codes = sample(unit, 8000, shape=Shape.NOISE, noise_bandwidth_hz=bandwidth_hz, **MIDDLE)
    parts = values(unit.channels[0])
    corner_hz = 1 / (2 * np.pi * parts["R1"] * parts["C1"])
    share = corner_hz / bandwidth_hz * np.arctan(bandwidth_hz / corner_hz)
    assert codes.std() * LSB_V == pytest.approx(1.5 / 4.6 * np.sqrt(share), rel=0.05)


def test_the_channels_are_converted_3_us_apart():
    unit = board("mcu", *(f"ch{index} part C1 open" for index in range(3)))
    tones = phasors_lsb(sample(unit, 1000, frequency_hz=4010, **MIDDLE), 401)
    lags_s = np.angle(tones / tones[0]) / (2 * np.pi * 4010)
    assert lags_s == pytest.approx([0, 3e-6, 6e-6], abs=0.1e-6)


def test_a_ramp_shows_four_wide_codes_and_ends_that_it_cannot_reach():
    # 200 001 samples meet 200 001 evenly spread phases of the ramp.
    ramp = {"shape": Shape.RAMP, "ramp_symmetry_pct": 50, "frequency_hz": RATE_HZ / 200_001}
    unit = board("mcu", "ch0 noise 0", channels=1)
    (codes,) = sample(unit, 200_001, offset_v=1.65, amplitude_vpp=3.5, **ramp).astype(int)
    assert 3 <= codes.min() <= 8
    assert 3 <= 4095 - codes.max() <= 8
    widths_lsb = np.bincount(codes) / (200_001 * LSB_V / 3.5)
    inner = np.arange(codes.min() + 1, codes.max())
    wide = inner[widths_lsb[inner] > 2]
    assert wide.tolist() == [512, 1536, 2560, 3584]
    assert widths_lsb[wide] == pytest.approx(9, abs=0.5)
    assert widths_lsb[inner].min() > 0.4


def test_clocks_are_spread_evenly_and_the_ends_differ():
    units = [board("mcu", serial=f"SN{index}", channels=1) for index in range(100)]
    errors = [unit.clock_ratio - 1 for unit in units]
    assert stats.kstest(errors, stats.uniform(-0.015, 0.03).cdf).pvalue > 0.01
    assert 0.014 < np.abs(errors).max() <= 0.015
    ends = np.array([unit.channels[0].converter.convert(np.array([-3e3, 3e3])) for unit in units])
    assert set(ends[:, 0]) == set(4095 - ends[:, 1]) == set(range(3, 9))


def test_a_fast_clock_makes_a_tone_look_low():
    good, fast = board("mcu"), board("mcu", "board clock 1.25")
    free = {"frequency_hz": 1000 * good.clock_ratio, "external_reference": False, **MIDDLE}
    for unit, cycles in ((good, 100), (fast, 80)):
        assert np.abs(np.fft.rfft(sample(unit, 1000, **free)[0]))[1:].argmax() + 1 == cycles


def test_a_channel_leaks_into_its_neighbour_alike_at_any_frequency():
    filters = board("mcu", "ch1 part C1 open").filters(frozenset({0}))
    assert [db(filters.response(hz)[1]) for hz in (10, 4000)] == pytest.approx([-70] * 2, abs=2)
