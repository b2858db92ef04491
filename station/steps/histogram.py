"""The code-density test: missing codes, stuck bits, monotonicity, DNL and INL."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from station.analysis import Histogram, UnmeasurableError, measure_histogram
from station.analysis.close_ups import with_close_ups
from station.analysis.histogram import CONFIDENCE, Stimulus
from station.analysis.sweeps.tally import Tally
from station.causes import Cause
from station.config.board import Board, InputRange
from station.config.limits import ChannelLimits, Limit
from station.config.model import Positive
from station.doubts import message_of, without
from station.quantities import EXTREME_SKEW, KeyFigure, Precedence, Quantity
from station.runs import GLITCHES
from station.steps import shared_quantities as shared
from station.steps.base import STATED_SIGMAS, AcStep, Bench, Finding, Samples, values_of
from station.steps.histogram_margins import SETTLED_SIGMAS, Margins, margin_facts
from station.steps.linearity_choice import MOST_CAPTURES, proposals_for
from station.steps.sweeps import CloseUps, Sweeps, close_up_ramps, sweep_frequency_hz
from station.survey.proposals import Proposals, SurveyedBoard
from station.traces import histogram_trace

# `confidence` is to hold over this many narrow codes, as a production line meets in many boards.
_NARROW_CODES_ON_A_LINE = 10_000
# Close-ups are the quicker way on, once chance leaves fewer of a channel's codes empty than this.
_FEW_EMPTY_CODES = 0.5
# A long run of short captures is not analysed after each one.
_SWEEP_GROWTH = 0.15

MISSING_CODES = Quantity(defect="missing codes", key_figure=KeyFigure.MISSING_CODES)
_SAME_CURVE = "{} judges the same curve"


class HistogramStep(AcStep):
    quantities: ClassVar = {
        "missing_codes": MISSING_CODES,
        "codes_exercised": Quantity(
            bad_side="low",
            skew=EXTREME_SKEW,
            resolution=1,
            symptom="does not reach every code",
            figure="",
            precedence=Precedence.CODES,
            level_error=lambda source, _value: 2 * source.peak_error_lsb,
            unlimited_because="it depends on the generator's level, and missing_codes is limited",
        ),
        "stuck_bits": Quantity(defect="stuck bits"),
        # An empty code reads −1, and nothing reads lower.
        "dnl_min_lsb": replace(shared.DNL_MIN, lowest_limit=-0.99),
        "dnl_max_lsb": shared.DNL_MAX,
        "inl_min_lsb": shared.INL_MIN,
        "inl_max_lsb": shared.INL_MAX,
        "dnl_uncertainty_lsb": shared.CODE_UNCERTAINTY,
        "inl_uncertainty_lsb": shared.CODE_UNCERTAINTY,
        "gain_error_pct": shared.GAIN_ERROR,
        "offset_error_lsb": shared.OFFSET,
        "reversal_lsb": Quantity("LSB", defect="codes that fall as the input rises"),
        "best_fit_inl_min_lsb": replace(
            shared.INL_MIN, key_figure=None, unlimited_because=_SAME_CURVE.format("inl_min_lsb")
        ),
        "best_fit_inl_max_lsb": replace(
            shared.INL_MAX, key_figure=None, unlimited_because=_SAME_CURVE.format("inl_max_lsb")
        ),
    }

    amplitude_vpp: Positive
    stimulus: Stimulus = "sine"
    samples: Samples = 24576
    """In each capture."""
    captures: Annotated[int, Field(ge=1, le=MOST_CAPTURES)] = 5
    stop_early: bool = True
    dither_vpp: Annotated[float, Field(ge=0)] = 0.0
    confidence: Annotated[float, Field(gt=0, lt=1)] = CONFIDENCE

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        return proposals_for("histogram", surveyed)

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
        if all(each.ac_coupled for each in board.ranges):
            # No offset can aim a ramp through the coupling, so the generator need not make one.
            return [sweep]
        return [sweep, *close_up_ramps(sweep, board, self.samples).values()]

    def incidental_keys(self) -> Collection[str]:
        return ("confidence",)

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        sweep = self.stimuli(bench.fixture.board)[0]
        sweeps = Sweeps(bench, sweep, self.samples, self.settle_s, self.captures)
        close_ups = CloseUps(bench, sweep, self.samples, self.settle_s, self.captures)
        sweeps.take(1)
        if not self.stop_early:
            sweeps.take(sweeps.left)
        while not (findings := self._conclude(bench, sweeps, close_ups, limits)):
            sweeps.take(int(_SWEEP_GROWTH * len(sweeps)) + 1)
        return findings

    def doubts(self, finding: Finding, limits: Mapping[str, Limit]) -> dict[str, str]:
        """Return the verdicts that rest on an unproven code, or on counting noise."""
        return Margins(finding).doubts(limits, self.confidence)

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        return Margins(finding).uncertainties()

    def _conclude(
        self, bench: Bench, sweeps: Sweeps, close_ups: CloseUps, limits: ChannelLimits
    ) -> list[Finding] | None:
        """Return the findings, after any close-ups that they need, or None for more sweeps."""
        board, source_dbc = bench.fixture.board, self.source_thd_dbc(bench.fixture, limits)
        findings = [Finding() for _ in board.channels]
        swept: dict[int, Histogram] = {}
        pending = list(range(len(findings)))
        while True:
            open_codes: dict[int, int] = {}
            for channel in pending:
                own_limits = limits[board.channels[channel]]
                try:
                    if channel not in swept:
                        tally, own = sweeps.tally(channel), board.ranges[channel]
                        swept[channel] = self._measure(tally, board, own, source_dbc)
                except UnmeasurableError as error:
                    findings[channel] = Finding(problem=message_of(error))
                    continue
                histogram = with_close_ups(swept[channel], close_ups.by_channel[channel])
                findings[channel] = finding = self._finding(histogram, len(sweeps))
                if own_limits.keys() - {GLITCHES} == {"stuck_bits"}:
                    # A bit is proved long before each code is.
                    finding.warnings = without(finding.warnings, "few-samples")
                code = self._open_code(histogram, finding, own_limits, sweeps.left, close_ups.left)
                if code is not None:
                    open_codes[channel] = code
                elif sweeps.left and not self._is_decided(histogram, finding, own_limits):
                    # One unsettled channel decides that the test goes on. The rest can wait.
                    return None
            if not (pending := list(open_codes)):
                return findings
            close_ups.take(pending[0], open_codes[pending[0]], swept[pending[0]])

    def _open_code(
        self,
        histogram: Histogram,
        finding: Finding,
        limits: Mapping[str, Limit],
        sweeps_left: int,
        close_ups_left: int,
    ) -> int | None:
        """Return the code that most needs a close-up, if close-ups can settle this channel."""
        if not close_ups_left:
            return None
        first, unproven = histogram.tested_codes[0], histogram.unproven_codes
        is_bad = _is_proved_bad(histogram, limits)
        is_well_filled = np.exp(-histogram.hits_per_lsb).sum() < _FEW_EMPTY_CODES
        if len(unproven):
            if is_well_filled or not (sweeps_left or is_bad or len(unproven) > close_ups_left):
                # The one that has been due the most hits is the nearest to being proved.
                return int(unproven[histogram.hits_per_lsb[unproven - first].argmax()])
            return None
        limit, margins = limits.get("dnl_max_lsb"), Margins(finding)
        if is_bad or (sweeps_left and not is_well_filled) or not limit or limit.high is None:
            return None
        # In place of another sweep, a close-up must settle as much as that would.
        sigmas, most = (SETTLED_SIGMAS, 1) if sweeps_left else (STATED_SIGMAS, close_ups_left)
        if not margins.is_open("dnl_max_lsb", limit, self.confidence, sigmas):
            return None
        near_lsb = limit.high - margins.uncertainties()["dnl_max_lsb"]
        if np.count_nonzero(histogram.dnl_lsb > near_lsb) > most:
            return None
        return first + int(histogram.dnl_lsb.argmax())

    def _is_decided(
        self, histogram: Histogram, finding: Finding, limits: Mapping[str, Limit]
    ) -> bool:
        is_bad = _is_proved_bad(histogram, limits)
        return is_bad or Margins(finding).is_settled(limits, self.confidence)

    def _measure(
        self, tally: Tally, board: Board, own: InputRange, source_dbc: float | None
    ) -> Histogram:
        swing_v = self.amplitude_vpp / 2
        low_code, high_code = sorted(
            own.ideal_code(self.centre_v(board) + v) for v in (-swing_v, swing_v)
        )
        return measure_histogram(
            tally,
            stimulus=self.stimulus,
            converter=board.converter,
            applied_codes=(low_code, high_code),
            confidence=1 - max((1 - self.confidence) / _NARROW_CODES_ON_A_LINE, 1e-15),
            usable_codes=board.code_range if board.usable_codes else None,
            source_thd_dbc=source_dbc,
        )

    def _finding(self, histogram: Histogram, sweeps: int) -> Finding:
        finding = Finding(
            values_of(histogram, self.quantities),
            warnings=histogram.warnings,
            trace=histogram_trace(histogram, self.stimulus),
        )
        finding.add_facts(**margin_facts(histogram, sweeps))
        finding.add_faulty("missing_codes", "missing code", histogram.missing_codes)
        finding.add_faulty("stuck_bits", "stuck bit", histogram.stuck_bits)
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
