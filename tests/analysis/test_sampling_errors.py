"""Jitter, unlike cores and I/Q imbalance, against what was put into each record."""

import numpy as np
import pytest

from station.analysis import Converter
from station.analysis.sine import fit_sine
from station.analysis.sines.sampling import GAIN, JITTER, OFFSET, SKEW, sampling_errors
from tests.interleaved import BITS, RATE_HZ, interleaved
from tests.workspace import station

TRUTH = {JITTER: 6e-12, OFFSET: 70.0, GAIN: 1.5, SKEW: 120e-12}


def errors_of(codes, cycles, cores):
    fit = fit_sine(codes, RATE_HZ, converter=Converter(BITS), expected_hz=cycles * RATE_HZ)
    return sampling_errors(fit, 0, cores, RATE_HZ, cycles * RATE_HZ)


def faulty(cycles, cores, samples=4099):
    ramp = np.linspace(0, 1, cores)
    gains, skews_s = 1 + TRUTH[GAIN] / 100 * np.roll(ramp, 1), TRUTH[SKEW] * ramp[::-1]
    return interleaved(cycles, TRUTH[OFFSET] * ramp, gains, skews_s, TRUTH[JITTER], samples=samples)


@pytest.mark.parametrize(
    ("cores", "cycles"), [(2, 0.1513), (3, 0.7219), (4, 1.3071), (8, 0.4117), (2, 0.25 + 1 / 4099)]
)
def test_each_error_is_measured_beside_the_others_in_any_zone(cores, cycles):
    errors = errors_of(faulty(cycles, cores), cycles, cores)
    assert {name: each.value for name, each in errors.items()} == pytest.approx(
        TRUTH, rel=0.1, abs=0
    )
    assert not any(each.is_bound for each in errors.values())


@pytest.mark.parametrize("flaw", [{}, {"amplitude_noise": 1e-3}, {"step_lsb": 10}])
def test_other_errors_are_not_taken_for_those_of_sampling(flaw):
    errors = errors_of(interleaved(0.1513, samples=4096, **flaw), 0.1513, 4)
    assert all(each.is_bound and not each.noise_share for each in errors.values())


def test_jitter_that_amplitude_noise_hides_is_within_the_bound():
    codes = interleaved(0.1513, jitter_s=4e-12, amplitude_noise=1e-3, samples=4096)
    jitter = errors_of(codes, 0.1513, 1)[JITTER]
    assert jitter.is_bound
    assert 4e-12 < jitter.value < 8e-12


def test_an_image_on_the_third_harmonic_is_only_a_bound():
    errors = errors_of(faulty(1 / 8, 2), 1 / 8, 2)
    for name in (GAIN, SKEW):
        assert errors[name].is_bound
        assert TRUTH[name] < errors[name].value < 1.3 * TRUTH[name]


@pytest.mark.parametrize(("cores", "lost"), [(2, {GAIN, SKEW}), (4, {OFFSET, GAIN, SKEW})])
def test_a_spur_on_the_tone_gives_no_value(cores, lost):
    errors = errors_of(faulty(1 / 4, cores), 1 / 4, cores)
    assert {name for name, each in errors.items() if "fall on this tone" in each.problem} == lost


def test_the_noise_of_a_one_bit_stream_is_not_jitter():
    density = 0.5 + 0.4 * np.sin(2 * np.pi * 0.0113 * np.arange(4096))
    bits = np.diff(np.floor(np.cumsum(density)))
    assert np.isnan(errors_of(bits, 0.0113, 1)[JITTER].value)


def test_a_lost_sample_leaves_the_cores_unknown():
    errors = errors_of(np.delete(faulty(0.1513, 2), 1500), 0.1513, 2)
    assert "lost or repeated" in errors[GAIN].problem


def test_a_file_s_cores_are_compared_at_the_true_frequency(tmp_path):
    codes = interleaved(1.3071, skews_s=(0, 20e-12, 5e-12), samples=2048)
    np.savetxt(tmp_path / "a.txt", codes, "%d")
    options = ("--fs", RATE_HZ, "--frequency", 1.3071 * RATE_HZ, "--cores", 3)
    (found,) = station("analyze", "sine", tmp_path / "a.txt", *options, "--json").json[0][
        "channels"
    ]
    assert found[SKEW] == pytest.approx(20e-12, rel=0.02, abs=0)
    assert (found["limited_by"], found["upper_bounds"]) == (SKEW, [JITTER, OFFSET, GAIN])
    assert station("analyze", "sine", tmp_path / "a.txt", *options).out.count("or less") == 3


def iq_file(path, tone_hz, gain=1.0, error_rad=0.0, lost=()):
    """The tone is 1000, a spur at -310 Hz is 1, and each part has 0.1 of noise."""
    times_s = np.delete(np.arange(2048), list(lost)) / 1000
    phase = 2 * np.pi * tone_hz * times_s
    signal = 1000 * (np.cos(phase) + 1j * gain * np.sin(phase + error_rad))
    signal += np.exp(-2j * np.pi * 310.2 * times_s) + 40 - 25j
    parts = np.column_stack([signal.real, signal.imag])
    parts += 0.1 * np.random.default_rng(1).standard_normal(parts.shape)
    np.savetxt(path, parts, delimiter=",", header="re,im", comments="")
    outcome = station("analyze", "sine", path, "--fs", 1000, "--iq", "re", "im", "--json")
    return outcome.json[0]["channels"][0]


@pytest.mark.parametrize(("tone_hz", "lost"), [(71.3, ()), (-123.4, ()), (71.3, (700,))])
def test_the_image_of_i_and_q_follows_from_their_gain_and_phase(tmp_path, tone_hz, lost):
    gain, error_rad = 0.97, -0.05
    found = iq_file(tmp_path / "iq.csv", tone_hz, gain, error_rad, lost)
    cross = 2 * gain * np.cos(error_rad)
    image_dbc = 10 * np.log10((1 + gain**2 - cross) / (1 + gain**2 + cross))
    expected = {"frequency_hz": tone_hz, "spur_hz": -tone_hz, "gain_mismatch_pct": -3}
    expected |= {"image_dbc": image_dbc, "sfdr_dbc": -image_dbc, "sinad_db": -image_dbc}
    expected["phase_error_deg"] = np.degrees(error_rad)
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=0.05)


def test_a_spur_of_i_and_q_keeps_its_sign_and_its_level(tmp_path):
    found = iq_file(tmp_path / "iq.csv", 71.3)
    expected = [-310.2, 60, 60 - 10 * np.log10(1.02)]
    assert [found[key] for key in ("spur_hz", "sfdr_dbc", "snr_db")] == pytest.approx(
        expected, abs=0.1
    )


def test_a_q_without_the_tone_gives_no_figures(tmp_path):
    assert iq_file(tmp_path / "iq.csv", 71.3, gain=0)["problem"]
