"""INL and DNL from a short capture of a sine, by the segmented model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError, measure_linearity
from station.analysis.linearity import MISFIT, MOST_SAMPLES
from station.analysis.sweeps.sine_inputs import RepeatingSineError
from station.config.board import Board, InputRange
from station.config.limits import ChannelLimits, Limit
from station.config.model import Positive
from station.steps.base import AcStep, Bench, Finding, Findings, values_of
from station.steps.close_calls import close_call
from station.steps.histogram_margins import declared_thd_dbc, depends
from station.steps.tones import coherent_hz, true_rate_hz
from station.traces import linearity_trace

_SAMPLES_PER_CODE, _FEWEST_SAMPLES, _LONGEST_CAPTURE = 4, 8192, 65536
# Slow enough for any pass band, with cycles enough to tell a wandering tone from a bend.
_PERIOD_SAMPLES, _FEWEST_CYCLES = 100, 7
# The widest gap between the samples' phases, in even gaps.
_WIDEST_GAP = 24
_LEAST_TESTED_SHARE = 0.8
_STATED_SIGMAS = 2
_TASKS = 8


def usual_samples(board: Board) -> int:
    return min(max(_SAMPLES_PER_CODE * board.converter.codes, _FEWEST_SAMPLES), _LONGEST_CAPTURE)


class LinearityStep(AcStep):
    quantities: ClassVar[Mapping[str, str]] = {
        "inl_min_lsb": "LSB",
        "inl_max_lsb": "LSB",
        "inl_min_ppm": "ppm",
        "inl_max_ppm": "ppm",
        "dnl_min_lsb": "LSB",
        "dnl_max_lsb": "LSB",
        "inl_uncertainty_lsb": "LSB",
        "dnl_uncertainty_lsb": "LSB",
    }

    amplitude_vpp: Positive
    frequency_hz: Positive | None = None
    samples: Annotated[int, Field(ge=1024, le=MOST_SAMPLES)] | None = None
    """In all, over as many captures as the board needs."""

    def longest_capture(self) -> int:
        return 0

    def stimuli(self, board: Board) -> list[Waveform]:
        samples = self._captures(board)[1]
        cycles = max(samples / _PERIOD_SAMPLES, _FEWEST_CYCLES)
        target_hz = self.frequency_hz or board.sample_rate_hz * cycles / samples
        frequency_hz = coherent_hz("frequency_hz", target_hz, board, samples)
        if frequency_hz * samples / board.sample_rate_hz < 2:
            raise ValueError("frequency_hz: a capture must hold two cycles or more. Raise it")
        return [Waveform("sine", frequency_hz, self.amplitude_vpp, self.centre_v(board))]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        board = bench.fixture.board
        count, samples = self._captures(board)
        (nominal,) = self.stimuli(board)

        def tuned() -> Waveform:
            """Return the sine that spreads the samples evenly, on the clock as it is known."""
            frequency_hz = nominal.frequency_hz * true_rate_hz(bench) / board.sample_rate_hz
            return replace(nominal, frequency_hz=round(frequency_hz, 6))

        sine = tuned()
        captures = [bench.acquire(sine, samples, self.settle_s)]
        # A clock that is off can bring the samples back to the same few voltages.
        phases = np.sort(np.arange(samples) * sine.frequency_hz / true_rate_hz(bench) % 1)
        if np.diff(phases).max() * samples >= _WIDEST_GAP:
            sine, captures = tuned(), []
        captures += [
            bench.acquire(sine, samples, self.settle_s) for _ in range(len(captures), count)
        ]
        source_dbc = declared_thd_dbc(bench, limits)
        records, channels = np.stack(captures, axis=1), range(len(board.channels))

        @cache
        def finding(channel: int) -> Finding:
            return self._analyse(records[channel], board, board.ranges[channel], source_dbc)

        def findings(among: Iterable[int] = channels) -> list[Finding]:
            return [finding(channel) for channel in among]

        # All the channels at once would outlast a capture, and hold up the next.
        for first in channels[:_TASKS]:
            bench.meanwhile(partial(findings, channels[first::_TASKS]))
        return findings

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        values, found = finding.values, {}
        facts = finding.trace.facts if finding.trace else {}
        for name in self._figures(finding):
            sigma_lsb = values[f"{name[:3]}_uncertainty_lsb"] or 0.0
            scale = facts.get("ppm_per_lsb", 0) if name.endswith("ppm") else 1
            found[name] = _STATED_SIGMAS * sigma_lsb * scale
        return found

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
            is_close = depends(limit, value - reach, value + reach)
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

    def _figures(self, finding: Finding) -> list[str]:
        made = (name for name in self.quantities if finding.values.get(name) is not None)
        return [name for name in made if "uncertainty" not in name]

    def _captures(self, board: Board) -> tuple[int, int]:
        """Return how many captures to take, and the samples of each."""
        samples = self.samples or usual_samples(board)
        count = -(-samples // min(board.max_samples or _LONGEST_CAPTURE, _LONGEST_CAPTURE))
        return count, samples // count

    def _analyse(
        self, codes: Codes, board: Board, own: InputRange, source_dbc: float | None
    ) -> Finding:
        try:
            return self._finding(codes, board, own, source_dbc)
        except RepeatingSineError as error:
            return Finding(unsettled=dict.fromkeys(self.quantities, str(error)))
        except UnmeasurableError as error:
            return Finding(problem=str(error))

    def _finding(
        self, codes: Codes, board: Board, own: InputRange, source_dbc: float | None
    ) -> Finding:
        result = measure_linearity(
            codes,
            converter=board.converter,
            usable_codes=board.code_range,
            source_thd_dbc=source_dbc,
        )
        peaks_v = self.centre_v(board) + np.array([-0.5, 0.5]) * self.amplitude_vpp
        applied_lsb = np.ptp(np.clip([own.ideal_code(v) for v in peaks_v], *board.code_range))
        caveat = ""
        if not result.fits_model:
            caveat = f"{MISFIT}. Test it with a histogram step"
        elif np.ptp(result.tested_codes) < _LEAST_TESTED_SHARE * applied_lsb:
            caveat = (
                "the sine reached only codes {} to {}. Check the channel's gain, and that it "
                "passes this step's frequency_hz"
            ).format(*result.tested_codes)
        trace = linearity_trace(result)
        facts = {**trace.facts, "caveat": caveat, "ppm_per_lsb": 1e6 / board.converter.codes}
        return Finding(
            values_of(result, self.quantities),
            problem="not resolved past 16 bits" if result.dnl_min_lsb is None else "",
            warnings=result.warnings,
            trace=replace(trace, facts=facts),
        )
