"""One record of samples, worked out a stretch at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from station.sim import design
from station.sim.model.arrays import Codes, Floats
from station.sim.model.board import Board
from station.sim.model.filter import Modes
from station.sim.model.waveforms import Signal

# A good filter forgets by a factor of e in 0.1 ms, and the longest delay is 10 ms.
_MEMORY_S = 0.02
_NOISE_TAPS = 48


@dataclass(frozen=True)
class Drive:
    """What is applied to which of the board's pins, from a moment on."""

    signal: Signal
    pins: frozenset[int]
    since_s: float


@dataclass(frozen=True)
class Timing:
    """The nominal sample rate, and how far into each sample each channel is converted."""

    rate_hz: float = design.SAMPLE_RATE_HZ
    lags_samples: Sequence[float] = (0.0,)


class Capture:
    def __init__(
        self, board: Board, points: int, timing: Timing, start_s: float, random: np.random.Generator
    ) -> None:
        self._board = board
        self._random = random
        self._interval_s = 1 / (timing.rate_hz * board.clock_ratio)
        self._lags_s = np.array(timing.lags_samples) * self._interval_s
        self._start_s = start_s + random.random() * self._interval_s
        # The generator's noise, which every channel shares.
        self._white = random.standard_normal(points + _NOISE_TAPS - 1)
        self._noise_by_bandwidth: dict[float, Floats] = {}

    def samples(self, first: int, end: int, drives: Sequence[Drive]) -> Codes:
        """Return times × channels of codes, given the latest drives in order."""
        times_s = self._start_s + np.arange(first, end) * self._interval_s
        signal, filters = drives[-1].signal, self._filters(drives[-1])
        filtered_v = signal.through(filters, times_s)
        for old, new in pairwise(drives):
            if new.since_s > times_s[0] - _MEMORY_S:
                filtered_v += self._transient(old, new, times_s)
        if signal.noise_v_per_root_hz:
            filtered_v += self._noise(signal, filters, first, end)
        return self._board.digitise(filtered_v, self._random)

    def _filters(self, drive: Drive) -> Modes:
        filters = self._board.filters(drive.pins)
        # To a channel that is converted late, the signal comes early.
        return replace(filters, delays_s=filters.delays_s - self._lags_s)

    def _transient(self, old: Drive, new: Drive, times_s: Floats) -> Floats:
        """Return how far the output is from where it would be had `new` always applied."""
        before, after = self._filters(old), self._filters(new)
        elapsed_s = times_s - new.since_s - after.delays_s[:, None]
        # The capacitors keep their charge across the change, and the difference rings down.
        excess = old.signal.states(before, new.since_s) - new.signal.states(after, new.since_s)
        ringing_v = after.ringing(excess, np.maximum(elapsed_s, 0))
        if elapsed_s.min() >= 0:
            return ringing_v
        earlier_v = old.signal.through(before, times_s) - new.signal.through(after, times_s)
        return np.where(elapsed_s < 0, earlier_v, ringing_v)

    def _noise(self, signal: Signal, filters: Modes, first: int, end: int) -> Floats:
        """Return the generator's noise, convolved with each filter's sampled impulse response."""
        white = self._band_limited(signal.noise_bandwidth_hz)[first : end + _NOISE_TAPS - 1]
        lags_s = np.arange(_NOISE_TAPS, dtype=np.float64)[None, :] * self._interval_s
        rms_v = signal.noise_v_per_root_hz * np.sqrt(0.5 / self._interval_s)
        taps = filters.ringing(filters.residues, lags_s) * (self._interval_s * rms_v)
        return np.array([np.convolve(white, row, "valid") for row in taps])

    def _band_limited(self, bandwidth_hz: float) -> Floats:
        if bandwidth_hz >= 0.5 / self._interval_s:
            return self._white
        if bandwidth_hz not in self._noise_by_bandwidth:
            length = len(self._white)
            inside = np.fft.rfftfreq(length, self._interval_s) <= bandwidth_hz
            limited = np.fft.irfft(np.fft.rfft(self._white) * inside, length)
            self._noise_by_bandwidth[bandwidth_hz] = limited
        return self._noise_by_bandwidth[bandwidth_hz]
