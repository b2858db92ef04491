"""One record of samples, worked out a stretch at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from typing import Self

import numpy as np

from station.sim.model.arrays import Codes, Complexes, Floats
from station.sim.model.board import Board
from station.sim.model.filter import Modes
from station.sim.model.noise import GeneratorNoise
from station.sim.model.waveforms import Signal

# A slope is taken over this much of a sample, on each side.
_SLOPE_SAMPLES = 1 / 64


@dataclass(frozen=True, eq=False)
class Drive:
    """What is applied to which of the board's pins, from a moment on."""

    signal: Signal
    pins: frozenset[int]
    since_s: float
    mode_relays: frozenset[int] = frozenset()


@dataclass(frozen=True)
class ScanTiming:
    """The nominal sample rate, and how far into each sample each channel is converted."""

    rate_hz: float
    lags_samples: Sequence[float]

    @classmethod
    def of(cls, board: Board) -> Self:
        """Return the board's own timing."""
        rate_hz = board.design.clock.rate_hz
        skew_samples = board.design.adc.channel_skew_s * rate_hz
        return cls(rate_hz, [index * skew_samples for index in range(len(board.channels))])


class Acquisition:
    def __init__(
        self,
        board: Board,
        points: int,
        timing: ScanTiming,
        start_s: float,
        random: np.random.Generator,
        age_s: float = 0.0,
    ) -> None:
        """`age_s` is how long the board has had power by the start."""
        self._age_s = age_s
        self.interval_s = 1 / (timing.rate_hz * board.clock_ratio)
        self._board = board
        self._random = random
        self._lags_s = np.array(timing.lags_samples) * self.interval_s
        self._start_s = start_s + random.random() * self.interval_s
        self._noise = GeneratorNoise(board, points, self.interval_s, random)
        # Each of these is worked out once, and serves every stretch.
        self._filters_by_relays: dict[tuple[frozenset[int], frozenset[int]], Modes] = {}
        self._excess_by_drive: dict[Drive, Complexes] = {}
        self._noise_taps_by_drive: dict[Drive, Floats] = {}

    def samples(
        self, first: int, end: int, drives: Sequence[Drive], coming: Sequence[Drive] = ()
    ) -> Codes:
        """Return times × channels of codes, given the latest drives and those to come, in order."""
        coming = [each for each in coming if each.since_s < self._start_s + end * self.interval_s]
        if decimator := self._board.decimator:
            times_s = self._start_s + decimator.input_positions(first, end) * self.interval_s
            filtered_v = decimator.decimate(self._filtered_v([*drives, *coming], times_s))
        else:
            times_s = self._start_s + np.arange(first, end) * self.interval_s
            filtered_v = self._filtered_v([*drives, *coming], times_s)
        # The generator's noise changes at once, with no transient.
        changes = [ceil((each.since_s - self._start_s) / self.interval_s) for each in coming]
        spans = pairwise([first, *(min(max(each, first), end) for each in changes), end])
        for drive, (low, high) in zip([drives[-1], *coming], spans, strict=True):
            if drive.signal.noise_v_per_root_hz and low < high:
                filtered_v[:, low - first : high - first] += self._noise_v(drive, low, high)
        inputs_v = self._board.routed(filtered_v)
        if self._board.design.adc.sampler:
            step_s = _SLOPE_SAMPLES * self.interval_s
            early_v, late_v = (
                self._filtered_v([*drives, *coming], times_s + each) for each in (-step_s, step_s)
            )
            slopes = (late_v - early_v) / (2 * step_s)
        for row, channel in enumerate(self._board.channels):
            if channel.cores:
                inputs_v[row] = channel.cores.sample(
                    inputs_v[row], slopes[row], first, self._random
                )
            if channel.wander:
                ages_s = self._age_s + np.arange(first, end) * self.interval_s
                inputs_v[row] += channel.wander.at(ages_s)
        return self._board.digitise(inputs_v, self.interval_s, self._random)

    def _filtered_v(self, drives: Sequence[Drive], times_s: Floats) -> Floats:
        """Return the settled output for the last drive, plus what is left of each change."""
        filters = self._filters(drives[-1])
        filtered_v = drives[-1].signal.through(filters, times_s)
        # Changes that are over all ring down in the same modes, so one sum serves for them all.
        left_v = np.zeros_like(filters.residues)
        for old, new in pairwise(drives):
            if new.since_s <= times_s[0] - self._board.design.memory_s:
                continue
            ages_s = times_s[0] - new.since_s - filters.delays_s[:, None]
            if ages_s.min() >= 0 and new.mode_relays == drives[-1].mode_relays:
                left_v += self._excess(old, new) * np.exp(filters.poles * ages_s)
            else:
                filtered_v += self._transient(old, new, times_s)
        if left_v.any():
            filtered_v += filters.ringing(left_v, times_s[None, :] - times_s[0])
        return filtered_v

    def _filters(self, drive: Drive) -> Modes:
        if (relays := (drive.pins, drive.mode_relays)) not in self._filters_by_relays:
            filters = self._board.filters(*relays)
            # To a channel that is converted late, the signal comes early.
            early = replace(filters, delays_s=filters.delays_s - self._lags_s)
            self._filters_by_relays[relays] = early
        return self._filters_by_relays[relays]

    def _excess(self, old: Drive, new: Drive) -> Complexes:
        """Return how far each mode is from settled at a change: capacitors keep their charge."""
        if new not in self._excess_by_drive:
            before = old.signal.states(self._filters(old), new.since_s)
            after = new.signal.states(self._filters(new), new.since_s)
            # A mode's relays can make another circuit, of another order, which starts settled.
            is_same = before.shape == after.shape
            self._excess_by_drive[new] = before - after if is_same else np.zeros_like(after)
        return self._excess_by_drive[new]

    def _transient(self, old: Drive, new: Drive, times_s: Floats) -> Floats:
        """Return how far the output is from where it would be had `new` always applied."""
        before, after = self._filters(old), self._filters(new)
        elapsed_s = times_s - new.since_s - after.delays_s[:, None]
        ringing_v = after.ringing(self._excess(old, new), np.maximum(elapsed_s, 0))
        earlier_v = old.signal.through(before, times_s) - new.signal.through(after, times_s)
        return np.where(elapsed_s < 0, earlier_v, ringing_v)

    def _noise_v(self, drive: Drive, first: int, end: int) -> Floats:
        if drive not in self._noise_taps_by_drive:
            taps_v = self._noise.taps_v(drive.signal, self._filters(drive))
            self._noise_taps_by_drive[drive] = taps_v
        taps_v = self._noise_taps_by_drive[drive]
        return self._noise.samples_v(taps_v, drive.signal.noise_bandwidth_hz, first, end)
