"""Channel faults on the other three boards, and what each board refuses."""

import numpy as np
import pytest

from station.sim import BenchOptions, check_fault
from station.sim.model.generator import Shape
from tests.sim.boards import board, phasors_lsb, sample
from tests.sim.clients import db

POINTS, CYCLES = 1000, 21
# The sample rate, the bits, and the range of ch1 in volts.
BOARDS = {"mcu": (10e3, 12, 0, 3.3), "audio": (48e3, 24, -2.5, 2.5), "daq": (250e3, 16, -10, 10)}
each_board = pytest.mark.parametrize("name", BOARDS)


def ch1(name, *faults):
    """Return the codes of a tone that nearly fills the range."""
    rate_hz, _, low_v, high_v = BOARDS[name]
    tone = {"amplitude_vpp": 0.96 * (high_v - low_v), "offset_v": (low_v + high_v) / 2}
    unit = board(name, *(f"ch1 {fault}" for fault in faults), channels=2)
    return sample(unit, POINTS, thd_dbc=-140, frequency_hz=CYCLES * rate_hz / POINTS, **tone)[1]


@each_board
def test_analog_faults(name):
    rate_hz, bits, low_v, high_v = BOARDS[name]
    lsb_v, good = (high_v - low_v) / 2**bits, ch1(name)
    for fault, ratio in [
        ("gain 0.5", 0.5),
        ("dead", 0),
        ("part R2 open" if name == "audio" else "part R1 open", 0),
        ("crosstalk ch0 -40", 1.01),
        ("delay 20e-6", np.exp(-2j * np.pi * CYCLES * rate_hz / POINTS * 20e-6)),
    ]:
        tones = phasors_lsb(ch1(name, fault), CYCLES) / phasors_lsb(good, CYCLES)
        assert tones == pytest.approx(ratio, abs=3e-3), fault
    assert (ch1(name, "offset 0.02") - good).mean() * lsb_v == pytest.approx(0.02, rel=0.03)
    assert ch1(name, "clipped 2").max() * lsb_v == pytest.approx(2, rel=0.005)
    assert ch1(name, "dead", "offset 1", "noise 200").std() == pytest.approx(200, rel=0.1)
    spectrum = phasors_lsb(ch1(name, "distortion -30"), [CYCLES, 3 * CYCLES])
    assert db(spectrum[1] / spectrum[0]) == pytest.approx(-30.7, abs=0.5)
    assert 25 < np.sum(np.abs(ch1(name, "spikes 0.05") - good) > 0.02 * 2**bits) < 75


@each_board
def test_glitches_come_at_their_rate_whatever_the_sample_rate(name):
    rate_hz, bits, low_v, high_v = BOARDS[name]
    unit = board(name, f"ch0 glitches {rate_hz / 50}", channels=1)
    (codes,) = sample(unit, 10000, shape=Shape.DC, offset_v=(low_v + high_v) / 2)
    shares = np.abs(codes - np.median(codes)) / 2**bits
    glitches = shares[shares > 0.01]
    assert len(glitches) == pytest.approx(200, abs=3 * 200**0.5)
    assert [glitches.min(), glitches.max()] == pytest.approx([0.05, 0.25], abs=0.006)


@pytest.mark.parametrize("name", ["reference", "mcu", "daq"])
@pytest.mark.parametrize("width_lsb", [0, 0.1, 3, 8])
def test_a_code_has_its_width_at_the_cost_of_its_neighbours_alone(name, width_lsb):
    def widths_lsb(*faults):
        """Return those of codes 13 to 53 and of all below, from a ramp of 1000 points an LSB."""
        converter = board(name, *faults, channels=1).channels[0].converter
        ramp_lsb = np.arange(0, 70, 0.001) - (2048 if name == "mcu" else 0)
        return np.bincount(converter.convert(ramp_lsb).clip(12, 54))[12:54] / 1000

    good, bad = widths_lsb(), widths_lsb(f"ch0 code-width 33 {width_lsb}")
    assert bad[33 - 12] == pytest.approx(width_lsb, abs=0.002)
    assert np.delete(bad / good, 33 - 12).min() > 0.49
    moved = 12 + np.flatnonzero(np.abs(np.cumsum(bad - good)) > 0.002)
    assert np.abs(moved - 33).max() <= max(2, width_lsb + 1)


@each_board
def test_digital_faults(name):
    good = ch1(name).astype(int)
    top = BOARDS[name][1] - 1
    set_top = good | 1 << top if name == "mcu" else good | -(1 << top)
    assert np.array_equal(ch1(name, f"stuck-bit {top} 1"), set_top)
    assert np.array_equal(ch1(name, "stuck-bit 2 0"), good & ~4)
    code = good[0]
    assert np.array_equal(ch1(name, f"missing-code {code}"), np.where(good == code, code - 1, good))


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("mcu", "ch3 dead", "from ch0 to ch2"),
        ("mcu", "ch0 part C2 open", "Name one of R1 or C1"),
        ("mcu", "ch0 missing-code -1", "from 0 to 4095"),
        ("mcu", "board current 3", "no connection to the bench supply"),
        ("mcu", "board cal-lost", "no stored calibration"),
        ("audio", "ch0 stuck-bit 24 0", "from 0 to 23"),
        ("audio", "ch0 missing-code 9000000", "from -8388608 to 8388607"),
        ("audio", "ch0 code-width 33 2", "no SAR converter"),
        ("audio", "board uid 1", "no unique ID"),
        ("reference", "board gain-stuck", "no programmable gain"),
        ("daq", "ch3 clipped 6", "from 0 to 5.5"),
        ("daq", "board uid 0x12", "hexadecimal digits"),
        ("daq", "board firmware", "takes one value"),
        ("daq", "board firmware 1,2", "no comma"),
        ("daq", "board clock 0", "from 0.1 to 10"),
        ("daq", "board dead", "a fault of one channel"),
        ("daq", "ch0 mute", "Start it with 'board'"),
        ("daq", "board cal-stail", "Did you mean 'cal-stale'"),
        ("dac", "ch0 dead", "Did you mean 'daq'"),
    ],
)
def test_a_fault_that_a_board_cannot_have_is_refused(name, text, advice):
    with pytest.raises(ValueError, match=advice):
        check_fault(text, None, name)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"board": "audi"}, "Did you mean 'audio'"),
        ({"board": "audio", "daq": "keysight-u2300"}, "another board than 'audio'"),
        ({"board": "mcu", "daq": "daq-firmware"}, "Choose from: mcu-console, scpi-board"),
        ({"daq": "mcu-console"}, "another board than 'reference'"),
        ({"board": "mcu", "channels": 17}, "from 1 to 16"),
        ({"generator_thd_dbc": 75}, "from -200 to -20"),
        ({"generator_thd_dbc": float("nan")}, "from -200 to -20"),
        ({"generator_gain_error_pct": -100}, "generator_gain_error_pct .* from -50 to 50"),
        ({"generator_offset_error_v": "1"}, "generator_offset_error_v .* from -10 to 10"),
        ({"generator_on_delay_s": -1}, "generator_on_delay_s .* from 0 to 60"),
        ({"generator_settle_s": float("inf")}, "generator_settle_s .* from 0 to 60"),
        ({"relay_settle_s": True}, "relay_settle_s .* from 0 to 60"),
        ({"link_error_chance": 2}, "link_error_chance .* from 0 to 1"),
    ],
)
def test_a_senseless_bench_is_refused(options, advice):
    with pytest.raises(ValueError, match=advice):
        BenchOptions(**options)
