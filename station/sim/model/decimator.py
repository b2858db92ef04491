"""A sigma-delta converter's decimation filter, in two stages as in the real thing.

The first stage brings the rate down to four times the output's. It is modelled as more poles of
the analog filter, so it has a closed form for every waveform and the modulator's own rate is
never simulated. The second is an FIR filter that also undoes the first's droop and phase. The two
together are the design's linear-phase filter.

A sinc filter needs no first stage: it is running means of the input at 64 times the rate.
"""

from functools import cache, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from station.sim.design.schema import SigmaDelta, Sinc
from station.sim.model.arrays import Floats
from station.sim.model.filter import Transfer

_OVERSAMPLING = 4
_SINC_OVERSAMPLING = 64
# This Butterworth is 120 dB down where the first alias of the passband starts.
_FIRST_STAGE_ORDER = 8
_FIRST_STAGE_CORNER_PER_RATE = 0.625
# Undoing the first stage lengthens the FIR filter a little at each end.
_MARGIN_SAMPLES = 4
# Above this there is only the stopband's ripple, which is not worth restoring.
_EQUALISED_PER_RATE = 0.55
_FFT_POINTS = 4096


class Decimator:
    def __init__(self, design: SigmaDelta | Sinc, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        if isinstance(design, Sinc):
            self.first_stage, self._ratio = Transfer(), _SINC_OVERSAMPLING
            mean = np.full(self._ratio, 1 / self._ratio)
            self._taps: Floats = reduce(np.convolve, [mean] * design.order)
        else:
            self.first_stage, self._ratio = _first_stage(rate_hz), _OVERSAMPLING
            self._taps = _second_stage_taps(design)

    def input_positions(self, first: int, end: int) -> Floats:
        """Return the instants, counted in output samples, that these samples are made from."""
        start = self._ratio * first - len(self._taps) + 1
        return np.arange(start, self._ratio * (end - 1) + 1) / self._ratio

    def decimate(self, inputs_v: Floats) -> Floats:
        """Turn channels × `input_positions` into channels × samples."""
        windows = sliding_window_view(inputs_v, len(self._taps), axis=1)[:, :: self._ratio]
        return np.asarray(np.einsum("cst,t->cs", windows, self._taps[::-1].copy()))

    def magnitudes(self, frequencies_hz: Floats) -> Floats:
        """Return the second stage's gain, as 0 where the first stage leaves nothing."""
        grid_hz = np.fft.rfftfreq(_FFT_POINTS, 1 / (self._ratio * self._rate_hz))
        gains = np.abs(np.fft.rfft(self._taps, _FFT_POINTS))
        return np.asarray(np.interp(frequencies_hz, grid_hz, gains, right=0.0))


def _first_stage(rate_hz: float) -> Transfer:
    corner = 2 * np.pi * _FIRST_STAGE_CORNER_PER_RATE * rate_hz
    order = _FIRST_STAGE_ORDER
    poles = corner * np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return Transfer(corner**order, poles=tuple(poles.tolist()))


@cache
def _second_stage_taps(design: SigmaDelta) -> Floats:
    count = _OVERSAMPLING * design.length_samples + 1
    positions = (np.arange(count) - count // 2) / _OVERSAMPLING
    # Kaiser's formula for the window that gives this rejection.
    window = np.kaiser(count, 0.1102 * (design.rejection_db - 8.7))
    wanted = np.sinc(2 * design.cutoff_per_rate * positions) * window
    wanted = np.pad(wanted / wanted.sum(), _OVERSAMPLING * _MARGIN_SAMPLES)

    per_rate = np.fft.rfftfreq(_FFT_POINTS, 1 / _OVERSAMPLING)
    first = _first_stage(rate_hz=1.0)
    first_gains = first.gain / np.prod(2j * np.pi * per_rate[:, None] - first.poles, axis=1)
    gains = np.fft.rfft(wanted, _FFT_POINTS) / first_gains
    gains[per_rate > _EQUALISED_PER_RATE] = 0
    return np.fft.irfft(gains, _FFT_POINTS)[: len(wanted)]
