"""The response to a square wave, which is what a golden window judges."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Annotated

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError, measure_pulse
from station.analysis.aliases import CLOCK_TOLERANCE
from station.analysis.pulse import (
    FRAME_SAMPLES,
    SETTLE_PCT,
    WIDEST_SETTLE_PCT,
    require_train,
    skew_periods,
)
from station.causes import DEAD, DEAD_GAIN, Cause
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.doubts import message_of, without
from station.golden import Conditions, Window
from station.runs import Document, Trace
from station.steps import pulse_quantities
from station.steps.base import AcStep, Bench, Finding, Findings, PureCall, Samples, values_of
from station.steps.polarity import blame_inversion, probe_polarity
from station.steps.pulse_capture import (
    MAX_RETUNING,
    PulseCapture,
    comparable_capture,
    needs_no_other_capture,
)
from station.steps.pulse_choice import pulse_proposals
from station.steps.pulse_traits import pulse_traits
from station.steps.traits import StoredChannel, Traits
from station.steps.window_criterion import STAGE_MEASUREMENTS, WindowCriterion
from station.survey.proposals import Proposals, SurveyedBoard

_FEWEST_PERIODS = 3
_POWERS_OF_TIME = {"rise_time_s": 1, "fall_time_s": 1, "settling_time_s": 1, "slew_rate_per_s": -1}


class PulseStep(AcStep):
    quantities = pulse_quantities.QUANTITIES
    also_catches = ("filter response",)
    takes_window = True
    window_measurements = STAGE_MEASUREMENTS

    frequency_hz: Positive
    amplitude_vpp: Positive
    edge_s: Positive | None = None
    samples: Samples = 1024
    frame_samples: Annotated[int, Field(ge=16, le=4096)] = FRAME_SAMPLES
    level_code: float | None = None
    """The code whose rising crossing starts a frame; by default the middle of the stimulus."""
    settle_pct: Annotated[float, Field(gt=0, le=WIDEST_SETTLE_PCT)] = SETTLE_PCT

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        return pulse_proposals(surveyed)

    def stimuli(self, board: Board) -> list[Waveform]:
        period_samples = board.sample_rate_hz / self.frequency_hz
        if not 8 <= period_samples <= self.samples / _FEWEST_PERIODS:
            raise ValueError(
                f"frequency_hz: a period is {period_samples:.4g} samples. It must be at least 8, "
                f"and fit {_FEWEST_PERIODS} times into the {self.samples} samples"
            )
        if self.samples == self.frame_samples:
            raise ValueError("samples: a capture must be longer than one frame")
        # The polarity probe's DC levels are the square wave's own, and it can do without them.
        return [self._square(board, 1 + change) for change in (0, -MAX_RETUNING, MAX_RETUNING)]

    def conditions(self, board: Board) -> Conditions:
        waveform = self._square(board)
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
        return WindowCriterion(golden, self.frequency_hz)

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        board = bench.fixture.board
        period_samples, delays = board.sample_rate_hz / self.frequency_hz, bench.delays_samples
        records = bench.acquire(self._square(board), self.samples, self.settle_s)
        polarities = np.array([[each.polarity] for each in board.ranges])
        if needs_no_other_capture(records * polarities, period_samples):
            return PureCall(self._plain_findings, records, board, delays, limits)

        def capture(tuning: float) -> PulseCapture:
            square = self._square(board, tuning)
            return self._measure(bench.acquire(square, self.samples, self.settle_s), board, tuning)

        def polarity(samples: int) -> list[int]:
            if not all(map(bench.can_make, levels := self._dc_levels(board))):
                return [0] * len(records)
            return probe_polarity(bench, levels, samples, self.settle_s)

        first = self._measure(records, board, 1.0)
        found = comparable_capture(capture, period_samples, self.samples, first)
        return self._findings(records, board, delays, limits, found, polarity)

    def identifying_traits(self, channel: StoredChannel) -> Traits:
        centre_v, is_square = self.centre_v(channel.board), not self.edge_s
        return pulse_traits(
            channel, self.samples, centre_v, self.amplitude_vpp, is_square=is_square
        )

    def _plain_findings(
        self, records: Codes, board: Board, delays: Sequence[float], limits: ChannelLimits
    ) -> list[Finding]:
        found = self._measure(records, board, 1.0)
        return self._findings(records, board, delays, limits, found, lambda _: [0] * len(records))

    def _findings(
        self,
        records: Codes,
        board: Board,
        delays: Sequence[float],
        limits: ChannelLimits,
        found: PulseCapture,
        polarity: Callable[[int], list[int]],
    ) -> list[Finding]:
        findings = [self._finding(found, channel, board) for channel in range(len(board.channels))]
        for finding, record, own in zip(findings, records, board.ranges, strict=True):
            if record.std() < DEAD_GAIN * self.amplitude_vpp / own.lsb_v / 2:
                finding.cause = DEAD
        if found.pulses:
            self._compare_channels(board, delays, polarity, found, findings, limits)
        return findings

    def _square(self, board: Board, tuning: float = 1.0) -> Waveform:
        frequency_hz = self.frequency_hz * tuning
        return Waveform(
            "square", frequency_hz, self.amplitude_vpp, self.centre_v(board), self.edge_s
        )

    def _dc_levels(self, board: Board) -> list[Waveform]:
        return [Waveform("dc", offset_v=level_v) for level_v in self._square(board).extremes_v]

    def _levels(self, board: Board) -> list[float]:
        """Return the code that each channel's frame is aligned on."""
        if self.level_code is not None:
            return [self.level_code] * len(board.channels)
        return [each.ideal_code(self.centre_v(board)) for each in board.ranges]

    def _measure(self, records: Codes, board: Board, tuning: float) -> PulseCapture:
        found = PulseCapture(tuning, {}, {})
        for channel, (record, level) in enumerate(zip(records, self._levels(board), strict=True)):
            try:
                pulse = measure_pulse(
                    record,
                    board.sample_rate_hz,
                    level=level,
                    frame_samples=self.frame_samples,
                    nominal_period_samples=board.sample_rate_hz / self.frequency_hz,
                    settle_pct=self.settle_pct,
                )
                found.pulses[channel] = require_train(pulse)
            except UnmeasurableError as error:
                found.problems[channel] = message_of(error)
        return found

    def _finding(self, found: PulseCapture, channel: int, board: Board) -> Finding:
        if channel in found.problems:
            return Finding(problem=found.problems[channel])
        pulse = found.pulses[channel]
        values = values_of(pulse, self.quantities)
        values["period_samples"] = pulse.period_samples * found.tuning
        # The generator keeps true time. A period that no clock explains is another fault.
        clock = found.period_samples * found.tuning * self.frequency_hz / board.sample_rate_hz
        if abs(clock - 1) <= CLOCK_TOLERANCE:
            for name, power in _POWERS_OF_TIME.items():
                if (value := values[name]) is not None:
                    values[name] = value / clock**power
        is_withheld = None in values.values()
        facts = {
            "conditions": asdict(self.conditions(board)),
            "noise_rms": pulse.aligned_noise_rms,
            "sampling": asdict(pulse.sampling),
            "tuning": found.tuning,
        }
        return Finding(
            values,
            problem=f"withheld: {', '.join(pulse.flags) or 'too noisy'}" if is_withheld else "",
            warnings=without(pulse.warnings, "resolved-edge"),
            trace=Trace("pulse", pulse.aligned, facts),
        )

    def _compare_channels(
        self,
        board: Board,
        delays: Sequence[float],
        polarity: Callable[[int], list[int]],
        found: PulseCapture,
        findings: list[Finding],
        limits: ChannelLimits,
    ) -> None:
        """Add each channel's skew, and blame the channels that are the wrong way up."""
        channels = list(found.pulses)
        # An inverting channel rises half a period after the others, by design.
        lags = [
            delays[each] + (found.period_samples / 2 if board.ranges[each].inverting else 0)
            for each in channels
        ]
        skews = skew_periods(list(found.pulses.values()), lags)
        opposite = np.abs(skews) > pulse_quantities.OPPOSITE_PERIODS
        causes: list[Cause | None] = [None] * len(channels)
        if opposite.any():
            samples = min(max(round(2 * found.period_samples), 256), self.samples)
            skews, causes = blame_inversion(skews, opposite, np.array(polarity(samples))[channels])
        for channel, skew, cause in zip(channels, skews, causes, strict=True):
            finding = findings[channel]
            finding.values["skew_s"] = skew / (self.frequency_hz * found.tuning)
            # A dead channel can pick up its neighbour either way up.
            if cause and not finding.cause:
                finding.cause = cause
                if "skew_s" not in limits[board.channels[channel]]:
                    finding.warnings += (f"{cause}. Give skew_s a limit, so that this fails",)
