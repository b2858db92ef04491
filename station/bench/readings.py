"""What each channel reads of a known input, on a bench of which nothing is proved yet."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from drivers import Waveform
from station.analysis.aliases import CLOCK_TOLERANCE
from station.analysis.records import Floats
from station.analysis.response import tone_amplitudes
from station.bench.settling import FEWEST_LEVEL_SAMPLES, brief_samples, quick_tone
from station.bench.site_bench import SiteBench
from station.config.board import InputRange
from station.survey.facts import by_range
from station.survey.voltages import Span, Voltages

# Of the range, from its point nearest to zero. They stay inside it if a wrong load doubles them.
_GENTLE_SHARES = np.array([0.05, 0.2])
# No step says how long to wait, so this is long enough for a filter of 5 Hz.
UNKNOWN_SETTLE_S = 0.3
_SAMPLES = 128


class Reading(NamedTuple):
    """Two inputs and what was read of them, in the channel's unit. A tone's first is zero."""

    name: str
    own: InputRange
    sent: Floats
    read: Floats
    noise_lsb: float = 0.0
    tone_hz: float | None = None

    @property
    def gain(self) -> float:
        return float((self.read[1] - self.read[0]) / (self.sent[1] - self.sent[0]))


def gentle_levels(span: Span) -> list[Waveform]:
    start_v = min(max(0, span.low_v), span.high_v)
    levels_v = start_v + np.copysign(span.vpp, round(span.centre_v, 6) + 0.0) * _GENTLE_SHARES
    return [Waveform("dc", offset_v=each) for each in levels_v.round(6).tolist()]


def read_levels(
    bench: SiteBench, voltages: Voltages, levels: Callable[[Span], list[Waveform]] = gentle_levels
) -> Iterator[Reading]:
    """Apply two `levels` of each range, the narrowest first."""
    board = voltages.board
    # Half are dropped, since the fixture may not give the board's settle_samples yet.
    samples = brief_samples(bench.fixture, _SAMPLES, FEWEST_LEVEL_SAMPLES)
    for names in by_range(board):
        pair = levels(voltages.nominal(names, 1))
        captures = [
            bench.capture_unsettled(each, samples, UNKNOWN_SETTLE_S, board) for each in pair
        ]
        codes = np.stack([each.codes[:, samples // 2 :] for each in captures], axis=1)
        for name, own, rows in zip(board.channels, board.ranges, codes, strict=True):
            if name in names:
                sent = own.units_per_v * np.array([each.offset_v for each in pair])
                noise_lsb = float(np.sqrt(rows.var(axis=1, ddof=1).mean()))
                yield Reading(name, own, sent, own.input_of(rows.mean(axis=1)), noise_lsb)


def read_tones(bench: SiteBench, voltages: Voltages) -> Iterator[Reading]:
    """Apply a small sine in each range, and read it from peak to peak."""
    board, (tone_hz, samples) = voltages.board, quick_tone(bench.fixture, voltages.generator)
    for names in by_range(board):
        tone = voltages.nominal(names, _GENTLE_SHARES[-1]).sine(tone_hz)
        codes = bench.capture_unsettled(tone, samples, UNKNOWN_SETTLE_S, board).codes
        peaks = tone_amplitudes(codes, tone_hz, board.sample_rate_hz, CLOCK_TOLERANCE)
        for name, own, peak in zip(board.channels, board.ranges, peaks, strict=True):
            if name in names:
                sent, read = own.units_per_v * tone.amplitude_vpp, 2 * peak * own.lsb
                yield Reading(name, own, np.array([0, sent]), np.array([0, read]), 0, tone_hz)
