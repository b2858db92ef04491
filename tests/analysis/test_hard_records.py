"""Records that mislead a plain fit: modulators, one cycle, scrambled codes, a repeating sine."""

import numpy as np
import pytest

from station.analysis import (
    Converter,
    UnmeasurableError,
    measure_histogram,
    measure_linearity,
    measure_sine,
    measure_two_tone,
)
from station.steps import sine as sine_step
from tests.scrambled_records import HONEST_ERRORS, SCRAMBLINGS, honest, scrambled
from tests.signals import db, quantise, tone
from tests.workspace import failures, station

N = 2048


def modulated(inputs, order, levels):
    """Return the streams of a modulator that shapes its rounding by (1 − 1/z) to this order."""
    taps, step = np.poly(np.ones(order))[1:], 2 / (levels - 1)
    errors, streams = np.zeros((len(inputs), order)), np.empty_like(inputs)
    for index, samples in enumerate(inputs.T):
        wanted = samples + errors @ taps
        streams[:, index] = np.clip(np.round((wanted + 1) / step) * step - 1, -1, 1)
        errors = np.column_stack([streams[:, index] - wanted, errors[:, :-1]])
    return streams


@pytest.mark.parametrize(("order", "levels"), [(2, 2), (3, 17), (4, 33)])
def test_a_modulators_tone_may_lie_anywhere_in_the_band(order, levels):
    all_cycles, window = [7, 13.4, 19, 24.6, 29, 33.3, 37, 38.5], np.hanning(N + 1)[:-1]
    streams = modulated(np.array([tone(each, N, 0.4) for each in all_cycles]), order, levels)
    result = measure_sine(streams, N, band_hz=(0, 40))
    for cycles, stream, sinad_db in zip(all_cycles, streams, result.sinad_db, strict=True):
        # The truth is a Hann FFT of what a sine of the known frequency leaves.
        basis = window * [tone(cycles, N), tone(cycles, N, phase=2), np.ones(N)]
        rest = window * stream - np.linalg.lstsq(basis.T, window * stream)[0] @ basis
        in_band = 2 * np.sum(np.abs(np.fft.rfft(rest)[1:41]) ** 2) / N / (window @ window)
        assert sinad_db == pytest.approx(db(0.4**2 / 2 / in_band), abs=2.5)
    assert set(result.flags) == {()}


@pytest.mark.parametrize("third", [0, 3])
def test_about_one_cycle(third):
    random, samples = np.random.default_rng(3), 700
    all_cycles = [*np.linspace(0.955, 1.1, 16), 1, 1.3, 1.7, 2.2, 2.9]
    angles = np.outer(all_cycles, np.arange(samples)) * 2 * np.pi / samples
    angles += random.uniform(0, 7, (len(angles), 1))
    errors = third * np.sin(3 * angles + 1) + random.normal(0, 0.4, angles.shape)
    result = measure_sine(1900 * np.sin(angles) + errors, samples)
    assert result.sinad_db == pytest.approx(db(1900**2 / 2 / errors.var(axis=1)), abs=0.3)
    if third:
        assert result.thd_dbc == pytest.approx(db((third / 1900) ** 2), abs=0.5)
    assert np.mean(result.harmonics_found) == pytest.approx(min(third, 1), abs=0.1)


@pytest.mark.parametrize("record", [tone(0.9, N, 900), 9000 + np.linspace(0, 8, N) ** 2])
def test_less_than_a_cycle_is_no_tone(record):
    result = measure_sine(np.round(record + np.random.default_rng(0).normal(size=N)), N)
    assert (result.problem.split(":")[0], result.flags) == ("no tone", ())


@pytest.mark.parametrize("name", SCRAMBLINGS)
def test_a_scrambled_tone_says_so(name):
    random = np.random.default_rng(11)
    for _ in range(2):
        result = measure_sine(scrambled(name, random), N)
        is_mended = {"miscoded", "slipped"} & {*result.flags} and result.sinad_db > 30
        assert result.problem or "unexplained" in result.flags or is_mended


@pytest.mark.parametrize("name", HONEST_ERRORS)
def test_a_small_or_noisy_tone_is_measured(name):
    random = np.random.default_rng(11)
    result = measure_sine([honest(name, random) for _ in range(12)], N)
    assert not any(result.problem)
    assert not any("unexplained" in flags for flags in result.flags)


def test_the_rounding_of_a_tone_of_one_code_is_no_slip():
    assert measure_sine(np.round(tone(515.47, N)), N).flags == ()


def test_a_chosen_tone_may_have_a_stronger_one_beside_it():
    codes = np.round(tone(61.2, N, 900) + tone(400.7, N, 500))
    assert measure_sine(codes, N).flags == ("unexplained",)
    assert measure_sine(codes, N, expected_hz=400).flags == ()


def test_analyze_gives_the_true_figures_of_repeated_samples_and_exits_with_3(tmp_path):
    np.savetxt(tmp_path / "held.txt", np.round(tone(21.3, 700, 400)).repeat(3))
    outcome = station("analyze", "sine", tmp_path / "held.txt", "--json")
    (channel,) = outcome.json[0]["channels"]
    assert (outcome.status, channel["flags"]) == (3, ["slipped", "unexplained"])
    # The samples are 1, 0 and −1 late, which has a variance of 2/3.
    assert channel["sinad_db"] == pytest.approx(
        -db((2 * np.pi * 21.3 / 2100) ** 2 * 2 / 3), abs=0.1
    )


def test_a_scrambled_channel_fails_its_board(workspace, monkeypatch):
    def scramble(*arguments, capture=sine_step.capture_tones, **options):
        waveform, codes = capture(*arguments, **options)
        codes = codes.copy()
        codes[1, 1::2] = codes[1, ::2]
        codes[2, :600] //= 4
        codes[3] %= 1024
        return waveform, codes

    monkeypatch.setattr(sine_step, "capture_tones", scramble)
    (run,) = workspace.quick().run("A").json
    assert run["verdict"] == "FAIL"
    assert sorted(failures(run)) == [("sine", f"ch{each}", "sinad_db") for each in (1, 2, 3)]


def test_a_jump_of_the_range_is_placed_and_its_clipping_counted():
    codes = quantise((500 + tone(31.7, N, 450)) * np.where(np.arange(N) < 1300, 1, 2.6), 12)
    result = measure_sine(codes, N, converter=Converter(12))
    assert result.flags == ("clipped", "slipped", "unexplained")
    assert result.slips == pytest.approx([1300], abs=2)
    assert f"{np.isin(codes, [-2048, 2047]).sum()} samples" in result.warnings[2]


def test_a_jump_that_clipping_hides_is_not_left_out_as_wander():
    codes = quantise(tone(31.7, N, 900) * np.where(np.arange(N) < 1300, 1, 4), 12)
    assert {"clipped", "unexplained"} <= {*measure_sine(codes, N).flags}


def test_samples_on_the_rails_are_clipped_whatever_the_fit():
    noise = quantise(np.random.default_rng(0).normal(0, 90, N), 8)
    assert measure_sine(noise, N, converter=Converter(8)).flags == ("clipped",)
    tones = sum(tone(cycles, N, 70) for cycles in (101.3, 167.7, 290.1))
    assert "clipped" in measure_two_tone(quantise(tones, 8), N).flags


@pytest.mark.parametrize("stuck_at", [0, 2048])
def test_the_histogram_names_a_lost_top_bit(stuck_at):
    codes = quantise(tone(9.7, 6000, 1900), 12) % 2048 + stuck_at
    result = measure_histogram(codes, converter=Converter(12, "unsigned"))
    assert (result.stuck_bits, result.unreached_codes) == ((11,), ())
    assert "wrap every 2048 codes" in result.warnings[0]


def test_a_sawtooth_over_half_the_range_has_lost_no_bit():
    codes = np.arange(6000) // 3 % 512
    result = measure_histogram(codes, stimulus="ramp", converter=Converter(10, "unsigned"))
    assert (result.stuck_bits, result.unreached_codes) == ((), ((512, 1023),))


@pytest.mark.parametrize(("bits", "period"), [(8, 256), (10, 640), (12, 1001)])
def test_the_rounding_of_a_sine_that_repeats_is_not_the_converters(bits, period):
    inputs, converter = tone(3 * 6000 / period, 6000, 0.495 * 2**bits), Converter(bits)
    with pytest.raises(UnmeasurableError, match="the sine repeats"):
        measure_linearity(quantise(inputs, bits), converter=converter)
    noise = np.random.default_rng(0).normal(0, 0.4, 6000)
    dithered = measure_linearity(quantise(inputs + noise, bits), converter=converter)
    assert dithered.fits_model
    assert max(dithered.inl_max_lsb, -dithered.inl_min_lsb) < 0.3
