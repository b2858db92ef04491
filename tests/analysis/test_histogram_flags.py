"""What the histogram learns from the order of its samples, and when it doubts its own INL."""

import numpy as np
import pytest
from scipy import signal

from station.analysis import Converter, measure_histogram
from tests import converters as made

SWEEPS = [("sine", 2.1), ("sine", 733.7), ("sine", 11111.1), ("ramp", 2.1), ("ramp", 40.3)]
each_sweep = pytest.mark.parametrize(("stimulus", "cycles"), SWEEPS)


def sweep(stimulus, cycles, edges=None, samples=40000, bits=12, overdrive=1.03, seed=0):
    random = np.random.default_rng(seed)
    phase = np.linspace(0, 2 * np.pi * cycles, samples) + 0.3
    wave = np.sin(phase) if stimulus == "sine" else signal.sawtooth(phase, 0.5)
    edges = made.sar_edges(bits, random, scatter_lsb=0.05) if edges is None else edges
    return made.convert(edges, 2 ** (bits - 1) * (1 + overdrive * wave), random)


def measure(codes, stimulus="sine", bits=12, **options):
    converter = Converter(bits, "unsigned")
    return measure_histogram(codes, stimulus=stimulus, converter=converter, **options)


def mid_scale_sample(codes):
    """Return a sample well into the record, whose neighbours are not clipped."""
    return 20000 + int(np.abs(codes[20000:35000] - 2000).argmin())


@each_sweep
@pytest.mark.parametrize("kind", ["sar", "flash", "wide", "gap"])
def test_a_monotonic_converter_has_no_flag_however_uneven(stimulus, cycles, kind):
    ideal = made.ideal_edges(12)
    edges = {
        "sar": None,
        "flash": made.flash_edges(12, np.random.default_rng(1), 0.6),
        "wide": made.widened(ideal, [700, 3000], 60),
        "gap": np.where((ideal > 2000) & (ideal < 2060), 2000, ideal),
    }[kind]
    result = measure(sweep(stimulus, cycles, edges), stimulus)
    assert (result.flags, result.reversal_lsb) == ((), 0)


@each_sweep
@pytest.mark.parametrize("bits", [(0, 1), (1, 4), (6, 7), (3, 11)])
def test_crossed_bits_are_named_with_their_reversal(stimulus, cycles, bits):
    result = measure(made.crossed(sweep(stimulus, cycles), *bits), stimulus)
    levels = np.argsort(made.crossed(np.arange(4096), *bits))
    assert result.reversal_lsb == np.max(np.maximum.accumulate(levels) - levels)
    assert (result.flags, result.crossed_bits) == (("non-monotonic",), bits)
    assert result.inl_uncertainty_lsb >= result.reversal_lsb / 2


@each_sweep
def test_other_reversals_are_measured(stimulus, cycles):
    codes = sweep(stimulus, cycles, made.ideal_edges(12))
    # An inverted bit 1 gives 2, 3, 0, 1. Twelve codes in reverse put the last 11 below the first.
    local = np.where((codes >= 1500) & (codes < 1512), 3011 - codes, codes)
    for faulty, fall_lsb, within_lsb in [(codes ^ 2, 3, 0.2), (local, 11, 2.5)]:
        result = measure(faulty, stimulus)
        assert result.reversal_lsb == pytest.approx(fall_lsb, abs=within_lsb)
        assert (result.flags, result.crossed_bits) == (("non-monotonic",), ())


@each_sweep
def test_a_glitch_and_a_slip_are_told_apart_and_placed(stimulus, cycles):
    codes = sweep(stimulus, cycles, overdrive=0.95 if cycles > 1000 else 1.03)
    place = mid_scale_sample(codes)
    wild = codes.copy()
    wild[place] += 200
    result = measure(wild, stimulus)
    assert result.flags == ("glitch",)
    assert abs(int(result.warnings[0].split("sample ")[1].split(".")[0]) - place) <= 1
    lost = np.delete(codes, slice(place, place + int(1500 / cycles) + 1))
    assert measure(lost, stimulus).flags == ("slipped",)


def test_a_glitch_is_found_in_a_clipped_part_and_at_the_end_of_a_long_record():
    codes = sweep("sine", 2.1, samples=150_000)
    for place in (np.flatnonzero(codes == 4095)[900], 2**17, 2**17 + 1, 149_990):
        wild = codes.copy()
        wild[place] ^= 2048
        assert measure(wild).flags == ("glitch",)


def test_the_flyback_of_a_sawtooth_is_no_slip():
    wave = 2048 + 2100 * signal.sawtooth(np.linspace(0, 60, 40000))
    assert measure(np.round(wave).clip(0, 4095), "ramp").flags == ()


@pytest.mark.parametrize("cycles", [2.1, 733.7])
def test_the_wrong_sign_and_byte_order_are_named(cycles):
    codes = sweep("sine", cycles, bits=16, overdrive=0.9)
    for wrong, name in [(codes ^ 2**15, "sign"), (codes.astype(np.uint16).byteswap(), "byte")]:
        result = measure(wrong, bits=16)
        assert (result.flags, name in result.warnings[0]) == (("miscoded",), True)


@pytest.mark.parametrize("stimulus", ["sine", "ramp"])
def test_samples_in_no_order_get_no_flag_and_no_claim_to_be_monotonic(stimulus):
    codes = sweep(stimulus, 7.0)
    for unordered in (np.sort(codes), np.random.default_rng(0).permutation(codes)):
        result = measure(unordered, stimulus)
        assert (result.flags, result.reversal_lsb) == ((), None)


def test_the_best_line_through_a_bow_leaves_a_third_and_two_thirds():
    edges = made.ideal_edges(8) + 3 * (1 - np.linspace(-1, 1, 255) ** 2)
    result = measure(np.searchsorted(edges, np.linspace(-5, 260, 50000)), "ramp", 8)
    assert result.inl_max_lsb == pytest.approx(3, abs=0.02)
    best_fit = result.best_fit_inl_min_lsb, result.best_fit_inl_max_lsb
    assert best_fit == pytest.approx((-2, 1), abs=0.02)


@pytest.mark.parametrize(
    "harmonic", [np.cos(2 * 0.131 * np.arange(2**17)), np.sin(3 * 0.131 * np.arange(2**17))]
)
def test_a_bend_that_may_be_the_generators_is_said_to_be(harmonic):
    wave = np.sin(0.131 * np.arange(2**17)) + 10 ** (-50 / 20) * harmonic
    codes = made.convert(made.ideal_edges(10), 512 + 530 * wave, np.random.default_rng(0))
    assert measure(codes, bits=10, source_thd_dbc=-52).flags == ("source-limited",)
    assert measure(codes, bits=10, source_thd_dbc=-75).warnings == ()
    undeclared = measure(codes, bits=10)
    assert (undeclared.flags, "-50 dBc" in undeclared.warnings[0]) == ((), True)


def test_an_inl_that_is_only_counting_noise_is_said_to_be():
    inputs = 2**17 * (1 + 1.02 * np.sin(0.1313 * np.arange(2**16)))
    codes = made.convert(made.ideal_edges(18), inputs, np.random.default_rng(0), 3)
    result = measure(codes, bits=18)
    assert "INL is not known" in result.warnings[0]
    assert not len(result.missing_codes)


@pytest.mark.parametrize(("cycles", "samples", "beats"), [(1, 20, 1.4), (3, 100, -2.6)])
def test_a_sine_near_a_simple_fraction_of_the_rate_is_counted_in_whole_beats(
    cycles, samples, beats
):
    random, edges = np.random.default_rng(0), made.ideal_edges(12)
    inputs = made.sine(12, 2**17, random, cycles=(2**17 * cycles + beats) / samples)
    result = measure(made.convert(edges, inputs, random))
    assert np.abs(result.inl_lsb).max() < 0.7
    assert result.inl_uncertainty_lsb == pytest.approx(result.inl_lsb.std(), rel=0.5)
