"""The code-density test: missing codes, stuck bits, monotonicity, DNL and INL."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import Histogram, UnmeasurableError, measure_histogram
from station.analysis.close_ups import CloseUp, with_close_ups
from station.analysis.histogram import CONFIDENCE, Stimulus
from station.causes import Cause
from station.config.board import Board, InputRange
from station.config.limits import ChannelLimits, Limit
from station.config.model import Positive
from station.steps.base import AcStep, Bench, Finding, Samples, values_of
from station.steps.histogram_margins import Margins, declared_thd_dbc, margin_facts
from station.steps.sweeps import CloseUps, Sweeps, close_up_ramp, sweep_frequency_hz
from station.traces import histogram_trace

# `confidence` is for one code, and a line tests this many narrow ones before it may scrap a board.
_NARROW_CODES_ON_A_LINE = 10_000
# Close-ups are the quicker way on, once chance leaves fewer of a channel's codes empty than this.
_FEW_EMPTY_CODES = 0.5
# A long run of short captures is not analysed after each one.
_SWEEP_GROWTH = 0.15


class HistogramStep(AcStep):
    quantities: ClassVar[Mapping[str, str]] = {
        "missing_codes": "",
        "codes_exercised": "",
        "stuck_bits": "",
        "dnl_min_lsb": "LSB",
        "dnl_max_lsb": "LSB",
        "inl_min_lsb": "LSB",
        "inl_max_lsb": "LSB",
        "dnl_uncertainty_lsb": "LSB",
        "inl_uncertainty_lsb": "LSB",
        "gain_error_pct": "%",
        "offset_error_lsb": "LSB",
        "reversal_lsb": "LSB",
        "best_fit_inl_min_lsb": "LSB",
        "best_fit_inl_max_lsb": "LSB",
    }

    amplitude_vpp: Positive
    stimulus: Stimulus = "sine"
    samples: Samples = 24576
    """In each capture."""
    captures: Annotated[int, Field(ge=1, le=1000)] = 5
    stop_early: bool = True
    dither_vpp: Annotated[float, Field(ge=0)] = 0.0
    confidence: Annotated[float, Field(gt=0, lt=1)] = CONFIDENCE

    def stimuli(self, board: Board) -> list[Waveform]:
        if self.dither_vpp > self.amplitude_vpp:
            raise ValueError("dither_vpp: must not be above amplitude_vpp")
        sweep = Waveform(
            "sine" if self.stimulus == "sine" else "triangle",
            sweep_frequency_hz(board, self.samples),
            self.amplitude_vpp,
            self.centre_v(board),
            dither_vpp=self.dither_vpp,
        )
        return [sweep, close_up_ramp(sweep, board, self.samples)[0]]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board = bench.fixture.board
        sweep = self.stimuli(board)[0]
        sweeps = Sweeps(bench, sweep, self.samples, self.settle_s, self.captures)
        close_ups = CloseUps(bench, sweep, self.samples, self.settle_s, self.captures)
        sweeps.take(1)
        if not self.stop_early:
            sweeps.take(sweeps.left)
        measure = partial(self._measure, board, declared_thd_dbc(bench, limits))
        while not (findings := self._conclude_or_sample(sweeps, close_ups, measure, board, limits)):
            pass
        return findings

    def doubts(self, finding: Finding, limits: Mapping[str, Limit]) -> dict[str, str]:
        """Return the verdicts that rest on an unproven code, or on counting noise."""
        return Margins(finding).doubts(limits, self.confidence)

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        return Margins(finding).uncertainties()

    def _conclude_or_sample(
        self,
        sweeps: Sweeps,
        close_ups: CloseUps,
        measure: Callable[[Codes, list[CloseUp], InputRange], Histogram],
        board: Board,
        limits: ChannelLimits,
    ) -> list[Finding] | None:
        """Return the findings, or take the further captures that they need and return None."""
        findings, to_look_at = [], None
        for channel, (name, own) in enumerate(zip(board.channels, board.ranges, strict=True)):
            codes = sweeps.of_channel(channel)
            try:
                histogram = measure(codes, close_ups.by_channel[channel], own)
            except UnmeasurableError as error:
                findings.append(Finding(problem=str(error)))
                continue
            findings.append(finding := self._finding(histogram, len(sweeps)))
            is_bad, unproven = _is_proved_bad(histogram, limits[name]), histogram.unproven_codes
            is_well_filled = np.exp(-histogram.hits_per_lsb).sum() < _FEW_EMPTY_CODES
            is_last_hope = not (sweeps.left or is_bad) and len(unproven) <= close_ups.left
            if len(unproven) and close_ups.left and (is_well_filled or is_last_hope):
                to_look_at = to_look_at or (channel, histogram)
            elif sweeps.left and not is_bad and not self._is_settled(finding, limits[name]):
                # One unsettled channel decides that the test goes on. The rest can wait.
                sweeps.take(int(_SWEEP_GROWTH * len(sweeps)) + 1)
                return None
        if to_look_at:
            close_ups.take(*to_look_at)
            return None
        return findings

    def _is_settled(self, finding: Finding, limits: Mapping[str, Limit]) -> bool:
        return Margins(finding).is_settled(limits, self.confidence)

    def _measure(
        self,
        board: Board,
        source_dbc: float | None,
        codes: Codes,
        close_ups: list[CloseUp],
        own: InputRange,
    ) -> Histogram:
        swing_v = self.amplitude_vpp / 2
        low_code, high_code = sorted(
            own.ideal_code(self.centre_v(board) + v) for v in (-swing_v, swing_v)
        )
        histogram = measure_histogram(
            codes,
            stimulus=self.stimulus,
            converter=board.converter,
            applied_codes=(low_code, high_code),
            confidence=1 - max((1 - self.confidence) / _NARROW_CODES_ON_A_LINE, 1e-15),
            usable_codes=board.code_range if board.usable_codes else None,
            source_thd_dbc=source_dbc,
        )
        return with_close_ups(histogram, close_ups)

    def _finding(self, histogram: Histogram, sweeps: int) -> Finding:
        trace = histogram_trace(histogram, self.stimulus)
        finding = Finding(
            values_of(histogram, self.quantities),
            warnings=histogram.warnings,
            trace=replace(trace, facts={**trace.facts, **margin_facts(histogram, sweeps)}),
        )
        for name, noun in (("missing_codes", "missing code"), ("stuck_bits", "stuck bit")):
            found = getattr(histogram, name)
            finding.values[name] = len(found)
            if len(found):
                finding.cause = Cause(noun, numbers=tuple(map(int, found)))
                finding.notes[name] = str(finding.cause)
        if histogram.reversal_lsb and not histogram.stuck_bits:
            finding.cause = Cause("non-monotonic")
            if histogram.crossed_bits:
                finding.cause = Cause("crossed bit", numbers=histogram.crossed_bits)
            finding.notes["reversal_lsb"] = str(finding.cause)
        return finding


def _is_proved_bad(histogram: Histogram, limits: Mapping[str, Limit]) -> bool:
    """Return whether a count is over its limit, or codes fall. More samples would mend neither."""
    if histogram.reversal_lsb:
        limit = limits.get("reversal_lsb")
        if limit and not limit.holds(histogram.reversal_lsb):
            return True
    highs = {name: limits[name].high for name in ("missing_codes", "stuck_bits") if name in limits}
    return any(
        high is not None and len(getattr(histogram, name)) > high for name, high in highs.items()
    )
