"""Real captures, against the answers published with them."""

import numpy as np
import pytest

from station.analysis import measure_histogram
from tests.support import shared_file
from tests.workspace import station


def analyze(kind, file, *options, status=0):
    outcome = station("analyze", kind, file, "--json", *options)
    assert outcome.status == status, outcome.err
    return outcome.json[0]["channels"]


def public(name):
    return shared_file(f"captures/{name}")


def test_an_arduino_under_a_ramp():
    (code,) = analyze("histogram", public("arduino1_ramp.csv"), "--stimulus", "ramp")
    assert (code["name"], code["codes_exercised"], code["missing_codes"]) == ("code", 1024, [])
    assert (code["dnl_min_lsb"], code["dnl_max_lsb"]) == pytest.approx((-0.875, 0.75), abs=0.005)


def test_an_rp2040_with_a_wandering_tone():
    (signal,) = analyze("sine", public("rp2040_sine.npz"))
    assert signal["sinad_db"] == pytest.approx(38.8, abs=0.05)
    assert signal["thd_dbc"] == pytest.approx(-43.6, abs=0.2)
    assert any("wanders" in warning for warning in signal["warnings"])


def test_the_rp2040s_defective_codes():
    volts = np.load(public("rp2040_sine.npz"))["signal"]
    histogram = measure_histogram(np.round(volts / 3.3 * 65535).astype(int) >> 4)
    assert 2047 in {*histogram.missing_codes, *histogram.unproven_codes}
    assert histogram.tested_codes[0] + histogram.dnl_lsb.argmax() == 1535
    for code in (1535, 2559):
        hits = histogram.counts[code - histogram.first_code - 3 :][:7]
        assert 5 < hits[3] / np.median(hits) < 15


def test_a_wav_file_of_a_part_cycle():
    (channel,) = analyze("sine", public("sine_1234Hz_16bit.wav"))
    assert channel["sinad_db"] == pytest.approx(82.67, abs=0.01)


def test_a_square_wave_that_never_crosses_zero():
    (channel,) = analyze("pulse", public("rigol_DS1054Z-square.csv"), "--channel", "CH1")
    assert channel["period_samples"] == pytest.approx(25e6 / 1e3, rel=1e-4)
    assert channel["duty_pct"] == pytest.approx(50, abs=0.1)
    # The 500 µs plateau flickers by 3 % to its end, which is the oscilloscope's doing.
    assert channel["rise_time_s"] < channel["settling_time_s"] < 50e-6


def test_a_slew_limited_amplifier():
    into, out_of = analyze("pulse", public("scopy_square_7kHz.csv"))
    assert [into["period_samples"], out_of["period_samples"]] == pytest.approx(
        [1e7 / 7e3] * 2, rel=1e-3
    )
    assert out_of["rise_time_s"] > 50 * into["rise_time_s"]
    assert out_of["skew_samples"] > into["skew_samples"]


@pytest.mark.parametrize("name", ["keysight_scope_0.csv", "tek_TDS2022C_CH1.CSV"])
def test_a_lone_pulse_or_step_is_given_no_period(name):
    assert all(
        each["problem"].startswith("no period") for each in analyze("pulse", public(name), status=3)
    )
