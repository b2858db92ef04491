"""The response to a square wave, which is what a golden window judges."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import Pulse, measure_pulse
from station.analysis.pulse import FRAME_SAMPLES, skew_periods
from station.causes import Cause
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.golden import Conditions, Window
from station.runs import Document, Trace
from station.steps.base import AcStep, Bench, Finding, Findings, Samples, each_channel, values_of
from station.steps.window_criterion import WindowCriterion

_FEWEST_PERIODS = 3
# Of the swing that was applied.
_DEAD_SHARE = 0.05


class PulseStep(AcStep):
    quantities: ClassVar[Mapping[str, str]] = {
        "period_samples": "samples",
        "low_level": "LSB",
        "high_level": "LSB",
        "rise_time_s": "s",
        "fall_time_s": "s",
        "settling_time_s": "s",
        "overshoot_pct": "%",
        "duty_pct": "%",
        "repeatability_rms": "LSB",
        "spikes": "",
        "skew_s": "s",
    }
    takes_window: ClassVar[bool] = True

    frequency_hz: Positive
    amplitude_vpp: Positive
    edge_s: Positive | None = None
    samples: Samples = 1024
    frame_samples: Annotated[int, Field(ge=16, le=4096)] = FRAME_SAMPLES
    level_code: float | None = None
    """The code whose rising crossing starts a frame; by default the middle of the stimulus."""

    def stimuli(self, board: Board) -> list[Waveform]:
        period_samples = board.sample_rate_hz / self.frequency_hz
        if not 8 <= period_samples <= self.samples / _FEWEST_PERIODS:
            raise ValueError(
                f"frequency_hz: a period is {period_samples:.4g} samples. It must be at least 8, "
                f"and fit {_FEWEST_PERIODS} times into the {self.samples} samples"
            )
        if self.samples == self.frame_samples:
            raise ValueError("samples: a capture must be longer than one frame")
        centre_v = self.centre_v(board)
        return [Waveform("square", self.frequency_hz, self.amplitude_vpp, centre_v, self.edge_s)]

    def conditions(self, board: Board) -> Conditions:
        (waveform,) = self.stimuli(board)
        levels = set(self._levels(board))
        return Conditions(
            frame_samples=self.frame_samples,
            sample_rate_hz=board.sample_rate_hz,
            period_samples=board.sample_rate_hz / self.frequency_hz,
            stimulus={
                "shape": waveform.shape,
                "frequency_hz": waveform.frequency_hz,
                "amplitude_vpp": waveform.amplitude_vpp,
                "offset_v": waveform.offset_v,
                "edge_s": waveform.edge_s or 0.0,
                "board_gain": board.gain,
            },
            bits=board.bits,
            coding=board.coding,
            level=levels.pop() if len(levels) == 1 else None,
        )

    def window_criterion(self, window: Document, board: Board) -> WindowCriterion:
        golden = Window.from_text(window.text, window.name)
        golden.refuse_other(self.conditions(board), board.channels)
        return WindowCriterion(golden)

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        board = bench.fixture.board
        records = bench.acquire(self.stimuli(board)[0], self.samples, self.settle_s)
        return partial(self._analyse, records, board, bench.delays_samples)

    def _levels(self, board: Board) -> list[float]:
        """Return the code that each channel's frame is aligned on."""
        if self.level_code is not None:
            return [self.level_code] * len(board.channels)
        return [each.ideal_code(self.centre_v(board)) for each in board.ranges]

    def _analyse(self, records: Codes, board: Board, delays: Sequence[float]) -> list[Finding]:
        conditions, levels, ranges = self.conditions(board), self._levels(board), board.ranges
        pulses: dict[int, Pulse] = {}

        def measure(channel: int) -> Finding:
            pulse = pulses[channel] = measure_pulse(
                records[channel],
                board.sample_rate_hz,
                level=levels[channel],
                frame_samples=self.frame_samples,
            )
            facts = {
                "conditions": asdict(conditions),
                "noise_rms": pulse.aligned_noise_rms,
            }
            return Finding(
                values_of(pulse, self.quantities),
                warnings=pulse.warnings,
                trace=Trace("pulse", pulse.aligned, facts),
            )

        findings = each_channel(range(len(records)), measure)
        for finding, record, own in zip(findings, records, ranges, strict=True):
            if np.std(record) < _DEAD_SHARE * self.amplitude_vpp / own.lsb_v / 2:
                finding.cause = Cause("dead")
        if pulses:
            # An inverting channel rises half a period after the others, by design.
            lags = [
                delays[channel] + (pulse.period_samples / 2 if ranges[channel].inverting else 0)
                for channel, pulse in pulses.items()
            ]
            skews = skew_periods(list(pulses.values()), lags)
            for channel, skew in zip(pulses, skews, strict=True):
                findings[channel].values["skew_s"] = skew / self.frequency_hz
                if abs(skew) > 0.4:
                    findings[channel].cause = Cause("inverted", "against most channels")
        return findings
