"""The generator's noise as a board samples it. Every channel gets the same noise."""

import numpy as np

from station.sim.model.arrays import Floats
from station.sim.model.board import Board
from station.sim.model.filter import Modes
from station.sim.model.waveforms import Signal

_TAPS = 48
# Aliases up to this multiple of the sample rate keep their shape. Those beyond count as white.
_SHAPED_ALIASES = 8
_FAR_POINTS = 128
# Where the output amplifier ends a noise floor that has no bandwidth of its own.
_FLOOR_BANDWIDTH_HZ = 20e6


class GeneratorNoise:
    """White noise for one capture, which an FIR filter shapes for each channel."""

    def __init__(
        self, board: Board, points: int, interval_s: float, random: np.random.Generator
    ) -> None:
        self._board = board
        self._interval_s = interval_s
        self._white = random.standard_normal(points + _TAPS - 1)
        self._white_by_bandwidth: dict[float, Floats] = {}

    def taps_v(self, signal: Signal, filters: Modes) -> Floats:
        """Return channels × taps that turn the white noise into this signal's, filtered."""
        rms_v = signal.noise_v_per_root_hz * np.sqrt(0.5 / self._interval_s)
        if not self._board.design.steep_filter:
            return np.asarray(self._aliasing_taps(filters, signal.noise_bandwidth_hz) * rms_v)
        # With nothing to alias, the sampled impulse response is the filter.
        lags_s = np.arange(_TAPS, dtype=np.float64)[None, :] * self._interval_s
        return np.asarray(filters.ringing(filters.residues, lags_s) * (self._interval_s * rms_v))

    def samples_v(self, taps_v: Floats, bandwidth_hz: float, first: int, end: int) -> Floats:
        white = self._band_limited(bandwidth_hz).take(
            np.arange(first, end + _TAPS - 1), mode="wrap"
        )
        return np.array([np.convolve(white, row, "valid") for row in taps_v])

    def _aliasing_taps(self, filters: Modes, bandwidth_hz: float) -> Floats:
        """Return taps whose power gain at a frequency is the filter's, summed over its aliases."""
        rate_hz = 1 / self._interval_s
        if np.isinf(bandwidth_hz):
            bandwidth_hz = _FLOOR_BANDWIDTH_HZ
        bins_hz = np.arange(_TAPS // 2 + 1) * (rate_hz / _TAPS)
        # The first bin stands for a band, of which a coupling capacitor removes next to nothing.
        bins_hz[0] = bins_hz[1] / 4
        orders = np.arange(-_SHAPED_ALIASES, _SHAPED_ALIASES + 1)
        aliases_hz = np.abs(bins_hz + rate_hz * orders[:, None])
        gains = self._power_gains(filters, aliases_hz.ravel()).reshape(-1, *aliases_hz.shape)
        # Below Nyquist, the white noise itself is cut off at the bandwidth.
        gains[:, aliases_hz > max(bandwidth_hz, rate_hz / 2)] = 0
        folded = gains.sum(axis=1)
        if bandwidth_hz > (near_hz := (_SHAPED_ALIASES + 0.5) * rate_hz):
            far_hz = np.geomspace(near_hz, bandwidth_hz, _FAR_POINTS)
            far_band_hz = np.asarray(np.trapezoid(self._power_gains(filters, far_hz), far_hz))
            folded += far_band_hz[:, None] / (rate_hz / 2)
        return np.fft.fftshift(np.fft.irfft(np.sqrt(folded), _TAPS), axes=1)

    def _power_gains(self, filters: Modes, frequencies_hz: Floats) -> Floats:
        gains = np.abs(filters.response(frequencies_hz))
        if self._board.decimator:
            gains *= self._board.decimator.magnitudes(frequencies_hz)
        return gains**2

    def _band_limited(self, bandwidth_hz: float) -> Floats:
        if bandwidth_hz >= 0.5 / self._interval_s:
            return self._white
        if bandwidth_hz not in self._white_by_bandwidth:
            length = len(self._white)
            inside = np.fft.rfftfreq(length, self._interval_s) <= bandwidth_hz
            limited = np.fft.irfft(np.fft.rfft(self._white) * inside, length)
            self._white_by_bandwidth[bandwidth_hz] = limited
        return self._white_by_bandwidth[bandwidth_hz]
