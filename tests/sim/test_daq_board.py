"""The precision DAQ board, against theory and SciPy."""

import numpy as np
import pytest
from scipy import signal

from station.sim.model.generator import Shape
from tests.sim.boards import board, phasors_lsb, sample, sinad_db

LSB_V = np.array([20, 20, 20, 10]) / 2**16
CORNERS_HZ = [40e3, 40e3, 20e3, 40e3]


@pytest.mark.parametrize("frequency_hz", [1e3, 20e3, 40e3, 100e3])
def test_each_channel_has_its_butterworth_and_its_range(frequency_hz):
    codes = sample(board("daq"), 1000, frequency_hz=frequency_hz, amplitude_vpp=8)
    filters = [signal.butter(2, corner_hz, analog=True) for corner_hz in CORNERS_HZ]
    expected_v = [4 * abs(signal.freqs(*each, [frequency_hz])[1][0]) for each in filters]
    tones_v = np.abs(phasors_lsb(codes, round(frequency_hz / 250))) * LSB_V
    assert tones_v == pytest.approx(expected_v, rel=0.004 if frequency_hz == 1e3 else 0.07)


def test_a_level_has_about_one_lsb_of_noise_and_overdrives_only_ch3():
    codes = sample(board("daq"), 4000, shape=Shape.DC, offset_v=7.0)
    assert codes[:3].std(axis=1) == pytest.approx(1, abs=0.25)
    assert codes[:3].mean(axis=1) * LSB_V[:3] == pytest.approx(7, rel=0.004)
    assert set(codes[3]) == {32767}


def test_its_own_sinad_follows_from_its_noise():
    codes = sample(board("daq"), 5000, thd_dbc=-140, frequency_hz=1050, amplitude_vpp=19.8)
    assert sinad_db(codes[:3], 21) == pytest.approx(20 * np.log10(32440 / np.sqrt(2)), abs=1.5)


def test_the_inl_is_about_one_lsb_and_no_code_is_missing():
    inputs_lsb = np.arange(-32771, 32771, 1 / 16)
    worst_lsb = []
    for channel in board("daq", channels=8).channels:
        steps = np.diff(channel.converter.convert(inputs_lsb))
        assert steps.min() == 0
        assert np.count_nonzero(steps) == 65535
        worst_lsb.append(np.abs(inputs_lsb[1:][steps == 1] - np.arange(-32767.5, 32767)).max())
    assert np.mean(worst_lsb) == pytest.approx(1, abs=0.3)
