"""What the board samples, over the wire, against theory."""

import numpy as np
import pytest

from tests.sim.clients import FS_HZ, LSB_V, db, phasors_v

POINTS = 4880
# Idle noise of 0.4 LSB, with that of quantisation.
NOISE_LSB = np.sqrt(0.4**2 + 1 / 12)


def test_an_idle_input_shows_only_offset_and_noise(daq):
    codes = daq.capture(POINTS)
    assert codes.shape == (8, POINTS)
    assert np.abs(codes.mean(axis=1)).max() < 3.5
    assert codes.std(axis=1) == pytest.approx(NOISE_LSB, rel=0.2)


@pytest.mark.parametrize(("load", "factor"), [("INF", 1), ("50", 2), ("150", 4 / 3)])
def test_a_load_setting_that_is_not_there_raises_the_voltage(generator, daq, load, factor):
    generator.do(f"OUTP:LOAD {load};:FREQ 100;VOLT 1;VOLT:OFFS 0.5;:OUTP ON")
    codes = daq.capture(POINTS)
    assert np.abs(phasors_v(codes, 100)) == pytest.approx(0.5 * factor, rel=0.004)
    assert codes.mean(axis=1) * LSB_V == pytest.approx(0.5 * factor, abs=0.008)


@pytest.mark.parametrize(
    ("settings", "mean_v", "fundamental_v"),
    [
        ("FUNC SQU", 0, 4 / np.pi),
        ("FUNC SQU;FUNC:SQU:DCYC 25", -0.5, 4 / np.pi * np.sin(np.pi / 4)),
        ("FUNC PULS;FUNC:PULS:DCYC 75", 0.5, 4 / np.pi * np.sin(np.pi / 4)),
        ("FUNC RAMP", 0, 2 / np.pi),
        ("FUNC RAMP;FUNC:RAMP:SYMM 50", 0, 8 / np.pi**2),
        ("FUNC DC;VOLT:OFFS -1.25", -1.25, 0),
    ],
)
def test_shapes_have_their_fourier_coefficients(drive, daq, settings, mean_v, fundamental_v):
    drive(f"FREQ 110;VOLT 2;{settings}")
    codes = daq.capture(POINTS)
    assert codes.mean(axis=1) * LSB_V == pytest.approx(mean_v, abs=0.008)
    assert np.abs(phasors_v(codes, 110)) == pytest.approx(fundamental_v, abs=0.004)


def test_a_full_scale_sine_is_as_clean_as_the_data_sheet_says(drive, daq):
    drive("FREQ 1010;VOLT 4.9")
    codes = daq.capture(POINTS)
    power = np.abs(np.fft.rfft(codes)[:, 1:]) ** 2
    tone = power[:, 100]
    sinad_db = 10 * np.log10(tone / (power.sum(axis=1) - tone))
    thd_dbc = 10 * np.log10((power[:, 201] + power[:, 302]) / tone)
    assert sinad_db == pytest.approx(db(2.45 / LSB_V / np.sqrt(2) / NOISE_LSB), abs=1.5)
    assert thd_dbc == pytest.approx(-80, abs=4)


def test_an_overdriven_input_saturates_and_uses_every_code(drive, daq):
    drive("FUNC RAMP;FUNC:RAMP:SYMM 50;:FREQ 11.3;VOLT 8")
    for codes in daq.capture(65536):
        assert np.array_equal(np.unique(codes), np.arange(-2048, 2048))
        assert np.mean(codes == 2047) == pytest.approx(1.5 / 8, abs=0.015)


def test_a_second_tone_adds_on_top_of_the_carrier(drive, daq):
    drive("FREQ 500;VOLT 2;SUM:INT:FUNC SIN;FREQ 730;:SUM:AMPL 50;STAT ON")
    codes = daq.capture(POINTS)
    assert np.abs(phasors_v(codes, 500)) == pytest.approx(1, rel=0.01)
    assert np.abs(phasors_v(codes, 730)) == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize(
    ("settings", "fraction"),
    [
        # The noise bandwidth of an nth-order Butterworth is its corner × (π/2n) / sin(π/2n).
        ("FUNC NOIS", 6000 * (np.pi / 12) / np.sin(np.pi / 12) / 100e3),
        ("FUNC NOIS;FUNC:NOIS:BAND 2000", 1),
        ("FREQ 1e6;SUM:INT:FUNC NOIS;:SUM:AMPL 50;STAT ON;:FUNC:NOIS:BAND 2000", 0.25),
    ],
)
def test_generator_noise_is_filtered_and_common_to_the_channels(drive, daq, settings, fraction):
    drive(f"VOLT 4;{settings}")
    codes = daq.capture(16384)
    assert codes.std(axis=1).mean() * LSB_V == pytest.approx(2 / 4.6 * fraction**0.5, rel=0.06)
    assert np.corrcoef(codes).min() > 0.95


def test_a_tone_past_nyquist_aliases(drive, daq):
    drive("FREQ 26000;VOLT 20")
    alias_v = np.abs(phasors_v(daq.capture(5 * POINTS), FS_HZ - 26000))
    assert db(alias_v / 10).mean() == pytest.approx(6 * db(6000 / 26000), abs=1)


def test_clocks_differ_by_some_ppm_unless_locked(bench, generator, drive, daq):
    def error_ppm():
        early, late = phasors_v(daq.capture(2 * POINTS)[0].reshape(2, -1), 4010)
        return np.angle(late / early) / (2 * np.pi * 4010 * POINTS / FS_HZ) * 1e6

    free_ppm = []
    for serial in ("A", "B", "C", "D", "E"):
        bench.load_board(serial, [])
        drive("FREQ 4010;VOLT 4")
        assert abs(error_ppm()) < 0.02
        generator.do("ROSC:SOUR INT")
        free_ppm.append(error_ppm())
    assert 2 < np.abs(free_ppm).max() < 30


def test_each_capture_starts_at_another_phase(drive, daq):
    drive("FREQ 3050;VOLT 4")
    samples = np.angle([phasors_v(daq.capture(16)[0], 3050) for _ in range(40)]) * 16 / (2 * np.pi)
    assert np.std(samples % 1) == pytest.approx(12**-0.5, rel=0.3)


def test_one_driven_channel_leaks_into_its_neighbours_only(drive, daq, switch):
    switch.do("ROUT:CLOS:EXCL (@104)")
    for frequency_hz in (1000, 3000):
        drive(f"FREQ {frequency_hz};VOLT 4.9")
        tones = phasors_v(daq.capture(10 * POINTS), frequency_hz)
        levels_db = db(tones / tones[3])
        assert levels_db[[2, 4]] == pytest.approx(-85 + db(frequency_hz / 1000), abs=3)
        assert levels_db[[0, 1, 5, 6, 7]].max() < -95


def test_a_board_is_a_draw_from_its_serial(bench, drive, daq):
    drive("FREQ 6000;VOLT 4")
    captures = []
    for serial in ("A", "B", "A"):
        bench.load_board(serial, [])
        captures.append(daq.capture(POINTS))
    assert captures[2].std(axis=1) == pytest.approx(captures[0].std(axis=1), rel=1e-4)
    assert np.abs(captures[0].std(axis=1) / captures[1].std(axis=1) - 1).max() > 0.01


def test_a_reload_has_new_noise_and_a_new_phase(bench, drive, daq):
    def reloaded():
        bench.load_board("SN1", [])
        return daq.capture(POINTS)[0]

    assert abs(np.corrcoef(daq.capture(POINTS)[0], reloaded())[0, 1]) < 4 / POINTS**0.5
    drive("FREQ 1000;VOLT 4")
    assert abs(np.mean([phasors_v(reloaded(), 1000) for _ in range(10)])) < 1.5
