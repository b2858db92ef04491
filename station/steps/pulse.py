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
from station.config.fixture import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.golden import Conditions
from station.runs import Trace
from station.steps.base import AcStep, Bench, Finding, Findings, Samples, each_channel, values_of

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
            },
            bits=board.bits,
            coding=board.coding,
            level=board.ideal_code(waveform.offset_v)
            if self.level_code is None
            else self.level_code,
        )

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        board = bench.fixture.board
        records = bench.acquire(self.stimuli(board)[0], self.samples, self.settle_s)
        return partial(self._analyse, records, board, bench.delays_samples)

    def _analyse(self, records: Codes, board: Board, delays: Sequence[float]) -> list[Finding]:
        conditions = self.conditions(board)
        pulses: dict[int, Pulse] = {}

        def measure(channel: int) -> Finding:
            pulse = pulses[channel] = measure_pulse(
                records[channel],
                board.sample_rate_hz,
                level=conditions.level,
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
        for finding, record in zip(findings, records, strict=True):
            if np.std(record) < _DEAD_SHARE * self.amplitude_vpp / board.lsb_v / 2:
                finding.cause = "dead"
        if pulses:
            skews = skew_periods(list(pulses.values()), [delays[channel] for channel in pulses])
            for channel, skew in zip(pulses, skews, strict=True):
                findings[channel].values["skew_s"] = skew / self.frequency_hz
                if abs(skew) > 0.4:
                    findings[channel].cause = "inverted (against most channels)"
        return findings
