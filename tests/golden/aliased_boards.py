"""Boards with one RC pole near Nyquist, from its step response. This is not the virtual bench."""

from typing import NamedTuple

import numpy as np

from station.analysis import measure_pulse
from station.golden import Conditions, FalseRejectRate, GoldenBoard
from station.golden.candidates import Candidates
from station.steps.pulse_capture import PulseCapture, comparable_capture

PERIOD, RECORD, STEP_LSB, NOISE_LSB = 64.0, 1024, 2400.0, 0.7
# 4.8 kHz at 10 kS/s.
TAU_SAMPLES = 0.33


def record(rng, period_samples, tau_samples=TAU_SAMPLES, gain=1.0, offset_lsb=0.0):
    since = (rng.random() * period_samples + np.arange(RECORD)) % period_samples
    sign = np.where(since < period_samples / 2, 1, -1)
    unit = sign * (0.5 - np.exp(-(since % (period_samples / 2)) / tau_samples))
    return np.round(gain * STEP_LSB * unit + rng.normal(offset_lsb, NOISE_LSB, RECORD))


class Tested(NamedTuple):
    pulses: dict
    captures: int


def draw(rng, clock_tolerance, factor=1.0, channels=3):
    """Capture a board as the pulse step does. `factor` is on the first channel's capacitor."""
    clock = 1 + rng.uniform(-clock_tolerance, clock_tolerance)
    taus = clock * TAU_SAMPLES * rng.normal(1, np.hypot(0.05, 0.01) / 3, channels)
    taus[0] *= factor
    parts = list(zip(taus, rng.normal(1, 0.002, channels), rng.normal(0, 1, channels), strict=True))
    tunings = []

    def capture(tuning):
        tunings.append(tuning)
        records = (record(rng, PERIOD * clock / tuning, *each) for each in parts)
        pulses = (measure_pulse(each, level=0, nominal_period_samples=PERIOD) for each in records)
        return PulseCapture(tuning, dict(enumerate(pulses)), {})

    pulses = comparable_capture(capture, PERIOD, RECORD).pulses
    return Tested({f"ch{index}": pulse for index, pulse in pulses.items()}, len(tunings))


def window(boards):
    golden = [
        GoldenBoard(
            f"SN{number}",
            {name: pulse.aligned for name, pulse in board.pulses.items()},
            Conditions(64, period_samples=PERIOD),
            board.pulses["ch0"].aligned_noise_rms,
            {name: pulse.sampling for name, pulse in board.pulses.items()},
        )
        for number, board in enumerate(boards)
    ]
    return Candidates(golden).window(FalseRejectRate(), pool_channels=True)


def passes(window, board):
    return all(window.check(name, pulse.aligned).passed for name, pulse in board.pulses.items())
