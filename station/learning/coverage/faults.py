"""Common faults, as changes to the codes of a good channel."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.fit.probes import ORDERS
from station.analysis.fit.steady import fit_tones
from station.analysis.records import Complexes, Floats, Ints
from station.config.board import Board, InputRange
from station.learning.coverage.replay import UnknownAnswerError
from station.quantities import amplitude_ratio
from station.reports import wording
from station.survey.facts import ChannelSurvey
from station.survey.proposals import to_figures

# Each size that is tried is about this many times the one before.
_SIZE_STEP = 1.04
ROUNDING_LSB = 0.5
"""The most noise that it adds to round changed codes again."""


class Fault(NamedTuple):
    name: str
    sizes: Sequence[float]
    """From the slightest to the grossest."""
    apply: Callable[[float, Codes, Waveform], Codes]
    words: Callable[[float], str]
    rounds_again: bool = False
    is_graded: bool = True
    """Whether a larger one always shows more. A bit may be stuck where the signal has it anyway."""


@dataclass(frozen=True)
class GoodChannel:
    board: Board
    survey: ChannelSurvey
    rate_hz: float | None
    """The true sample rate, or None if readings are polled."""

    @property
    def _input(self) -> InputRange:
        return self.board.ranges[self.board.channels.index(self.survey.name)]

    def faults(self, highest_hz: float) -> list[Fault]:
        """A corner that probing did not reach by `highest_hz` is taken to lie there."""
        corner_hz = self.survey.corner_hz or highest_hz
        codes, bits = self.board.converter.codes, range(self.board.bits)
        percents, offsets = _ladder(0.001, 50), sorted({*map(round, _ladder(1, codes / 4))})
        own_s = 1 / (2 * math.pi * corner_hz)
        more_s, less_s = (_ladder(1e-4 * own_s, most * own_s) for most in (9, 0.9))

        def pole(added_s: float, record: Codes, waveform: Waveform) -> Codes:
            return self.with_moved_pole(corner_hz, 1 + added_s / own_s, record, waveform)

        def in_seconds(added_s: float) -> str:
            words = wording.quantity(added_s, "s")
            if not self.survey.corner_hz:
                return words
            share = f"{to_figures(100 * abs(added_s) / own_s, 2):g} %"
            return f"{words} ({share} of an RC at {to_figures(corner_hz, 3):,.9g} Hz)"

        def stuck(level: int) -> Fault:
            apply = partial(self.with_stuck_bit, level)
            return Fault(f"a bit stuck at {level}", bits, apply, "bit {}".format, is_graded=False)

        return [
            Fault("gain too high", percents, self.with_gain, "{:+g} %".format, True),
            Fault("gain too low", [-x for x in percents], self.with_gain, "{:+g} %".format, True),
            Fault("offset upwards", offsets, self.with_offset, self._in_units),
            Fault("offset downwards", [-x for x in offsets], self.with_offset, self._in_units),
            Fault("added noise, rms", _ladder(0.1, codes / 20), self.with_noise, self._in_units),
            stuck(0),
            stuck(1),
            Fault("a filter's RC too large", more_s, pole, in_seconds, True),
            Fault("a filter's RC too small", [-x for x in less_s], pole, in_seconds, True),
            Fault("a third harmonic", range(-140, -19), self.with_bend, "{} dBc".format, True),
        ]

    def with_gain(self, error_pct: float, record: Codes, _waveform: Waveform) -> Codes:
        own = self._input
        is_centred = own.ac_coupled or self.survey.high_pass_hz
        zero_code = own.converter.mid_code if is_centred else own.ideal_code(0)
        return self._plus(record, (record - zero_code) * error_pct / 100)

    def with_offset(self, offset_lsb: float, record: Codes, _waveform: Waveform) -> Codes:
        return self._plus(record, np.full(len(record), offset_lsb))

    def with_noise(self, rms_lsb: float, record: Codes, _waveform: Waveform) -> Codes:
        # The difference of two Poisson counts is whole, has just this power, and is nearly normal.
        first, second = _draws(record).poisson(rms_lsb**2 / 2, (2, len(record)))
        return self._plus(record, first - second)

    def with_stuck_bit(self, level: int, bit: float, record: Codes, _waveform: Waveform) -> Codes:
        converter, mask = self.board.converter, 1 << int(bit)
        words = (record.astype(np.int64) & ~mask) | level * mask
        wrapped = (words - converter.min_code) % converter.codes + converter.min_code
        return np.asarray(wrapped, record.dtype)

    def with_bend(self, level_dbc: float, record: Codes, _waveform: Waveform) -> Codes:
        """Compress both ends of the range, so that a full-scale sine has this third harmonic."""
        converter = self.board.converter
        shares = (record - converter.mid_code) / (converter.codes / 2)
        return self._plus(record, -2 * converter.codes * amplitude_ratio(level_dbc) * shares**3)

    def with_moved_pole(
        self, corner_hz: float, factor: float, record: Codes, waveform: Waveform
    ) -> Codes:
        """Multiply the time constant of one low-pass pole."""

        def gains(orders: Ints) -> Complexes:
            s = 1j * orders * waveform.frequency_hz / corner_hz
            return np.asarray((1 + s) / (1 + factor * s))

        if waveform.shape == "dc":
            return record
        if waveform.second_hz:
            raise UnknownAnswerError
        if not self.rate_hz:
            # Polled readings of a tone show only its swing.
            swing = record - (record.min() + record.max()) / 2
            return self._plus(record, swing * (np.abs(gains(np.array(1))) - 1))
        cycles = len(record) * waveform.frequency_hz / self.rate_hz
        if waveform.shape == "sine":
            fit = fit_tones((record - record.mean())[None], np.array([[cycles]]), ORDERS[1])
            changes = fit.amplitudes * (gains(ORDERS[1].T) - 1)
            change = replace(fit, offset=np.zeros(1), amplitudes=changes).waveform()[0]
            return self._plus(record, change)
        # Samples in the order of their phase trace one period, with the harmonics that alias.
        phases, grid = (np.linspace(0, end, len(record), endpoint=False) for end in (cycles, 1))
        harmonics = rfft(np.interp(grid, phases, record, period=1))
        change = irfft(harmonics * (gains(np.arange(len(harmonics))) - 1), len(grid))
        return self._plus(record, np.interp(phases, grid, change, period=1))

    def _plus(self, record: Codes, change_lsb: Floats) -> Codes:
        """Return the codes of an input that is changed ahead of the converter."""
        lowest, highest = self.board.code_range
        if record.min() <= lowest or record.max() >= highest:
            raise UnknownAnswerError  # nothing shows how far past the end the input was
        # Each input lay somewhere within its code. Plain rounding would leave codes missing.
        changed = np.floor(record + change_lsb + _draws(record).random(len(record)))
        return np.asarray(changed.clip(lowest, highest), record.dtype)

    def _in_units(self, size_lsb: float) -> str:
        own = self._input
        in_unit = np.format_float_positional(size_lsb * own.lsb, 2, fractional=False, trim="-")
        return f"{size_lsb:.9g} LSB ({in_unit} {own.unit})"


def _ladder(least: float, most: float) -> list[float]:
    sizes = np.exp(np.arange(np.log(least), np.log(most), np.log(_SIZE_STEP)))
    return sorted({to_figures(each, 2) for each in [*sizes.tolist(), most]})


def _draws(record: Codes) -> np.random.Generator:
    """Return the same draws for every size of a fault, and others for each record."""
    return np.random.default_rng(zlib.crc32(record.tobytes()))
