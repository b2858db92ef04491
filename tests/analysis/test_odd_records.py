"""Whatever a broken board sends, a measurement gives a result or says why it cannot."""

from contextlib import suppress

import numpy as np
import pytest

from station.analysis import (
    Converter,
    UnmeasurableError,
    align_frames,
    measure_linearity,
    measure_sine,
    measure_two_tone,
)

ADC = Converter(12)


def odd_record(seed):
    """Return a wave of any shape, size and speed, which may be spoilt once or twice."""
    random = np.random.default_rng(seed)
    length = int(random.choice([16, 17, 20, 31, 48, 63, 64, 65, 100, 128, 257, 600, 2048]))
    times = np.arange(length)
    few, many = random.uniform(0.3, 4), random.uniform(2, length / 2)
    cycles = random.choice([few, many, length / random.choice([2, 3, 4, 6, 8, 16])])
    phases = 2 * np.pi * cycles * times / length + random.choice([0, random.uniform(0, 7)])
    sine, shape = np.sin(phases), random.integers(9)
    wave = [
        sine,
        np.sign(sine),
        np.tanh(5 * sine),
        0.63 * np.arcsin(sine),
        phases / np.pi % 2 - 1,
        times > random.integers(length),
        np.exp(-np.abs(times - random.integers(length)) / random.uniform(0.5, 20)),
        0 * sine,
        (sine + np.sin(phases * random.uniform(1.05, 2))) / 2,
    ][shape] * random.choice([1, 3, 30, 500, 2000, 2600])
    wave = wave + random.normal(0, random.choice([0, 0, 0.3, 1, 30]), length)
    wave += random.choice([0, 0, 300])
    for _ in range(random.choice([0, 0, 1, 2])):
        at = random.integers(length)
        match random.integers(5):
            case 0:
                wave[at] = random.choice([2047, -2048, 0])
            case 1:
                wave[at : at + random.integers(2, length)] = wave[at]
            case 2:
                wave[:at] = 0
            case 3:
                wave[at:] = np.roll(wave, random.integers(1, 9))[at:]
            case 4:
                wave[at:] *= random.choice([-1, 0.3])
    return wave.clip(ADC.min_code, ADC.max_code).round()


# On these the fit of the sine ends with no amplitude, no frequency, or one below zero.
@pytest.mark.parametrize("seed", [8, 169, 487, 784, 974, 1128])
def test_linearity_refuses_what_is_no_sweep(seed):
    with pytest.raises(UnmeasurableError):
        measure_linearity(odd_record(seed), converter=ADC)


@pytest.mark.parametrize("seed", [135, 260, 292, 4630, 6708])
def test_a_record_in_pieces_is_flagged_or_refused(seed):
    sine = measure_sine(odd_record(seed), 1000, converter=ADC)
    assert sine.problem or sine.flags
    with suppress(UnmeasurableError):
        assert measure_two_tone(odd_record(seed), 1000).flags


def test_an_overloaded_sample_stops_only_its_own_frame():
    frames = np.tile(np.sin(2 * np.pi * (np.arange(64) - 10.25) / 64), (2, 1))
    frames[1, 40] = 9.9e37
    assert align_frames(frames).problem.tolist() == ["", "non-finite: sample 40 is 9.9e+37"]
