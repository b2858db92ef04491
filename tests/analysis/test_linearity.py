"""The segmented model, on converters whose code edges are known."""

import numpy as np
import pytest
from scipy import signal

from station.analysis import Converter, UnmeasurableError, measure_linearity
from tests import converters as made

TIME = np.arange(8192) / 8192


@pytest.fixture
def random():
    return np.random.default_rng(11)


def measure(codes, bits=12, **options):
    return measure_linearity(codes, converter=Converter(bits, "unsigned"), **options)


def worst_error_lsb(result, edges):
    return np.abs(result.inl_lsb - made.true_inl(edges, result.tested_codes)).max()


@pytest.mark.parametrize(
    ("bits", "samples", "noise_lsb", "edges_of"),
    [
        (12, 8192, 0.5, made.sar_edges),
        (12, 8192, 0.0, made.sar_edges),
        (12, 8192, 0.5, made.segmented_edges),
        # Some of these weights are so far out that codes go missing.
        (12, 8192, 0.5, lambda bits, random: made.sar_edges(bits, random, 4)),
        (16, 65536, 1.0, lambda bits, random: made.sar_edges(bits, random, 2)),
    ],
)
def test_every_code_of_a_sar_is_within_a_third_of_an_lsb(
    bits, samples, noise_lsb, edges_of, random
):
    edges = edges_of(bits, random)
    inputs = made.sine(bits, samples, random, cycles=211.37)
    result = measure(made.convert(edges, inputs, random, noise_lsb), bits)
    assert worst_error_lsb(result, edges) < 0.35
    dnl = np.diff(made.true_inl(edges, result.tested_codes))
    assert (result.dnl_min_lsb, result.dnl_max_lsb) == pytest.approx(
        (dnl.min(), dnl.max()), abs=0.3
    )
    assert (result.tested_codes, result.flags, result.fits_model) == ((1, 2**bits - 2), (), True)


def test_codes_that_are_wide_and_narrow_by_turns_show_through_the_noise(random):
    edges = made.ideal_edges(10) + 0.2 * (-1) ** np.arange(1023)
    result = measure(made.convert(edges, made.sine(10, 8192, random), random, 2), 10)
    assert (result.dnl_min_lsb, result.dnl_max_lsb) == pytest.approx((-0.4, 0.4), abs=0.12)


@pytest.mark.parametrize("bandwidth", [None, 0.05])
def test_two_deviations_cover_the_extremes_and_are_not_lavish(bandwidth, random):
    sigmas = []
    for _ in range(15):
        edges, noise = made.sar_edges(10, random, scatter_lsb=0.04), random.normal(size=4096)
        if bandwidth:
            noise = signal.lfilter(*signal.butter(4, bandwidth), noise)
        inputs = made.sine(10, 4096, random, cycles=23.3) + noise / noise.std()
        result = measure(made.convert(edges, inputs, random, 0.3), 10)
        inl = made.true_inl(edges, result.tested_codes)
        errors = np.array([result.inl_min_lsb - inl.min(), result.inl_max_lsb - inl.max()])
        sigmas += list(np.abs(errors) / result.inl_uncertainty_lsb)
    assert np.mean(np.array(sigmas) < 2) >= 0.9
    assert np.mean(sigmas) > 0.4


@pytest.mark.parametrize("codes", [(512, 1536, 2560, 3584), (511, 2047), (300, 1324, 2348)])
def test_wide_codes_at_carries_or_in_a_pattern_are_measured(codes, random):
    edges = made.widened(made.sar_edges(12, random, 0.1), codes, 7)
    result = measure(made.convert(edges, made.sine(12, 16384, random, cycles=163.3), random, 0.7))
    assert result.fits_model
    assert worst_error_lsb(result, edges) < 0.35
    assert result.dnl_max_lsb == pytest.approx(6, abs=0.35)


@pytest.mark.parametrize(
    ("edges_of", "said"),
    [
        (lambda random: made.flash_edges(10, random), "scatter"),
        (lambda _: made.widened(made.ideal_edges(10), [333], 5), "code 333"),
        (lambda _: made.locally_widened(made.ideal_edges(10), 333, 4), "code 333"),
    ],
)
def test_a_converter_that_does_not_fit_is_said_not_to(edges_of, said, random):
    edges = edges_of(random)
    result = measure(made.convert(edges, made.sine(10, 8192, random, cycles=81.3), random), 10)
    assert not result.fits_model
    assert said in result.warnings[0]
    truth = made.true_inl(edges, result.tested_codes).max()
    assert result.inl_max_lsb == pytest.approx(truth, abs=3 * result.inl_uncertainty_lsb)


def test_stuck_and_crossed_bits_do_not_fit(random):
    codes = made.convert(made.ideal_edges(10), made.sine(10, 4096, random), random)
    stuck, crossed = measure(codes | 2, 10), measure(made.crossed(codes, 1, 4), 10)
    assert (stuck.fits_model, "bit 1" in stuck.warnings[0]) == (False, True)
    assert (crossed.fits_model, crossed.flags) == (False, ("non-monotonic",))


def wandering(_):
    phase = 2 * np.pi * 97 * (TIME + 0.01 * TIME**2 + 2e-4 * np.sin(9 * TIME))
    return 2048 + 2100 * (1 + 0.004 * np.sin(6 * TIME)) * np.sin(phase)


def steady(random, **options):
    return made.sine(12, 8192, random, **{"cycles": 97.3} | options)


@pytest.mark.parametrize(
    ("inputs_of", "flags"),
    [
        (lambda random: steady(random, overdrive=1.4), ()),
        (lambda random: steady(random, overdrive=0.9), ()),
        (lambda random: steady(random, cycles=2.4), ()),
        (lambda random: steady(random, cycles=3777.7), ()),
        (lambda random: steady(random) + np.sin(47 * TIME), ()),
        (lambda random: [made.sine(12, 512, random, cycles=7.1) for _ in range(16)], ()),
        (wandering, ("wander",)),
        (lambda random: steady(random) + 80 * np.exp(-4 * TIME), ("unsettled",)),
        (lambda random: np.delete(steady(random), 5000), ("slipped",)),
        (lambda random: np.r_[np.full(12, 900), steady(random)], ("slipped",)),
        (lambda random: steady(random) - 700 * (TIME == 0.25), ("glitch",)),
        (lambda random: steady(random).clip(500, 3700), ("clipped",)),
    ],
)
def test_what_a_bench_does_to_the_sine_is_named_and_costs_no_accuracy(inputs_of, flags, random):
    edges = made.sar_edges(12, random)
    result = measure(made.convert(edges, inputs_of(random), random))
    assert (result.flags, result.fits_model) == (flags, True)
    assert worst_error_lsb(result, edges) < 0.35


def test_codes_past_the_usable_ones_are_left_out(random):
    codes = made.convert(made.ideal_edges(10), made.sine(10, 4096, random), random)
    codes[(codes > 2) & (codes < 8)] = 2
    result = measure(codes, 10, usable_codes=(16, 1007))
    assert (result.tested_codes, result.fits_model) == ((17, 1006), True)


@pytest.mark.parametrize(("bits", "overdrive"), [(18, 0.99), (24, 1.03)])
def test_a_fine_converter_gets_its_smooth_bend_in_ppm_and_no_dnl(bits, overdrive, random):
    half, x = 2 ** (bits - 1), overdrive * np.sin(0.0617 * np.arange(16384))
    shaped = np.diff(random.normal(0, 4e-6, 16385))
    codes = np.round(half * (x - 4e-5 * (1 - x**2) + shaped)).clip(-half, half - 1)
    result = measure_linearity(codes, converter=Converter(bits))
    # The range is two halves, so a bow of 4e-5 of one is 20 ppm.
    assert (result.inl_min_ppm, result.inl_max_ppm) == pytest.approx((0, 20), abs=0.7)
    assert result.inl_max_lsb == pytest.approx(result.inl_max_ppm * 1e-6 * 2**bits)
    assert (result.dnl_max_lsb, result.fits_model, result.flags) == (None, True, ())


def test_the_generator_is_blamed_only_if_it_could_make_the_inl(random):
    phase = 0.0617 * np.arange(8192)
    inputs = 2048 + 2090 * (np.sin(phase) + 10 ** (-55 / 20) * np.sin(3 * phase))
    codes = made.convert(made.ideal_edges(12), inputs, random)
    assert measure(codes, source_thd_dbc=-55).flags == ("source-limited",)
    assert measure(codes, source_thd_dbc=-80).warnings == ()
    assert "-55 dBc" in measure(codes).warnings[0]


SINE = np.round(2000 * np.sin(0.0617 * np.arange(4096))).astype(int) + 2048


@pytest.mark.parametrize(
    ("codes", "reason"),
    [
        (SINE[:40], "too short"),
        (SINE[:120], "too short"),
        (SINE * 2, "out of range"),
        (SINE / 3, "not codes"),
        (SINE ^ 2048, "miscoded"),
        (SINE // 1000, "too few codes"),
        (np.random.default_rng(0).permutation(SINE), "not a sine"),
        (np.abs(np.arange(8192) * 37 % 8000 - 4000), "not a sine"),
        (np.round(2048 + 2000 * np.sin(2 * np.pi * np.arange(4096) / 48 + 0.3)), "too few levels"),
    ],
)
def test_what_cannot_be_measured_gets_a_reason(codes, reason):
    with pytest.raises(UnmeasurableError, match=reason):
        measure(codes)


@pytest.mark.parametrize("seed", range(8))
def test_the_gaps_that_a_repeating_sine_leaves_are_not_the_converters(seed):
    # It comes back to the same 1,201 voltages, which are up to ten times the noise apart.
    random = np.random.default_rng(seed)
    phases = 2 * np.pi * 11 * np.arange(65536) / 1201 + random.uniform(0, 6)
    codes = np.round(1950 * np.sin(phases) + random.normal(0, 1, len(phases)))
    result = measure_linearity(codes, converter=Converter(12, "signed"))
    assert result.fits_model
    assert result.dnl_max_lsb < 0.5


def test_strong_hum_on_few_samples_gives_the_model_no_inl():
    times, noise = np.arange(2087), np.random.default_rng(0).normal(size=2087)
    codes = np.round(29_500 * np.sin(0.0136 * times) + 266 * np.sin(0.00654 * times + 1) + noise)
    result = measure_linearity(codes, converter=Converter(16))
    assert max(result.inl_max_lsb, -result.inl_min_lsb) < 266
