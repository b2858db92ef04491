import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from station.analysis import Converter, UnmeasurableError, measure_histogram
from station.analysis.close_ups import CloseUp, with_close_ups
from station.analysis.sweeps.counting_noise import CodeWidth
from tests.signals import quantise, tone


def noise(samples, rms=0.4, seed=0):
    return np.random.default_rng(seed).normal(0, rms, samples)


def flawed_edges(bits):
    """Return code edges with a bow and with scatter, and their end-point INL."""
    count = 2**bits - 1
    inl = 1.5 * np.sin(np.linspace(0, np.pi, count)) + noise(count, 0.08, seed=5)
    inl[[0, -1]] = 0
    return np.arange(count) + 0.5 + inl, inl


@pytest.mark.parametrize("coding", ["signed", "unsigned"])
def test_an_8_bit_converter_that_lacks_code_33(coding):
    converter = Converter(8, coding)
    codes = quantise(tone(331.37, 16384, 132), 8) + converter.mid_code
    codes[codes == 33] = 34
    result = measure_histogram(codes, converter=converter)
    assert (list(result.missing_codes), list(result.unproven_codes)) == ([33], [])
    assert result.codes_exercised == 255
    assert (result.dnl_min_lsb, result.dnl_max_lsb) == pytest.approx((-1, 1), abs=0.1)


@given(st.floats(3, 4000), st.sampled_from([0, 0.5]))
def test_8192_samples_of_an_ideal_12_bit_converter_show_no_missing_code(cycles, rms):
    codes = quantise(tone(cycles, 8192, 2080) + noise(8192, rms), 12)
    result = measure_histogram(codes, converter=Converter(12))
    assert not len(result.missing_codes)
    assert len(result.unproven_codes)


def test_the_samples_it_asks_for_are_enough_and_not_lavish():
    def without_code_0(samples):
        codes = quantise(tone(samples * 0.0123191, samples, 520) + noise(samples), 10)
        return measure_histogram(np.where(codes == 0, 1, codes))

    needed = without_code_0(4000).samples_needed
    assert list(without_code_0(int(needed * 1.02)).missing_codes) == [0]
    assert 0 in without_code_0(int(needed * 0.9)).unproven_codes


@pytest.mark.parametrize("period", [64, 488.25])
def test_a_sine_locked_to_the_clock_proves_nothing_missing(period):
    codes = quantise(tone(2**18 / period, 2**18, 2100) + noise(2**18), 12)
    result = measure_histogram(codes, converter=Converter(12))
    assert not len(result.missing_codes)
    assert "steps over codes" in result.warnings[-1]


@pytest.mark.parametrize("cycles", [2.3, 20.5, 1009, 4321.77])
@pytest.mark.parametrize("stimulus", ["sine", "ramp"])
def test_dnl_and_inl_match_the_true_edges_even_with_a_part_cycle(stimulus, cycles):
    samples = 2**19
    edges, inl = flawed_edges(10)
    wave = tone(cycles, samples)
    wave = wave if stimulus == "sine" else np.arcsin(wave) * 2 / np.pi
    codes = np.searchsorted(edges, 514 + 540 * wave + noise(samples))
    result = measure_histogram(
        codes,
        stimulus=stimulus,
        converter=Converter(10, "unsigned"),
        applied_codes=(512 - 540 / 1.01, 512 + 540 / 1.01),
    )
    assert result.tested_codes == (1, 1022)
    dnl_error, inl_error = result.dnl_lsb - np.diff(inl), result.inl_lsb - inl
    assert np.abs(dnl_error).max() < 0.2
    assert np.abs(inl_error).max() < 0.15
    assert result.dnl_uncertainty_lsb == pytest.approx(dnl_error[400:600].std(), rel=0.35)
    assert result.inl_uncertainty_lsb == pytest.approx(inl_error.std(), rel=1.5)
    assert result.gain_error_pct == pytest.approx(1, abs=0.02)
    assert result.offset_error_lsb == pytest.approx(2, abs=0.1)


def test_samples_in_random_order_are_measured_with_a_larger_uncertainty():
    phases = np.random.default_rng(2).uniform(0, 2 * np.pi, 200_000)
    codes = quantise(131 * np.sin(phases), 8)
    result = measure_histogram(np.where(codes == -5, -4, codes))
    assert list(result.missing_codes) == [-5]
    assert result.dnl_uncertainty_lsb == pytest.approx((np.pi * 131 / 200_000) ** 0.5, rel=0.15)


def test_a_sine_short_of_full_scale_is_judged_where_noise_does_not_blur_it():
    codes = quantise(tone(1234.567, 2**19, 300) + noise(2**19, 2) + 50, 10)
    result = measure_histogram(codes, converter=Converter(10))
    assert result.unreached_codes == ((-512, codes.min() - 1), (codes.max() + 1, 511))
    assert not len(result.missing_codes) + len(result.unproven_codes)
    assert max(-result.dnl_min_lsb, result.dnl_max_lsb) < 0.2
    assert result.tested_codes == pytest.approx((-250, 350), abs=12)


@pytest.mark.parametrize("bit", [0, 3, 6, 7])
def test_a_stuck_bit_is_named(bit):
    codes = quantise(tone(331.37, 65536, 132), 8) + 128 | 1 << bit
    result = measure_histogram(codes, converter=Converter(8, "unsigned"), applied_codes=(-4, 260))
    assert result.stuck_bits == (bit,)


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (np.full(100, 7), "flat"),
        (tone(5, 100), "not codes"),
        (np.r_[np.arange(99), np.nan], "non-finite"),
        (noise(1000).round(), "too few codes"),
        (np.tile([-100, 100], 100), "not a sine"),
        (np.arange(100) << 24, "too many codes"),
    ],
)
def test_garbage_gets_a_reason(record, reason):
    with pytest.raises(UnmeasurableError, match=reason):
        measure_histogram(record)


def test_codes_outside_the_usable_range_are_never_missing():
    ramp = np.linspace(-3, 259, 30000)
    codes = np.floor(ramp).clip(5, 251).astype(int)
    codes[np.isin(codes, (7, 100))] += 1
    found = {
        usable: measure_histogram(
            codes,
            stimulus="ramp",
            converter=Converter(8, "unsigned"),
            applied_codes=(-3, 259),
            usable_codes=usable,
        )
        for usable in (None, (10, 245), (10, 255))
    }
    assert {0, 7, 100, 255} <= set(found[None].missing_codes)
    assert (found[10, 245].missing_codes.tolist(), found[10, 245].warnings) == ([100], ())
    assert found[10, 255].missing_codes.tolist() == [100, 252, 253, 254, 255]


def sweeps(random, stimulus="sine", rows=5, samples=6144, cycles=2.002, amplitude=530):
    """Return slow captures across 10 bits, each from a phase of its own."""
    wave = tone(cycles, samples, phase=random.uniform(0, 7, (rows, 1)))
    return 512 + amplitude * (wave if stimulus == "sine" else np.arcsin(wave) * 2 / np.pi)


@pytest.mark.parametrize("bandwidth", [None, 0.04])
@pytest.mark.parametrize(
    "record",
    [{}, {"stimulus": "ramp"}, {"rows": 1}, {"rows": 1, "samples": 40000, "cycles": 13.4}],
    ids=str,
)
def test_a_95_percent_interval_covers_the_truth_that_often(record, bandwidth):
    random, (edges, inl), covered = np.random.default_rng(1), flawed_edges(10), []
    for _ in range(30):
        wave = sweeps(random, **record)
        added = random.normal(size=wave.shape)
        if bandwidth:
            added = signal.lfilter(*signal.butter(4, bandwidth), added)
        codes = np.searchsorted(edges, wave + 2 * added / added.std())
        result = measure_histogram(
            codes, stimulus=record.get("stimulus", "sine"), converter=Converter(10, "unsigned")
        )
        inl_sigmas = (result.inl_lsb - inl) / result.inl_uncertainty_lsb
        dnl_sigmas = (result.dnl_lsb - np.diff(inl))[300:700] / result.dnl_uncertainty_lsb
        covered.append([np.mean(np.abs(each) < 1.96) for each in (inl_sigmas, dnl_sigmas)])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.035)


def test_a_single_ramp_has_an_uncertainty_too():
    codes = quantise(np.linspace(-140, 140, 28000) + noise(28000, 5), 8)
    result = measure_histogram(codes, stimulus="ramp", converter=Converter(8))
    assert result.dnl_uncertainty_lsb == pytest.approx(result.dnl_lsb.std(), rel=0.15)


def test_a_sine_locked_to_the_clock_claims_no_precision():
    result = measure_histogram(quantise(tone(1024, 2**16, 2100), 12))
    assert result.inl_uncertainty_lsb > result.inl_lsb.std() / 2


@pytest.mark.parametrize("burst", [1, 4])
@pytest.mark.parametrize("amplitude", [530, 200])
@pytest.mark.parametrize("stimulus", ["sine", "ramp"])
def test_a_flipped_top_bit_barely_moves_inl_gain_or_offset(stimulus, amplitude, burst):
    random = np.random.default_rng(2)
    wave = sweeps(random, stimulus, samples=12288, amplitude=amplitude)
    clean = np.round(wave + random.normal(0, 0.5, wave.shape)).clip(0, 1023).astype(int)

    def figures(codes):
        result = measure_histogram(
            codes,
            stimulus=stimulus,
            converter=Converter(10, "unsigned"),
            applied_codes=(512 - amplitude, 512 + amplitude),
        )
        assert not result.stuck_bits
        assert not len(result.missing_codes)
        gain_lsb = result.gain_error_pct / 100 * amplitude
        return result.inl_min_lsb, result.inl_max_lsb, gain_lsb, result.offset_error_lsb

    for place in [0, 12288 - burst, *random.integers(12000, size=10)]:
        wild = clean.copy()
        wild[random.integers(5), place : place + burst] ^= 512
        # Each wild sample is one hit in the wrong place, of some 40 to each LSB.
        assert figures(wild) == pytest.approx(figures(clean), abs=0.05 + 0.04 * burst)


def test_a_wild_sample_far_from_a_small_sine_sticks_no_bits():
    codes = np.round(tone(331.37, 16384, 50)).astype(int) + 64
    codes[5000] ^= 2048
    assert measure_histogram(codes).stuck_bits == ()


@pytest.mark.parametrize(("hits", "missing"), [(36, []), (38, [100])])
def test_missing_means_under_an_eighth_of_an_lsb(hits, missing):
    # A code that wide stays empty once in 100 tries when a whole one is due 8 ln 100 = 36.8 hits.
    codes = np.repeat(np.arange(256), hits)
    result = measure_histogram(np.where(codes == 100, 101, codes), stimulus="ramp")
    assert result.missing_codes.tolist() == missing


def test_neighbours_that_are_all_empty_prove_one_another_missing():
    codes = np.repeat(np.arange(256), 10)
    codes[np.isin(codes, (50, 100, 101, 102, 103))] = 104
    result = measure_histogram(codes, stimulus="ramp")
    assert result.missing_codes.tolist() == [100, 101, 102, 103]
    assert result.unproven_codes.tolist() == [50]


@pytest.mark.parametrize("width_lsb", [0.3, 2.6])
def test_the_bounds_on_a_narrow_or_wide_code_hold_as_often_as_they_say(width_lsb):
    random = np.random.default_rng(3)
    # Twenty slow passes, a sample to an LSB, with 0.4 LSB of noise.
    inputs = np.arange(-3, 6) + random.uniform(size=(2000, 20, 1))
    inputs += random.normal(0, 0.4, inputs.shape)
    whole, hits = (((inputs > 0) & (inputs < w)).sum(axis=(1, 2)) for w in (1, width_lsb))
    widths = [CodeWidth(each / 20, 20, whole.var() / 20) for each in hits]
    low, high = ([each.bound_lsb(sigmas) for each in widths] for sigmas in (-2, 2))
    assert 0.93 < np.mean((np.array(low) < width_lsb) & (width_lsb < np.array(high))) < 0.995


def test_the_inl_uncertainty_of_random_samples_is_that_of_a_brownian_bridge():
    random = np.random.default_rng(4)
    stated = [
        measure_histogram(random.integers(256, size=2**16), stimulus="ramp").inl_uncertainty_lsb
        for _ in range(30)
    ]
    assert np.mean(stated) == pytest.approx(254 / (6 * 2**16) ** 0.5, rel=0.1)


def test_a_ramp_over_a_few_of_its_codes_counts_the_noise_of_its_end_points():
    random, errors, stated = np.random.default_rng(5), [], []
    for _ in range(60):
        wave = sweeps(random, "ramp", rows=8, samples=1000, amplitude=60)
        codes = np.round(wave + random.normal(0, 0.5, wave.shape)).clip(462, 562)
        result = measure_histogram(codes, stimulus="ramp", usable_codes=(462, 562))
        errors.append(np.mean(result.inl_lsb**2))
        stated.append(result.inl_uncertainty_lsb**2)
    assert np.mean(stated) == pytest.approx(np.mean(errors), rel=0.2)


def test_a_long_record_shows_noise_that_is_slower_than_its_sine():
    drift = signal.lfilter(*signal.butter(2, 0.01), noise(2**17, 30))
    result = measure_histogram(quantise(tone(700.3, 2**17, 200) + drift + noise(2**17, seed=1), 8))
    assert 0.5 < result.inl_lsb.std() / result.inl_uncertainty_lsb < 2


def test_a_wild_sample_anywhere_in_a_small_sine_does_not_hide_its_cycles():
    codes = np.round(tone(2.4, 4000, 60) + noise(4000)).astype(int)
    for place in range(500, 560):
        wild = codes.copy()
        wild[place] += 2048
        assert measure_histogram(wild).cycle_counts.sum() == pytest.approx(4000 * 2 / 2.4, abs=3)


def test_a_part_cycle_adds_no_hits_to_those_due():
    wave = np.arcsin(tone(2.45, 24500)) * 2 / np.pi
    result = measure_histogram(quantise(125 * wave, 8), stimulus="ramp")
    assert result.hits_per_lsb.mean() == pytest.approx(20000 / 250, rel=0.01)


def test_a_low_confidence_still_allows_for_the_number_of_codes():
    result = measure_histogram(
        np.random.default_rng(6).integers(4096, size=2**14), stimulus="ramp", confidence=0.1
    )
    assert len(result.unproven_codes)
    assert not len(result.missing_codes)


def test_a_coarse_ramp_that_stops_short_of_the_end_codes_does_not_call_them_missing():
    random = np.random.default_rng(7)
    for _ in range(100):
        wave = sweeps(random, "ramp", rows=1, samples=128, amplitude=510)
        result = measure_histogram(
            np.round(wave),
            stimulus="ramp",
            converter=Converter(10, "unsigned"),
            applied_codes=(2, 1022),
        )
        assert not len(result.missing_codes)


def test_a_close_up_counts_on_no_more_hits_than_it_brings():
    for rms in (0.5, 30):
        wave = 40 * np.arcsin(tone(2.15, 40000)) * 2 / np.pi
        close_up = CloseUp.of(quantise(wave + noise(40000, rms), 12), 80)
        assert close_up.due(np.array([0])) < close_up.hits(np.arange(-3, 4)).mean()
        assert not close_up.due(np.array([-41 - 2 * rms, 40 + 2 * rms], dtype=int)).any()


def test_a_code_hit_only_outside_the_whole_cycles_has_a_width():
    codes = quantise(125 * np.arcsin(tone(2.45, 24500)) * 2 / np.pi, 8)
    codes[:20000][codes[:20000] == 90] = 91
    result = measure_histogram(codes, stimulus="ramp")
    assert result.dnl_min_lsb == -1
    assert with_close_ups(result, []).dnl_min_lsb > -0.9
