"""The test that a simulated board is given: its stimulus, its converter and its sampling."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers import Waveform
from station.analysis import Pulse, measure_pulse
from station.analysis.pulse import require_train
from station.analysis.records import Floats
from station.config.board import Board
from station.config.model import read_document, refusal
from station.config.sequence import parse_sequence
from station.errors import InputError, suggest
from station.golden import Conditions
from station.sequencer.plugins import Plugins
from station.steps.pulse import PulseStep
from station.steps.pulse_capture import PulseCapture, comparable_capture

# The pulse step and the board that `station init` writes.
_FREQUENCY_HZ, _AMPLITUDE_VPP = 763.0, 3.0
_SAMPLE_RATE_HZ, _FULL_SCALE_VPP = 48800.0, 5.0


@dataclass(frozen=True)
class SimulatedTest:
    step: PulseStep
    board: Board

    @classmethod
    def read(
        cls, sequence_file: Path, fixture_file: Path, step_name: str | None
    ) -> "SimulatedTest":
        sequence, fixture = read_document(sequence_file), read_document(fixture_file)
        plugins = Plugins.not_run(fixture)
        tables = parse_sequence(sequence, plugins.tests)[1]
        steps = {step.name: (step, scope) for step, scope in tables if isinstance(step, PulseStep)}
        if not steps:
            raise InputError(f"{sequence_file} has no pulse step, which a window judges. Add one.")
        if step_name not in steps and (step_name or len(steps) > 1):
            raise InputError(f"Name the pulse step with --step. {suggest(step_name or '', steps)}")
        step, scope = steps[step_name or next(iter(steps))]
        board = plugins.parse_fixture(fixture).board
        try:
            board = scope.applied_to(board)
            step.stimuli(board)
        except ValueError as error:
            raise refusal(sequence, [step.name], str(error)) from None
        return cls(step, board)

    @classmethod
    def assumed(
        cls, centre_v: float = 0.0, swing_v: float | None = None, frequency_hz: float | None = None
    ) -> "SimulatedTest":
        """Return the starter's setup, changed only as far as this stimulus needs."""
        swing_v, frequency_hz = swing_v or _AMPLITUDE_VPP, frequency_hz or _FREQUENCY_HZ
        fills = 0.2 <= swing_v / _FULL_SCALE_VPP <= 0.8
        sampled = 32 <= _SAMPLE_RATE_HZ / frequency_hz <= 256
        board = Board.model_validate(
            {
                "channels": 8,
                "sample_rate_hz": _SAMPLE_RATE_HZ if sampled else 64 * frequency_hz,
                "bits": 12,
                "coding": "signed",
                "full_scale_vpp": _FULL_SCALE_VPP * (1 if fills else swing_v / _AMPLITUDE_VPP),
                "mid_scale_v": centre_v,
            }
        )
        step = PulseStep(
            test="pulse", name="pulse", frequency_hz=frequency_hz, amplitude_vpp=swing_v
        )
        return cls(step, board)

    @property
    def stimulus(self) -> Waveform:
        return self.step.stimuli(self.board)[0]

    @property
    def conditions(self) -> Conditions:
        return self.step.conditions(self.board)

    @property
    def period_samples(self) -> float:
        return self.board.sample_rate_hz / self.step.frequency_hz

    def adc_range_v(self, low_v: float, high_v: float) -> tuple[float, float]:
        """Return the converter's range, if the stimulus's two levels reach it as these.

        The fixture gives the full scale at the board's input, so the circuit's gain is applied.
        """
        stimulus, board = self.stimulus, self.board
        gain = (high_v - low_v) / stimulus.amplitude_vpp
        middle_v = (low_v + high_v) / 2 + gain * (board.mid_scale_v - stimulus.offset_v)
        reach_v = gain * board.full_scale_vpp / 2
        return middle_v - reach_v, middle_v + reach_v

    def capture(self, wave_lsb: Floats, noise_lsb: float, rng: np.random.Generator) -> Pulse:
        """Sample, round and align a wave that repeats, as the pulse step does with a board's."""
        converter, size = self.board.converter, len(wave_lsb)

        def capture(tuning: float) -> PulseCapture:
            periods = rng.random() + np.arange(self.step.samples) * tuning / self.period_samples
            record = np.interp(periods, np.arange(size) / size, wave_lsb, period=1)
            record += rng.normal(0, noise_lsb, len(record))
            pulse = measure_pulse(
                record.round().clip(converter.min_code, converter.max_code),
                level=self.conditions.level,
                frame_samples=self.step.frame_samples,
                nominal_period_samples=self.period_samples,
            )
            return PulseCapture(tuning, {0: require_train(pulse)}, {})

        return comparable_capture(capture, self.period_samples, self.step.samples).pulses[0]
