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
    # Windowed FFTs, which also leave the wander out, give 40.4 to 40.9 dB.
    assert signal["sinad_db"] == pytest.approx(40.65, abs=0.3)
    assert signal["thd_dbc"] == pytest.approx(-43.6, abs=0.2)
    assert "wander" in signal["flags"]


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
    # The input's edge takes one sample. The output's takes 15 µs for 80 % of its 3.07 V.
    assert (into["flags"], into["rise_time_s"], out_of["flags"]) == (["aliased"], None, [])
    assert out_of["slew_rate_per_s"] == pytest.approx(0.16e6, rel=0.05)
    assert out_of["skew_samples"] > into["skew_samples"]


def test_a_lone_step(tmp_path):
    file = public("tek_TDS2022C_CH1.CSV")
    (step,) = analyze("pulse", file, "--plot", tmp_path / "step.png")
    volts = np.loadtxt(file, delimiter=",", usecols=4)
    on_edge = np.count_nonzero((volts > 0.45) & (volts < 4.51))
    assert step["rise_time_s"] == pytest.approx(on_edge / 5e9, rel=0.04)
    assert (step["period_samples"], step["flags"]) == (None, [])


def test_a_ringing_pulse_with_no_top_is_given_its_peak_and_no_overshoot():
    for each, peak_v in zip(
        analyze("pulse", public("keysight_scope_0.csv")), (-0.0060, -0.0114), strict=True
    ):
        assert (each["flags"], each["overshoot_pct"]) == (["unsettled"], None)
        assert each["low_level"] == pytest.approx(peak_v, rel=0.05)
