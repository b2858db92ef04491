"""The front end's frequency response: flatness, corner, alias rejection and group delay."""

from dataclasses import replace
from itertools import pairwise
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError
from station.analysis.aliases import folded_hz
from station.analysis.records import Floats, decibels
from station.analysis.response import corner_frequency_hz, group_delay_change_s
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.other_reels import OtherReels
from station.quantities import (
    EXTREME_SKEW,
    KeyFigure,
    Precedence,
    Quantity,
    amplitude_db,
    amplitude_ratio,
)
from station.runs import Trace
from station.steps import shared_quantities as shared
from station.steps.base import AcStep, Bench, Finding, Samples
from station.steps.tones import amplitude_meter, capture_tones, tone_gains, true_rate_hz
from station.survey.facts import peaking
from station.survey.proposals import (
    FEWEST_TONE_SAMPLES,
    HIGHEST_TONE_SHARE,
    LEVEL_SHARE,
    Proposals,
    ProposedStep,
    SurveyedBoard,
    to_figures,
    with_shorter,
)

# The square wave for the group delay has its odd harmonics up to this one in the pass band.
_DELAY_HARMONIC = 11
_CLEAR_BINS, _FEWEST_TONES = 3, 4
# At twice its corner, a pole's gain moves by four fifths of the change of its part.
_PAST_CORNER, _POLLS = 2, 256
# Polls may miss the peaks: 64 of them read 1 dB low about once in a million captures.
_LONE_GAIN = replace(
    shared.LEVEL_DB, symptom="filter response", precedence=Precedence.FILTER, least_margin=1.0
)
_WIDEST = replace(shared.FILTER, bad_side="high", skew=EXTREME_SKEW)


class ResponseStep(AcStep):
    quantities: ClassVar = {
        "gain_db": shared.gain_db("gain_db"),
        "flatness_db": replace(
            _WIDEST,
            unit="dB",
            least_margin=0.05,
            is_specified=True,
            key_figure=KeyFigure.FILTER,
            figure="{:.2g} dB from flat",
        ),
        "corner_hz": replace(
            shared.FILTER,
            unit="Hz",
            least_margin_pct=1,
            is_specified=True,
            key_figure=KeyFigure.FILTER,
            figure="corner at {:.0f} Hz",
            reel_error=lambda reels, value: reels.time_constant * value,
        ),
        "alias_rejection_db": replace(
            _WIDEST,
            unit="dB",
            bad_side="low",
            per_decade=20,
            least_margin_pct=shared.SFDR.least_margin_pct,
            is_specified=True,
            figure="rejects aliases by {:.3g} dB",
        ),
        "group_delay_spread_s": replace(
            _WIDEST,
            unit="s",
            least_margin_pct=20,
            figure="group delay",
            precedence=Precedence.TIMING,
            reel_error=lambda reels, value: reels.delay_s + reels.time_constant * value,
        ),
    }
    needs_sample_clock = False

    frequencies_hz: Annotated[list[Positive], Field(min_length=1)]
    pass_band_hz: Positive | None = None
    stop_band_hz: Positive | None = None
    amplitude_vpp: Positive
    samples: Samples = 4096

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        """Propose it only for polled readings, which no pulse or sine step can test."""
        for channels in surveyed.by_stimulus if surveyed.is_polled else ():
            top_hz = HIGHEST_TONE_SHARE * surveyed.rate_hz
            corner_hz = max(each.corner_hz or top_hz for each in channels)
            tone_hz = surveyed.voltages.generator.nearest_hz(min(_PAST_CORNER * corner_hz, top_hz))
            table = surveyed.table(
                channels,
                name="filter",
                frequencies_hz=[to_figures(tone_hz, 2)],
                span=surveyed.voltages.inside(channels, LEVEL_SHARE / peaking(channels)),
                samples=surveyed.samples(_POLLS, tone_hz),
            )
            proposed = ProposedStep(table, "the gain past the corner")
            yield with_shorter(proposed, surveyed.samples(FEWEST_TONE_SAMPLES, tone_hz))

    def measured_quantities(self) -> dict[str, Quantity]:
        """Return them with the room for other reels, which depends on the step's frequencies."""
        if len(self.frequencies_hz) == 1:
            return {"gain_db": _LONE_GAIN}
        pass_hz, stop_hz = self.pass_band_hz or 0, self.stop_band_hz or 0

        def in_flatness_db(reels: OtherReels, value: float) -> float:
            passed_hz = (each for each in self.frequencies_hz if each <= pass_hz)
            return max(reels.filter_db(each, value) for each in passed_hz)

        def in_aliases(reels: OtherReels, value: float) -> float:
            change_db = reels.filter_db(stop_hz, -amplitude_db(value))
            return value * (amplitude_ratio(change_db) - 1)

        errors = {"flatness_db": in_flatness_db, "alias_rejection_db": in_aliases}
        return {
            name: replace(each, reel_error=errors[name]) if name in errors else each
            for name, each in super().measured_quantities().items()
        }

    def stimuli(self, board: Board) -> list[Waveform]:
        sweep_hz, bin_hz = self.frequencies_hz, board.sample_rate_hz / self.samples
        if any(lower >= upper for lower, upper in pairwise(sweep_hz)):
            raise ValueError("frequencies_hz: list them in rising order, each once")
        if 1 < len(sweep_hz) < _FEWEST_TONES:
            raise ValueError(f"frequencies_hz: list {_FEWEST_TONES} or more, or just one")
        pass_hz, stop_hz = self.pass_band_hz or 0, self.stop_band_hz or 0
        is_sweep = len(sweep_hz) > 1 or pass_hz or stop_hz
        if is_sweep and not sweep_hz[0] < pass_hz < stop_hz <= sweep_hz[-1]:
            raise ValueError(
                "pass_band_hz: it and then stop_band_hz must lie within frequencies_hz"
            )
        for frequency_hz in sweep_hz:
            alias_bins = folded_hz(frequency_hz, board.sample_rate_hz) / bin_hz
            if not _CLEAR_BINS <= alias_bins <= self.samples / 2 - _CLEAR_BINS:
                raise ValueError(
                    f"frequencies_hz: {frequency_hz:g} Hz lands on DC or on half the sample rate. "
                    f"Move it by {2 * _CLEAR_BINS * bin_hz:.3g} Hz"
                )
        centre_v, square_hz = self.centre_v(board), round(pass_hz / _DELAY_HARMONIC, 6)
        sines = [Waveform("sine", hz, self.amplitude_vpp, centre_v) for hz in sweep_hz]
        if not is_sweep:
            return sines
        # Half the amplitude leaves room for the overshoot.
        return [*sines, Waveform("square", square_hz, self.amplitude_vpp / 2, centre_v)]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board = bench.fixture.board
        stimuli = self.stimuli(board)
        sweep_hz, amplitudes = [], []
        for wanted in stimuli[: len(self.frequencies_hz)]:
            in_band = wanted.frequency_hz <= (self.pass_band_hz or 0)
            sine, records = capture_tones(
                bench, wanted, self.samples, self.settle_s, expect_signal=in_band
            )
            sweep_hz.append(sine.frequency_hz)
            amplitudes.append(amplitude_meter(bench, sweep_hz[-1])(records))
        gains_db = decibels(tone_gains(np.array(amplitudes), board, self.amplitude_vpp) ** 2)
        if not (self.pass_band_hz and self.stop_band_hz):
            return [Finding({"gain_db": each}) for each in gains_db[0]]
        bands_hz = self.pass_band_hz, self.stop_band_hz
        findings = [self._finding(sweep_hz, *bands_hz, channel_db) for channel_db in gains_db.T]
        if bench.fixture.has_sample_clock:
            squares = bench.acquire(stimuli[-1], self.samples, self.settle_s)
            for finding, record in zip(findings, squares, strict=True):
                _add_group_delay(finding, record, true_rate_hz(bench), self.pass_band_hz)
        else:
            for finding in findings:
                finding.unsettled["group_delay_spread_s"] = "polled readings show no group delay"
        return findings

    def _finding(
        self, applied_hz: list[float], pass_hz: float, stop_hz: float, gains_db: Floats
    ) -> Finding:
        sweep_hz = np.array(self.frequencies_hz)
        finding = Finding(
            {
                "gain_db": gains_db[0],
                "flatness_db": np.ptp(gains_db[sweep_hz <= pass_hz]),
                "alias_rejection_db": gains_db[0] - gains_db[sweep_hz >= stop_hz].max(),
            },
            trace=Trace("response", gains_db, {"frequencies_hz": applied_hz}),
        )
        try:
            rising_hz, places = np.unique(applied_hz, return_index=True)
            finding.values["corner_hz"] = corner_frequency_hz(rising_hz, gains_db[places])
        except UnmeasurableError as error:
            finding.problem = str(error)
        return finding


def _add_group_delay(finding: Finding, square: Codes, rate_hz: float, pass_hz: float) -> None:
    try:
        _, delays_s = group_delay_change_s(square, rate_hz, pass_hz)
        finding.values["group_delay_spread_s"] = np.ptp(delays_s)
    except UnmeasurableError as error:
        finding.problem = str(error)
