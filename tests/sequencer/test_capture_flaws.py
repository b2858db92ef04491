"""Glitches, slips and repeats in made-up captures, and none of them in sound ones."""

import numpy as np
import pytest
from scipy import signal

from drivers import Waveform
from station.bench.capture_flaws import CaptureFlaws
from station.bench.signal_level import gains_seen, overdrive
from station.config.board import Board

RATE_HZ = 20_000.0
SAMPLES = 4096
STIMULI = {
    "dc": Waveform("dc", offset_v=0.3),
    "slow sine": Waveform("sine", 10.3, 1.7),
    "ramp": Waveform("triangle", 10.3, 1.7),
    "low sine": Waveform("sine", 61.0, 1.7),
    "sine": Waveform("sine", 433.0, 1.7),
    "high sine": Waveform("sine", 8123.0, 1.7),
    "third zone": Waveform("sine", 23_700.0, 1.7),
    "two tones": Waveform("sine", 1210.0, 1.7, second_hz=1530.0),
    "square": Waveform("square", 271.0, 1.2),
}


def volts(waveform, places, clock=1.0, sharp=False):
    time_s = places / (RATE_HZ * clock)
    phases = 2 * np.pi * waveform.frequency_hz * time_s
    if waveform.second_hz:
        unit = (np.sin(phases) + np.sin(2 * np.pi * waveform.second_hz * time_s + 1)) / 2
    elif waveform.shape == "square" and sharp:
        unit = np.sign(np.sin(phases))
    elif waveform.shape == "square":
        orders = np.arange(1, 35, 2)[:, None]
        b, a = signal.butter(5, 10, analog=True)
        gains = signal.freqs(b, a, orders[:, 0])[1][:, None]
        unit = 4 / np.pi * (gains / orders * np.exp(1j * orders * phases)).imag.sum(axis=0)
    elif waveform.shape == "triangle":
        unit = signal.sawtooth(phases, 0.5)
    else:
        unit = np.sin(phases) + 1e-3 * np.sin(3 * phases)
    return waveform.offset_v + waveform.amplitude_vpp / 2 * unit


def codes_of(waveform, seed, bits=14, noise=0.6, channels=2, gain=1, places=None, **options):
    """Return a capture by a converter with a range of ± 1 V."""
    random = np.random.default_rng(seed)
    places = np.arange(SAMPLES) if places is None else places
    ideal = gain * volts(waveform, places + random.uniform(0, 1e5), **options) * 2 ** (bits - 1)
    noisy = np.round(ideal + random.normal(0, noise, (channels, len(places))))
    return np.clip(noisy, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1).astype(np.int32)


def flaws(codes, waveform):
    return CaptureFlaws(codes, waveform, RATE_HZ)


@pytest.mark.parametrize("name", STIMULI)
def test_a_sound_capture_has_no_flaw(name):
    waveform, random = STIMULI[name], np.random.default_rng(1)
    for seed in range(24):
        bits, noise = [(8, 0.0), (8, 0.1), (12, 0.5), (16, 2.0), (24, 60.0), (12, 20)][seed % 6]
        options = {
            "bits": bits,
            "noise": noise,
            "channels": int(random.choice([1, 3])),
            "gain": random.choice([0.1, 1, 1.3]),
            "clock": random.choice([1, random.uniform(0.95, 1.05)]),
            "sharp": seed > 11,
        }
        first, second = (flaws(codes_of(waveform, [seed, n], **options), waveform) for n in (0, 1))
        assert not np.concatenate([first.slips, *first.glitches]).size, options
        assert not first.stretches.repeat_themselves(), options
        assert not second.stretches.repeat(first.stretches.landmarks), options


@pytest.mark.parametrize("period", [64, 64.01, 63.5])
@pytest.mark.parametrize("sharp", [True, False])
def test_a_quiet_converter_may_repeat_a_square_wave_exactly(period, sharp):
    waveform = Waveform("square", RATE_HZ / period, 1.2)
    capture = flaws(codes_of(waveform, 2, bits=9, noise=0, channels=8, sharp=sharp), waveform)
    assert not capture.stretches.repeat_themselves()
    assert not capture.slips.size


@pytest.mark.parametrize("name", STIMULI)
def test_glitches_are_found_where_they_are_and_are_no_slip(name):
    waveform = STIMULI[name]
    codes = codes_of(waveform, 3, clock=1.02)
    # Beside an edge, a glitch cannot be told from ringing.
    flat = np.flatnonzero(np.convolve(np.abs(np.diff(codes[1])) > 60, np.ones(13), "same") == 0)
    places = flat[[50, 400, 700]] if name == "square" else np.array([5, 1700, 4000])
    codes[1, places] += np.array([900, -700, 2000])
    capture = flaws(codes, waveform)
    assert [each.tolist() for each in capture.glitches] == [[], places.tolist()]
    assert not capture.slips.size


@pytest.mark.parametrize("name", STIMULI)
@pytest.mark.parametrize("bit", [3, 9, 12])
def test_a_stuck_bit_is_no_slip(name, bit):
    codes = codes_of(STIMULI[name], 4, channels=2 if name == "square" else 1)
    codes[0] &= ~(1 << bit)
    assert not flaws(codes, STIMULI[name]).slips.size


@pytest.mark.parametrize(
    "name", ["low sine", "sine", "high sine", "third zone", "two tones", "square"]
)
@pytest.mark.parametrize("change", [1, -1, 5])
def test_a_lost_or_doubled_sample_is_found_at_any_phase(name, change):
    for seed, place in enumerate(range(400, 3800, 420)):
        places = np.arange(SAMPLES) + change * (np.arange(SAMPLES) >= place)
        found = flaws(codes_of(STIMULI[name], seed, places=places), STIMULI[name]).slips
        assert found.tolist() == pytest.approx([place], abs=500), (seed, place)


@pytest.mark.parametrize("name", ["slow sine", "ramp"])
def test_a_lost_packet_is_found_in_a_slow_signal(name):
    places = np.arange(SAMPLES) + 32 * (np.arange(SAMPLES) >= 2200)
    assert flaws(codes_of(STIMULI[name], 5, places=places), STIMULI[name]).slips.tolist() == [2200]


@pytest.mark.parametrize("name", STIMULI)
def test_a_stale_start_is_found(name):
    codes = codes_of(STIMULI[name], 6)
    codes[:, :6] = -8000
    assert flaws(codes, STIMULI[name]).slips[0] <= 6


@pytest.mark.parametrize("name", STIMULI)
def test_repeated_samples_are_found_wherever_they_come(name):
    waveform = STIMULI[name]
    first, second = codes_of(waveform, 7), codes_of(waveform, 8)
    second[:, 1001:1301] = first[:, 2222:2522]
    assert flaws(second, waveform).stretches.repeat(flaws(first, waveform).stretches.landmarks)
    assert flaws(np.tile(first[:, :2048], 2), waveform).stretches.repeat_themselves()


def test_a_rail_that_a_stuck_bit_moves_is_no_repeat():
    rng = np.random.default_rng(3)

    def capture():
        ramp = np.linspace(-300, 4400, 2048) + rng.normal(0, 1, (2, 2048))
        codes = np.clip(np.round(ramp), 5, 4090).astype(np.int32) | 8
        return flaws(codes, Waveform("ramp", RATE_HZ / 4096, 2.2))

    assert not capture().stretches.repeat(capture().stretches.landmarks)


BOARD = Board(channels=2, sample_rate_hz=RATE_HZ, bits=14, coding="signed", full_scale_vpp=2.0)


@pytest.mark.parametrize("name", STIMULI)
def test_a_doubled_signal_is_overdrive_even_when_it_clips(name):
    def verdict(codes):
        return overdrive(gains_seen(codes, BOARD, STIMULI[name]))

    assert verdict(codes_of(STIMULI[name], 9, gain=2))
    assert not verdict(codes_of(STIMULI[name], 9, gain=1.2))
    one_channel = [codes_of(STIMULI[name], 9, gain=gain, channels=1)[0] for gain in (1, 2)]
    assert not verdict(np.array(one_channel))
