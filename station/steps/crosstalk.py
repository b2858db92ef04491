"""Crosstalk and swapped channels, with each input driven alone in turn."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from drivers import Waveform
from station.analysis.records import Floats, decibels
from station.analysis.response import tone_amplitudes
from station.causes import Cause
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.steps.base import AcStep, Bench, Finding, Findings, Samples
from station.steps.tones import capture_tones, coherent_hz, rate_tolerance, true_rate_hz

# An input that arrives this much weaker than it was sent does not arrive.
_ABSENT_DB = -20


class CrosstalkStep(AcStep):
    quantities: ClassVar[Mapping[str, str]] = {"own_gain_db": "dB", "crosstalk_db": "dB"}
    drives_singly: ClassVar[bool] = True

    frequency_hz: Positive
    amplitude_vpp: Positive
    samples: Samples = 512

    def stimuli(self, board: Board) -> list[Waveform]:
        if len(board.channels) < 2:
            raise ValueError("test: crosstalk takes two channels or more")
        frequency_hz = coherent_hz("frequency_hz", self.frequency_hz, board, self.samples)
        return [Waveform("sine", frequency_hz, self.amplitude_vpp, self.centre_v(board))]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        board = bench.fixture.board
        (wanted,) = self.stimuli(board)
        # With every input connected: silence now is the bench's fault, and later the board's.
        waveform, _ = capture_tones(bench, wanted, self.samples, self.settle_s)
        records = []
        for channel in range(len(board.channels)):
            with bench.driving_only(channel):
                records.append(
                    bench.acquire(waveform, self.samples, self.settle_s, expect_signal=False)
                )
        measure = partial(
            tone_amplitudes,
            frequency_hz=waveform.frequency_hz,
            sample_rate_hz=true_rate_hz(bench),
            tolerance=rate_tolerance(bench),
        )
        return lambda: self._analyse(np.array([measure(each) for each in records]), board)

    def _analyse(self, amplitudes: Floats, board: Board) -> list[Finding]:
        """`amplitudes` are by the input that was driven, and then by channel."""
        gains_db = decibels((2 * amplitudes * board.lsbs_v / self.amplitude_vpp) ** 2)
        return [
            _finding(channel, from_inputs_db, board.channels)
            for channel, from_inputs_db in enumerate(gains_db.T)
        ]


def _finding(channel: int, from_inputs_db: Floats, names: list[str]) -> Finding:
    others_db = np.where(np.arange(len(names)) == channel, -np.inf, from_inputs_db)
    own_db, worst_db, source = from_inputs_db[channel], others_db.max(), names[others_db.argmax()]
    finding = Finding(
        {"own_gain_db": own_db, "crosstalk_db": worst_db}, notes={"crosstalk_db": f"from {source}"}
    )
    if own_db < _ABSENT_DB < worst_db:
        finding.cause = Cause("swapped", f"it reads the input of {source}")
    return finding
