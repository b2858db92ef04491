"""Files from other people's instruments, against the answers published with them."""

import numpy as np
import pytest

from station.captures import read_capture
from station.errors import InputError
from tests.support import shared_file


def public(name, **options):
    return read_capture(shared_file(f"captures/{name}"), **options)


@pytest.mark.parametrize(
    ("name", "channels", "samples", "rate_hz", "first"),
    [
        ("rigol_DS1102E-B.csv", ["CH1"], 600, 50e6, 4.4),
        ("rigol_DS1054Z-A.csv", ["CH1", "CH2", "CH3", "CH4"], 1200, 2e9, 3.28),
        ("rigol_DS1054Z-square.csv", ["CH1", "CH2"], 60000, 25e6, 2.86),
        ("keysight_scope_0.csv", ["1", "2"], 2000, 1e9, -402.01005e-6),
        ("tek_TDS2022C_CH1.CSV", ["CH1"], 2500, 5e9, -0.08),
        ("tek_MSO64.csv.gz", ["REF7"], 50000, 25e9, -0.148),
        ("scopy_square_7kHz.csv", ["CH1", "CH2"], 3200, 10e6, -1.52153),
        ("short.lvm", ["Excitation (Trigger)", "Response (Trigger)"], 10, 25600, 0.914018),
        ("multi_time_column.lvm", ["Voltage", "Acceleration"], 3, 51200, -0.035229),
        ("long_single_header_multi_ch.lvm", ["F", "m_1", "m_2"], 16384, 1 / 0.000977, 0.05253),
        ("sine_1234Hz_16bit.wav", ["ch0"], 4800, 48000, 0),
        ("rp2040_sine.npz", ["signal"], 16384, 97793.1, 1.20393225),
    ],
)
def test_channels_samples_and_rate(name, channels, samples, rate_hz, first):
    capture = public(name)
    assert [channel.name for channel in capture.channels] == channels
    assert {len(channel.samples) for channel in capture.channels} == {samples}
    assert capture.sample_rate_hz == pytest.approx(rate_hz, rel=1e-12)
    assert capture.channels[0].samples[0] == pytest.approx(first)
    assert capture.warnings == ()


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("keysight_scope_0.csv", ["V", "V"]),
        ("tek_TDS2022C_CH1.CSV", ["V"]),
        ("tek_MSO64.csv.gz", ["V"]),
        ("scopy_square_7kHz.csv", ["V", "V"]),
        ("multi_time_column.lvm", ["V", "g"]),
        ("short.lvm", ["Newtons", "m/s^2"]),
    ],
)
def test_units(name, units):
    assert [channel.unit for channel in public(name).channels] == units


def test_tdms():
    capture = public("AdditionalProperties.tdms")
    # The fourth channel is a single resistance, as npTDMS's `tdmsinfo` shows.
    assert [len(channel.samples) for channel in capture.channels] == [321, 321, 321, 1]
    assert capture.sample_rate_hz is None


def test_ramp_has_every_code_and_irregular_times():
    capture = public("arduino1_ramp.csv", bits=10, channels=["code"])
    assert np.array_equal(np.unique(capture.channels[0].samples), np.arange(1024))
    assert (capture.sample_rate_hz, capture.bits, capture.coding) == (None, 10, "unsigned")
    assert len(capture.warnings) == 1
    assert "irregular" in capture.warnings[0]


def test_volts_beside_codes_are_not_held_to_the_range_of_codes():
    capture = public("arduino1_ramp.csv", bits=10, coding="unsigned")
    assert [channel.name for channel in capture.channels] == ["vout", "code", "vout_meas", "vref"]
    assert capture.bits == 10


@pytest.mark.parametrize("coding", ["unsigned", None])
def test_sentinel_is_named_with_its_line(coding):
    with pytest.raises(InputError, match=r"arduino1_dc\.csv: line 10001: -1 in channel 'code'"):
        public("arduino1_dc.csv", bits=10, coding=coding)


def test_noise_without_the_sentinel():
    capture = public("arduino1_dc.csv", channels=["code"])
    codes = capture.channels[0].samples
    assert codes[-1] == -1
    assert codes[:-1].std() == pytest.approx(0.614, abs=0.0005)
    assert capture.sample_rate_hz is None


def test_wav_gives_its_width_and_volts_do_not():
    wav = public("sine_1234Hz_16bit.wav")
    assert (wav.bits, wav.coding) == (16, "signed")
    assert public("rp2040_sine.npz").bits is None
