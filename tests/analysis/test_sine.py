import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.analysis import Converter, UnmeasurableError, coherent_frequency, measure_sine
from tests.signals import db, quantise, tone

N = 4096


def noise(rms, samples=N, seed=1):
    return np.random.default_rng(seed).normal(0, rms, samples)


def test_an_ideal_5_bit_converter():
    codes = quantise(tone(5, 64, 15.49), 5)
    power = np.abs(np.fft.fft(codes)) ** 2
    by_definition = db(2 * power[5] / (power[1:].sum() - 2 * power[5]))
    result = measure_sine(codes, 64, converter=Converter(5))
    assert result.sinad_db == pytest.approx(by_definition, abs=0.2)
    assert result.sinad_db == pytest.approx(31.6, abs=1)


@pytest.mark.parametrize("bits", [8, 12, 16, 24])
@pytest.mark.parametrize("cycles", [127, 127 * 1.00005, 127.5, 5, 5.37, 1531.3, 2040.6])
@pytest.mark.parametrize("glitch", [False, True])
def test_against_synthesised_truth(bits, cycles, glitch):
    amplitude = 0.45 * 2**bits
    wanted = tone(cycles, N, amplitude)
    distortion = tone(2 * cycles, N, 4, 1.0) + tone(3 * cycles, N, 3, 2.0)
    codes = quantise(wanted + distortion + noise(0.5) + 1.25, bits)
    codes[3] += 40 * glitch
    error = codes - wanted
    result = measure_sine(codes, N, converter=Converter(bits))
    assert result.frequency_hz == pytest.approx(cycles, abs=1e-3)
    assert result.sinad_db == pytest.approx(db(amplitude**2 / 2 / error.var()), abs=0.05)
    assert result.snr_db == pytest.approx(
        db(amplitude**2 / 2 / (error - distortion).var()), abs=0.1
    )
    assert result.thd_dbc == pytest.approx(db(25 / amplitude**2), abs=0.2)
    assert result.sfdr_dbc == pytest.approx(db(amplitude**2 / 16), abs=0.2)
    assert result.sfdr_dbfs == pytest.approx(db(4**bits / 4 / 16), abs=0.2)
    assert result.enob_bits == pytest.approx(bits - np.log2(error.std() * 12**0.5), abs=0.01)
    assert result.flags == (("glitch",) if glitch else ())
    assert len(result.warnings) == glitch


def sinad_errors_db(all_cycles, samples, noise_rms):
    random = np.random.default_rng(0)
    errors = random.normal(0, noise_rms, (len(all_cycles), samples))
    records = [tone(cycles, samples, 1, random.uniform(0, 7)) for cycles in all_cycles] + errors
    return np.abs(measure_sine(records, samples).sinad_db - db(0.5 / errors.var(axis=1)))


@pytest.mark.parametrize("noise_rms", [1e-2, 1e-5])
def test_64_samples_are_within_1_db(noise_rms):
    # The fit takes 3 degrees of freedom of 63, and χ² puts those past 1 dB in 0.3 % of records.
    errors_db = sinad_errors_db(np.linspace(3, 29, 400), 64, noise_rms)
    assert np.mean(errors_db < 1) > 0.98
    assert errors_db.max() < 3


@pytest.mark.parametrize("fraction", [1 / 3, 1 / 4, 2 / 5])
def test_harmonics_that_fold_next_to_the_tone_do_not_pull_it(fraction):
    assert sinad_errors_db(4096 * fraction + np.linspace(-1, 1, 81), 4096, 1e-7).max() < 0.1


@given(st.floats(20, 2000), st.floats(0, 7), st.floats(-12, 12), st.integers(1000, 1100))
def test_phase_scale_and_length_change_nothing(cycles, phase, decades, samples):
    error = noise(1e-3, samples)
    record = (tone(cycles / 4.1, samples, 1, phase) + error + 5) * 10**decades
    assert measure_sine(record, 1).sinad_db == pytest.approx(db(0.5 / error.var()), abs=0.1)


@pytest.mark.parametrize("spur_cycles", [700, 700.25, 700.5, 131.4])
def test_a_spur_that_is_no_harmonic_reads_alike_between_bins(spur_cycles):
    result = measure_sine(tone(127.3, N) + tone(spur_cycles, N, 1e-3) + noise(1e-5), N)
    assert result.sfdr_dbc == pytest.approx(60, abs=0.2)
    assert result.spur_hz == pytest.approx(spur_cycles, abs=0.1)


@pytest.mark.parametrize("detuning", [1, 1.00005])
def test_harmonics_on_one_another_are_counted_once(detuning):
    cycles = 1000 * detuning
    distortion = tone(2 * cycles, 5000, 1e-3, 1) + tone(3 * cycles, 5000, 1e-3, 0.5)
    result = measure_sine(tone(cycles, 5000) + distortion + noise(1e-5, 5000), 5000)
    assert result.thd_dbc == pytest.approx(db(distortion.var() / 0.5), abs=0.1)
    assert "H3 on H2" in result.warnings[0]


def test_a_tone_at_a_quarter_of_the_sample_rate():
    distortion = tone(N / 2, N, 1e-3, 1.0)
    result = measure_sine(tone(N / 4, N) + distortion + noise(1e-5), N)
    assert result.thd_dbc == pytest.approx(db(distortion.var() / 0.5), abs=0.1)
    assert "H2 on Nyquist, H3 on the tone, H4 on DC" in result.warnings[0]


def test_the_expected_frequency_keeps_hum_from_being_the_tone():
    record = tone(50.3, N, 2) + tone(1000.2, N, 1)
    assert measure_sine(record, N).frequency_hz == pytest.approx(50.3, abs=0.01)
    result = measure_sine(record, N, expected_hz=1000)
    assert result.frequency_hz == pytest.approx(1000.2, abs=0.01)
    assert result.sinad_db == pytest.approx(db(1 / 4), abs=0.05)


def test_a_quarter_of_the_band_is_6_db_better():
    record = tone(1001.3, 65536) + noise(1e-3, 65536)
    whole, part = measure_sine(record, 8000), measure_sine(record, 8000, band_hz=(0, 1000))
    assert part.sinad_db - whole.sinad_db == pytest.approx(6.02, abs=0.1)
    assert part.noise_density_per_rthz == pytest.approx(1e-3 / 4000**0.5, rel=0.02)


def test_shaped_noise_does_not_leak_into_the_band():
    shaped = np.diff(noise(0.1, 65538), 2)
    result = measure_sine(tone(101.3, 65536) + shaped, 256, band_hz=(0, 1))
    in_band = 0.1**2 * np.pi**4 / 5 / 128**5
    assert result.snr_db == pytest.approx(db(0.5 / in_band), abs=1)


@pytest.mark.parametrize("converter", [Converter(12), None])
def test_clipping_is_warned_of(converter):
    codes = quantise(tone(127.2, N, 2100) + noise(0.5), 12)
    assert "clipping" in measure_sine(codes, N, converter=converter).warnings[0]


def test_compression_is_not_called_clipping():
    wave = tone(127.2, N)
    assert measure_sine(np.round(2000 * (wave - 0.02 * wave**3) + noise(0.5)), N).warnings == ()


def test_wander_and_the_generators_own_distortion_are_warned_of():
    time = np.arange(N) / N
    record = np.sin(2 * np.pi * 127 * time + 0.05 * time**2) + noise(1e-4)
    wander, source, _ = measure_sine(record, N, source_thd_dbc=-68).warnings
    assert "wanders" in wander
    assert "generator's own -68 dBc" in source


def test_each_record_of_a_batch_stands_alone():
    records = np.tile(tone(127.2, N) + noise(1e-3), (2, 3, 1))
    records[0, 0], records[0, 1], records[1, 0, 7], records[1, 1, 0] = 3, noise(1), np.nan, 9.9e37
    result = measure_sine(records, N)
    reasons = [[text.split(":")[0] for text in row] for row in result.problem]
    assert reasons == [["flat", "no tone", ""], ["non-finite", "non-finite", ""]]
    assert np.isnan(result.sinad_db[:, :2]).all()
    assert result.sinad_db[:, 2] == pytest.approx(db(0.5e6), abs=0.2)
    assert np.isnan(result.enob_bits).all()


@pytest.mark.parametrize(
    "record",
    [tone(0.3, N), np.arange(N), np.r_[np.zeros(N), 1], np.tile([1, -1], N), noise(1).round()],
)
def test_no_number_from_what_is_not_a_tone(record):
    result = measure_sine(record, N)
    assert result.problem
    assert np.isnan(result.sinad_db)


def test_too_short():
    with pytest.raises(UnmeasurableError, match="too short"):
        measure_sine([0, 1, 0, -1], 1)


@pytest.mark.parametrize(
    ("target", "samples", "cycles"), [(5, 64, 5), (84, 4096, 83), (1, 64, 3), (5.1, 100, 7)]
)
def test_coherent_frequency(target, samples, cycles):
    assert coherent_frequency(target, samples, samples) == cycles
