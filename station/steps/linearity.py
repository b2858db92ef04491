"""INL and DNL from a short capture of a sine, by the segmented model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.linearity import MOST_SAMPLES, Linearity, linearity_of, sine_inputs
from station.analysis.sweeps.sine_inputs import RepeatingSineError
from station.config.board import Board, InputRange
from station.config.limits import ChannelLimits, Limit
from station.config.model import Positive
from station.quantities import Quantity, amplitude_db
from station.steps import shared_quantities as shared
from station.steps.base import (
    STATED_SIGMAS,
    Bench,
    Finding,
    Findings,
    PureCall,
    close_call,
    each_channel,
    values_of,
)
from station.steps.linearity_choice import proposals_for, usual_model_samples
from station.steps.subtraction import DividedCaptures, DividerError, SubtractingStep
from station.steps.tones import coherent_hz, true_rate_hz
from station.survey.proposals import FEWEST_CYCLES, Proposals, SurveyedBoard
from station.traces import linearity_trace

_LONGEST_PART = 65536
# Slow enough for any pass band. A capture still needs a few cycles, to tell drift from a bend.
_PERIOD_SAMPLES = 100
# The widest gap between the samples' phases, in even gaps. Wider ones can hide the codes beside a
# wide one, and about one clock in 17 leaves them.
_WIDEST_GAP = 12
# A judgement of what is even enough. Sites that keep the same sine can sample it at once.
_EVEN_GAP = 3
_LEAST_TESTED_SHARE = 0.8


def _modelled(quantity: Quantity) -> Quantity:
    """Keep a learned limit two uncertainties from zero, or `doubts` could not settle it."""
    return replace(quantity, least_limit_uncertainties=2)


def _in_ppm(quantity: Quantity, name_in_lsb: str) -> Quantity:
    return replace(
        _modelled(quantity),
        unit="ppm",
        figure="INL {:+.3g} ppm",
        key_figure=None,
        distortion_error=lambda source, _values: 1e6 * shared.inl_error_lsb(source) / source.codes,
        unlimited_because=f"{name_in_lsb} is the same figure",
    )


class LinearityStep(SubtractingStep):
    quantities: ClassVar = {
        "inl_min_lsb": _modelled(shared.INL_MIN),
        "inl_max_lsb": _modelled(shared.INL_MAX),
        "inl_min_ppm": _in_ppm(shared.INL_MIN, "inl_min_lsb"),
        "inl_max_ppm": _in_ppm(shared.INL_MAX, "inl_max_lsb"),
        "dnl_min_lsb": _modelled(shared.DNL_MIN),
        "dnl_max_lsb": _modelled(shared.DNL_MAX),
        "inl_uncertainty_lsb": shared.CODE_UNCERTAINTY,
        "dnl_uncertainty_lsb": shared.CODE_UNCERTAINTY,
    }

    amplitude_vpp: Positive
    frequency_hz: Positive | None = None
    samples: Annotated[int, Field(ge=1024, le=MOST_SAMPLES)] | None = None
    """In all, over as many captures as the board needs."""

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        return proposals_for("model", surveyed)

    def longest_capture(self) -> int:
        return 0

    def expected_s(self, board: Board) -> float:
        sampled_s = math.prod(self._captures(board)) / board.sample_rate_hz
        return super().expected_s(board) + sampled_s * self.time_factor

    def stimuli(self, board: Board) -> list[Waveform]:
        samples = self._captures(board)[1]
        cycles = max(samples / _PERIOD_SAMPLES, FEWEST_CYCLES)
        target_hz = self.frequency_hz or board.sample_rate_hz * cycles / samples
        frequency_hz = coherent_hz("frequency_hz", target_hz, board, samples)
        if frequency_hz * samples / board.sample_rate_hz < 2:
            raise ValueError("frequency_hz: a capture must hold two cycles or more. Raise it")
        sine = Waveform("sine", frequency_hz, self.amplitude_vpp, self.centre_v(board))
        return [self.checked(sine, board)]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        board = bench.fixture.board
        count, samples = self._captures(board)
        (nominal,) = self.stimuli(board)

        def widest_gap(sine: Waveform) -> float:
            phases = np.sort(np.arange(samples) * sine.frequency_hz / true_rate_hz(bench) % 1)
            return float(np.diff(phases).max() * samples)

        def tuned() -> Waveform:
            """Return a sine that spreads the samples evenly, on the clock as it is known."""
            if widest_gap(nominal) < _EVEN_GAP:
                return nominal
            frequency_hz = nominal.frequency_hz * true_rate_hz(bench) / board.sample_rate_hz
            return replace(nominal, frequency_hz=round(frequency_hz, 6))

        sine = tuned()
        captures = [bench.acquire(sine, samples, self.settle_s)]
        # A clock that is off can bring the samples back to the same few voltages.
        if widest_gap(sine) >= _WIDEST_GAP:
            sine, captures = tuned(), []
        captures += [
            bench.acquire(sine, samples, self.settle_s) for _ in range(len(captures), count)
        ]
        records = np.stack(captures, axis=1)
        divided = self.capture_divided(bench, sine, records) if self.subtract_generator else None
        source_dbc = self.source_thd_dbc(bench.fixture, limits)
        measure = partial(self._measure, records, divided, board, source_dbc)
        return PureCall(each_channel, range(len(records)), measure)

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        values = {name: value or 0.0 for name, value in finding.values.items()}
        inl_lsb, dnl_lsb = (values.get(f"{each}_uncertainty_lsb", 0.0) for each in ("inl", "dnl"))
        span_lsb, span_ppm = (
            values.get(f"inl_max_{unit}", 0.0) - values.get(f"inl_min_{unit}", 0.0)
            for unit in ("lsb", "ppm")
        )
        sigmas = {
            **dict.fromkeys(("inl_min_lsb", "inl_max_lsb"), inl_lsb),
            **dict.fromkeys(("inl_min_ppm", "inl_max_ppm"), inl_lsb * span_ppm / (span_lsb or 1)),
            **dict.fromkeys(("dnl_min_lsb", "dnl_max_lsb"), dnl_lsb),
        }
        made = (name for name in sigmas if finding.values.get(name) is not None)
        return {name: STATED_SIGMAS * sigmas[name] for name in made}

    def doubts(self, finding: Finding, limits: Mapping[str, Limit]) -> dict[str, str]:
        """Return the verdicts that the model cannot prove, or that noise could have given."""
        if not finding.trace:
            return {}
        doubts = {
            name: "past 16 bits the model gives no DNL. Remove this limit"
            for name in self.quantities
            if name in limits and finding.values.get(name) is None
        }
        caveat = finding.trace.facts["caveat"]
        for name, reach in self.uncertainties(finding).items():
            if not (limit := limits.get(name)):
                continue
            value = finding.values[name] or 0.0
            is_close = limit.splits(value - reach, value + reach)
            room = min(abs(each) for each in (limit.low, limit.high) if each is not None)
            if caveat and (is_close or limit.holds(value)):
                doubts[name] = caveat
            elif is_close and reach > room / 2:
                doubts[name] = close_call(
                    name,
                    f"{value:.2f}",
                    f"give or take {reach:.2f}. Raise this step's samples, or widen the limit",
                )
        return doubts

    def _captures(self, board: Board) -> tuple[int, int]:
        """Return how many captures to take, and the samples of each."""
        samples = self.samples or usual_model_samples(board)
        count = -(-samples // min(board.max_samples or _LONGEST_PART, _LONGEST_PART))
        return count, samples // count

    def _measure(
        self,
        records: Codes,
        divided: DividedCaptures | None,
        board: Board,
        source_dbc: float | None,
        channel: int,
    ) -> Finding:
        try:
            if divided:
                inputs, source = divided.separate(channel)
            else:
                inputs = sine_inputs(records[channel], board.converter, board.code_range)
                source = None
            result = linearity_of(inputs, board.converter, source_dbc, source)
        except (RepeatingSineError, DividerError) as error:
            return Finding(unsettled=dict.fromkeys(self.measured_quantities(), str(error)))
        found = self._finding(result, board, board.ranges[channel])
        if source:
            found.values["generator_thd_dbc"] = amplitude_db(source.thd())
        return found

    def _finding(self, result: Linearity, board: Board, own: InputRange) -> Finding:
        peaks_v = self.centre_v(board) + np.array([-0.5, 0.5]) * self.amplitude_vpp
        applied_lsb = np.ptp(np.clip([own.ideal_code(v) for v in peaks_v], *board.code_range))
        caveat = ""
        if not result.fits_model:
            caveat = "the converter does not fit the model. Test it with a histogram step"
        elif np.ptp(result.tested_codes) < _LEAST_TESTED_SHARE * applied_lsb:
            caveat = (
                "the sine reached only codes {} to {}. Check the channel's gain, and that it "
                "passes this step's frequency_hz"
            ).format(*result.tested_codes)
        finding = Finding(
            values_of(result, self.quantities),
            problem="not resolved past 16 bits" if result.dnl_min_lsb is None else "",
            warnings=result.warnings,
            trace=linearity_trace(result),
        )
        finding.add_facts(caveat=caveat)
        return finding
