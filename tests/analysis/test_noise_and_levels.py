"""Noise and DC tables, against what was put into them."""

import numpy as np
import pytest
from scipy.stats import norm

from station.analysis import Converter, UnmeasurableError
from station.analysis.idle.jumps import _least_step, find_jumps
from station.analysis.levels import measure_levels
from station.analysis.noise import measure_noise, noise_spectrum
from tests.support import shared_file
from tests.workspace import station

RATE_HZ, TIMES_S = 1000, np.arange(2000) / 1000


def white(seed=0):
    return np.random.default_rng(seed).normal(0, 20, len(TIMES_S))


def test_hum_drift_jumps_and_spikes_are_each_found_beside_the_others():
    record = white() + 100 * np.sin(2 * np.pi * 50.2 * TIMES_S) + 150 * TIMES_S
    record[700:1300] += 200
    record[[400, -1]] += 5000
    noise = measure_noise(record.round(), RATE_HZ, Converter(24, "signed"))
    assert (noise.noise_rms, noise.hum_rms) == pytest.approx((20, 100 / 2**0.5), rel=0.04)
    assert (noise.drift_per_s, *noise.hum_hz) == pytest.approx((150, 50.2), rel=0.04)
    assert (noise.jump_samples.tolist(), noise.spikes.tolist()) == ([700, 1300], [400, 1999])
    assert noise.effective_bits == pytest.approx(24 - np.log2(20), abs=0.06)
    assert noise.effective_bits - noise.noise_free_bits == pytest.approx(np.log2(6.6))


@pytest.mark.parametrize("length", [48, 512])
def test_flicker_noise_has_no_jumps(length):
    spectra = np.fft.rfft(np.random.default_rng(5).normal(0, 30, (20, 4 * length)))
    spectra[:, 1:] /= np.sqrt(np.arange(1, 2 * length + 1) / (2 * length))
    records = np.fft.irfft(spectra)[:, :length].round()
    assert not any(measure_noise(each, None, None).jumps for each in records)


def test_many_jumps_do_not_hide_one_another():
    record = white()[:1024] + 4.5 * 20 * (np.arange(1024) // 64 % 2)
    assert find_jumps(record.round(), 1) == pytest.approx(np.arange(64, 1024, 64), abs=2)


def test_the_tails_of_honest_noise_count_towards_the_least_jump():
    steps = np.random.default_rng(0).normal(size=50_000)
    assert _least_step(steps, 2, 0) == pytest.approx(norm.isf(1e-4 / 2 / len(steps)), rel=0.015)


def test_an_overloaded_meter_is_not_a_quiet_converter():
    with pytest.raises(UnmeasurableError, match="non-finite"):
        measure_noise(np.full(100, 9.9e37), None, None)


def test_white_noise_has_its_power_spread_up_to_nyquist():
    frequencies_hz, densities = noise_spectrum(white(), RATE_HZ, 12)
    assert densities[frequencies_hz > 100] == pytest.approx(20 / (RATE_HZ / 2) ** 0.5, rel=0.12)


def test_a_table_in_any_order_gives_its_line_and_bow_without_its_clipped_levels():
    inputs = np.random.default_rng(0).permutation(np.repeat(np.arange(13.0), 3))
    readings = np.minimum(7 + 400 * inputs + inputs * (10 - inputs), 4095)
    found = measure_levels(inputs, readings, Converter(12, "unsigned"))
    assert (found.levels, found.flags) == (11, ("clipped",))
    assert (found.gain, found.offset, found.inl_min_lsb, found.inl_max_lsb) == pytest.approx(
        (400, 7, 0, 25)
    )


@pytest.mark.parametrize(
    ("inputs", "readings", "words"), [([1, 1], [5, 6], "one level"), ([1, 2], [5, 5], "flat")]
)
def test_a_table_with_no_gain_is_refused(inputs, readings, words):
    with pytest.raises(UnmeasurableError, match=words):
        measure_levels(np.array(inputs, float), np.array(readings, float), None)


@pytest.mark.parametrize(
    ("file", "command", "figures"),
    [
        (
            "cases/0.2.0/dc_sweep.csv",
            "levels --input applied_v",
            {"gain": 1613.6, "offset": 12.8, "inl_max_lsb": 44.9},
        ),
        (
            "cases/0.2.0/idle_noise.txt",
            "noise --bits 14",
            {"noise_rms": 1.657, "noise_free_bits": 10.55, "dynamic_range_db": 70.87},
        ),
        ("cases/0.2.0/dc_spikes.txt", "noise", {"noise_rms": 33.95, "spikes": [200, 901]}),
        # Its last code is a marker of −1.
        ("captures/arduino1_dc.csv", "noise --channel code", {"spikes": [9999]}),
    ],
)
def test_the_public_files_give_their_stated_figures(file, command, figures):
    (found,) = station("analyze", *command.split(), shared_file(file), "--json").json[0]["channels"]
    for key, value in figures.items():
        assert found[key] == (value if key == "spikes" else pytest.approx(value, rel=0.003))
