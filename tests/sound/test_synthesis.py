"""The samples that a card is given, against each waveform's definition."""

import numpy as np
import pytest
from scipy import signal

from drivers import Waveform
from drivers.sound.synthesis import Fader, Oscillator

RATE_HZ = 48000
TIMES_S = np.arange(RATE_HZ) / RATE_HZ


def one_second(waveform):
    oscillator = Oscillator(waveform, RATE_HZ)
    return np.concatenate([oscillator.take(count) for count in [441, 1, 1024, 134] * 30])


@pytest.mark.parametrize("tones_hz", [[997.123456], [10.5], [19000.3, 20000.7]])
def test_tones_keep_their_exact_frequency_and_phase_from_block_to_block(tones_hz):
    waveform = Waveform("sine", tones_hz[0], 3.0, second_hz=(*tones_hz, None)[1])
    due = 1.5 * np.sin(2 * np.pi * np.outer(tones_hz, TIMES_S)).mean(axis=0)
    assert np.abs(one_second(waveform) - due).max() < 1e-8


@pytest.mark.parametrize("shape", ["square", "triangle"])
@pytest.mark.parametrize("frequency_hz", [11, 751])
def test_a_wave_with_corners_has_no_alias_and_no_overshoot(shape, frequency_hz):
    volts = one_second(Waveform(shape, frequency_hz, 2.0))
    spectrum = np.abs(np.fft.rfft(volts)) / (RATE_HZ / 2)
    fundamental = {"square": 4 / np.pi, "triangle": 8 / np.pi**2}[shape]
    assert spectrum[frequency_hz] == pytest.approx(fundamental, rel=0.01)
    spectrum[frequency_hz : 21600 : 2 * frequency_hz] = 0
    assert spectrum.max() < 10 ** (-130 / 20)
    assert np.abs(volts).max() <= 1


def test_a_triangle_is_straight_between_its_corners():
    due = signal.sawtooth(2 * np.pi * 20 * TIMES_S + np.pi / 2, 0.5)
    errors = one_second(Waveform("triangle", 20, 2.0)) - due
    assert np.abs(errors[np.abs(due) < 0.95]).max() < 1e-6


@pytest.mark.parametrize("edge_s", [60e-6, 1e-3])
def test_an_edge_takes_its_time_from_10_to_90_percent(edge_s):
    # At 101 Hz, a second's samples fall evenly over the period.
    volts = one_second(Waveform("square", 101, 2.0, edge_s=edge_s))
    assert np.mean(np.abs(volts) < 0.8) / 101 / 2 == pytest.approx(edge_s, rel=0.01)


def test_dither_fills_its_range_and_no_more():
    noise = (
        one_second(Waveform("sine", 50, 1.0, dither_vpp=0.1)) - np.sin(100 * np.pi * TIMES_S) / 2
    )
    assert 0.09 < np.ptp(noise) <= 0.1


def test_no_change_of_waveform_makes_a_step():
    waveforms = [Waveform("sine", 100, 2), Waveform("sine", 130, 0.5), Waveform("dc")]
    fader, blocks = Fader(Oscillator(Waveform("dc"), RATE_HZ), RATE_HZ), []
    for oscillator in (Oscillator(each, RATE_HZ) for each in waveforms):
        blocks += [fader.take(oscillator, 100) for _ in range(11)]
    volts = np.concatenate(blocks)
    assert np.abs(np.diff(volts)).max() < 1.2 * 2 * np.pi * 100 / RATE_HZ
    cycles = (100 * 1100 + 130 * np.arange(1100)) / RATE_HZ
    assert volts[1400:2200] == pytest.approx(np.sin(2 * np.pi * cycles[300:]) / 4, abs=1e-8)
    assert not volts[-800:].any()
