"""Every measurement, and the bench's inspection, finds the same glitches and slips in a record."""

import numpy as np
import pytest

from station.analysis import Converter, measure_linearity, measure_sine
from tests.flawed_sines import (
    SETUPS,
    Setup,
    flags_by_measurement,
    inspect,
    random_setup,
    sine_with,
)

FLAGS = {"glitch": {"glitch"}, "lost": {"slipped"}, "stale start": {"slipped"}, "none": set()}


@pytest.mark.parametrize("flaw", FLAGS)
@pytest.mark.parametrize(
    "name",
    [
        "Fast: 1500 cycles",
        "Slow: 8 cycles",
        "Short: 12 cycles in 256",
        "8 bits",
        "Overdriven by 3 %",
        "INL and DNL, 12 cycles",
        "Two tones, 16 bits",
    ],
)
def test_one_record_gets_the_same_flags_from_every_measurement(name, flaw):
    setup = SETUPS[name]
    codes, tone_hz = sine_with(flaw, setup, np.random.default_rng(3), 1.4 * setup.glitch_lsb)
    found = flags_by_measurement(codes, tone_hz, setup)
    assert len(found) == (2 if setup.has_two_tones else 4)
    assert found == dict.fromkeys(found, FLAGS[flaw])


def test_sound_records_get_no_flag():
    for random in map(np.random.default_rng, range(100)):
        setup = random_setup(random)
        assert not inspect(*sine_with("none", setup, random), setup.has_two_tones), setup


@pytest.mark.parametrize("cycles", [12, 85, 1500])
@pytest.mark.parametrize("places", [[0], [4095], [900, 901], [900, 905], range(900, 906)])
def test_glitches_at_the_ends_in_pairs_and_in_bursts_are_no_slip(cycles, places):
    random = np.random.default_rng(1)
    codes, tone_hz = sine_with("none", Setup(cycles=cycles, level=0.5), random)
    codes[places] += random.integers(300, 900, len(places))
    assert inspect(codes, tone_hz) == ("glitch",)


@pytest.mark.parametrize("change", [lambda codes: codes + 60, lambda codes: 1.05 * codes - 102])
def test_a_jump_of_the_level_or_the_gain_is_no_slip(change):
    codes, tone_hz = sine_with("none", Setup(), np.random.default_rng(2))
    place = 2000 + codes[2000:2100].argmax()
    codes[place:] = np.round(change(codes[place:]))
    assert inspect(codes, tone_hz) == ()
    assert "slipped" not in measure_sine(codes, 1.0).flags


@pytest.mark.parametrize("samples", [2, 3, 5])
def test_a_capture_of_a_few_samples_has_no_flaw(samples):
    assert inspect(np.array([0, 900, -700, 300, 5])[:samples], 20_000.0) == ()


def test_linearity_keeps_the_samples_on_both_sides_of_a_slip():
    codes, _ = sine_with("lost", Setup(level=1.02), np.random.default_rng(4))
    result = measure_linearity(codes, converter=Converter(12, "unsigned"))
    assert result.flags == ("slipped",)
    assert not any("left out" in each for each in result.warnings)
    assert np.abs(result.inl_lsb).max() < 0.2
