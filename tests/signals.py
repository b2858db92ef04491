"""Signals whose right answers are known from theory. Nothing here uses the station's code."""

import numpy as np
from scipy import signal

FS_HZ = 48828.125


def butterworth(order=6, corner_hz=6000.0):
    zeros, poles, gain = signal.butter(order, 2 * np.pi * corner_hz, analog=True, output="zpk")
    return lambda hz: signal.freqs_zpk(zeros, poles, gain, 2 * np.pi * hz)[1]


class AnalogSquare:
    """A square wave after a filter, as a Fourier series in periods."""

    def __init__(self, frequency_hz=763.0, response=None, step=3000.0, offset=0.0, harmonics=401):
        self.frequency_hz, self.offset = frequency_hz, offset
        self.orders = np.arange(1, harmonics + 1, 2)
        gains = (response or butterworth())(self.orders * frequency_hz)
        self.amplitudes = 2 * step / (np.pi * self.orders) * gains

    def at(self, periods):
        turns = np.exp(2j * np.pi * np.multiply.outer(periods, self.orders))
        return (turns @ self.amplitudes).imag + self.offset

    def sampled(self, samples=1024, start=0.0, sample_rate_hz=FS_HZ):
        return self.at(start + np.arange(samples) * self.frequency_hz / sample_rate_hz)

    def first_pass(self, level):
        """Return when the rising edge first passes `level`, in periods after the generator's."""
        times = np.linspace(-0.25, 0.25, 2001) - np.angle(self.amplitudes[0]) / (2 * np.pi)
        after = np.argmax(self.at(times) > level)
        fine = np.linspace(times[after - 1], times[after], 101)
        return np.interp(level, self.at(fine), fine)

    def aligned(self, size=64, level=0.0):
        return self.at(self.first_pass(level) + np.arange(size) / size)


def tone(cycles, samples, amplitude=1.0, phase=0.3):
    return amplitude * np.sin(2 * np.pi * cycles * np.arange(samples) / samples + phase)


def quantise(analog, bits):
    return np.clip(np.round(analog), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1).astype(int)


def db(power_ratio):
    return 10 * np.log10(power_ratio)
