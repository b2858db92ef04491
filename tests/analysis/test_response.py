import numpy as np
import pytest

from station.analysis import UnmeasurableError
from station.analysis.response import corner_frequency_hz, group_delay_change_s, tone_amplitudes
from tests.signals import FS_HZ, AnalogSquare, butterworth, db, tone


def test_the_corner_of_a_butterworth_filter():
    frequencies_hz = np.geomspace(200, 12000, 30)
    gains_db = db(np.abs(butterworth(6, 6100)(frequencies_hz)) ** 2)
    assert corner_frequency_hz(frequencies_hz, gains_db) == pytest.approx(6100, rel=0.002)
    with pytest.raises(UnmeasurableError, match="no corner"):
        corner_frequency_hz(frequencies_hz[:10], gains_db[:10])


def test_group_delay_matches_the_slope_of_the_phase():
    response = butterworth()
    hz, change_s = group_delay_change_s(AnalogSquare(150).sampled(4096, 0.3), FS_HZ, 5000)
    delay_s = -np.angle(response(hz + 1) / response(hz - 1)) / (2 * np.pi * 2)
    assert change_s == pytest.approx(delay_s - delay_s[0], abs=1e-7)


@pytest.mark.parametrize("clock", [0.95, 1, 1.0005, 1.05])
def test_a_tone_past_nyquist_is_found_at_its_alias_whatever_the_clock(clock):
    records = [tone(900.3 / clock, 1024, amplitude) for amplitude in (1e-4, 0.25)]
    assert tone_amplitudes(records, 900.3, 1024, 0.055) == pytest.approx([1e-4, 0.25], rel=1e-3)
