"""A waveform as a sound card's samples."""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.waveform import Waveform

Samples = NDArray[np.float64]

BAND_SHARE = 0.45
"""Of the sample rate: what a card's reconstruction filter passes."""
EDGE_BY_BANDWIDTH = 1.228
"""A square wave's 10 to 90 % time, times the frequency at which its harmonics end."""

_FADE_S = 0.005
# With these, interpolation errs by less than −170 dB for a sine, and −130 dB for a square wave.
_LEAST_TABLE, _TABLE_PER_HARMONIC = 1 << 16, 32


def bandwidth_hz(waveform: Waveform, sample_rate_hz: float) -> float:
    """Return the frequency at which the harmonics of a square or a triangle end."""
    if waveform.shape == "square" and waveform.edge_s:
        return EDGE_BY_BANDWIDTH / waveform.edge_s
    return BAND_SHARE * sample_rate_hz


def one_period(waveform: Waveform, sample_rate_hz: float) -> Samples:
    """Return a period with a peak of at most 1, from its rising zero to the next, inclusive."""
    orders, amplitudes = np.ones(1, int), np.ones(1)
    if waveform.shape != "sine":
        highest = bandwidth_hz(waveform, sample_rate_hz) / waveform.frequency_hz
        orders = np.arange(1, math.ceil(highest), 2)
        if waveform.shape == "square":
            amplitudes = 4 / (np.pi * orders)
        else:
            amplitudes = 8 / (np.pi * orders) ** 2 * (-1) ** (orders // 2)
        # A sudden end would overshoot by 9 % of the step, and so pass the safe voltage. Bohman's
        # taper is the transform of a kernel that is never negative, and cannot overshoot.
        angles = np.pi * orders / highest
        amplitudes = amplitudes * ((np.pi - angles) * np.cos(angles) + np.sin(angles)) / np.pi
    length = max(_LEAST_TABLE, 1 << int(_TABLE_PER_HARMONIC * orders[-1]).bit_length())
    spectrum = np.zeros(length // 2 + 1, complex)
    spectrum[orders] = -0.5j * length * amplitudes
    period = np.fft.irfft(spectrum)
    return np.append(period, period[0])


class Oscillator:
    """Gives a waveform without end, in volts. DC is silence."""

    def __init__(self, waveform: Waveform, sample_rate_hz: float) -> None:
        self._waveform, self._noise = waveform, np.random.default_rng()
        tones_hz = [] if waveform.shape == "dc" else [waveform.frequency_hz, waveform.second_hz]
        self._steps = np.array([each / sample_rate_hz for each in tones_hz if each])
        self._period = one_period(waveform, sample_rate_hz) if tones_hz else np.zeros(2)
        self.phases = np.zeros(2)
        """Of each tone's next sample, in cycles."""

    def take(self, count: int) -> Samples:
        tones, waveform, period = len(self._steps), self._waveform, self._period
        phases = (self.phases[:tones, None] + self._steps[:, None] * np.arange(count + 1)) % 1
        self.phases[:tones] = phases[:, -1]
        between, whole = np.modf(phases[:, :-1] * (len(period) - 1))
        places = whole.astype(int)
        waves = period[places] + between * (period[places + 1] - period[places])
        volts: Samples = waveform.carrier_vpp / 2 * waves.sum(axis=0)
        if waveform.dither_vpp:
            volts += waveform.dither_vpp / 2 * self._noise.triangular(-1, 0, 1, count)
        return volts


class Fader:
    """Goes from one oscillator to the next with no step, and no jump of phase."""

    def __init__(self, first: Oscillator, sample_rate_hz: float) -> None:
        self._old = self._new = first
        self.fade_samples = round(_FADE_S * sample_rate_hz)
        self._since_change = self.fade_samples

    def take(self, oscillator: Oscillator, count: int) -> Samples:
        if oscillator is not self._new:
            oscillator.phases = self._new.phases.copy()
            self._old, self._new, self._since_change = self._new, oscillator, 0
        volts = oscillator.take(count)
        if self._since_change < self.fade_samples:
            done = np.minimum((self._since_change + np.arange(count)) / self.fade_samples, 1)
            volts += np.cos(np.pi / 2 * done) ** 2 * (self._old.take(count) - volts)
            self._since_change += count
        return volts
