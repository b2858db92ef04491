"""The code-density test: missing codes, stuck bits, DNL and INL."""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import Histogram, UnmeasurableError, measure_histogram
from station.analysis.histogram import CONFIDENCE, Stimulus
from station.causes import Cause, listing
from station.config.board import Board, InputRange
from station.config.limits import ChannelLimits, Limit
from station.config.model import Positive
from station.steps.base import AcStep, Bench, Finding, Samples, values_of
from station.traces import histogram_trace

# A slow stimulus walks through the codes, which fills them more evenly than chance would.
_CYCLES = 2
# The spare keeps two whole cycles inside a capture when the clocks disagree.
_SPARE = 1e-3
_SETTLED_SIGMAS = 3
_EXTREMES = ("dnl_min_lsb", "dnl_max_lsb", "inl_min_lsb", "inl_max_lsb")
_EMPTY = ("dnl_min_lsb", -1)
_ONE_MORE = 1.001
# Of a million faultless 16-bit channels, not one leaves a code with this many due empty.
_BEYOND_CHANCE_HITS = 25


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
        return [
            Waveform(
                "sine" if self.stimulus == "sine" else "triangle",
                round(_CYCLES * (1 + _SPARE) * board.sample_rate_hz / self.samples, 6),
                self.amplitude_vpp,
                self.centre_v(board),
                dither_vpp=self.dither_vpp,
            )
        ]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board = bench.fixture.board
        (waveform,) = self.stimuli(board)
        captures: list[Codes] = []
        wanted = 1 if self.stop_early else self.captures
        findings: list[Finding] = []
        while len(findings) < len(board.channels):
            while len(captures) < wanted:
                captures.append(bench.acquire(waveform, self.samples, self.settle_s))
            findings = []
            for channel, name in enumerate(board.channels):
                codes = np.stack([capture[channel] for capture in captures])
                finding, growth = self._measure(codes, board, board.ranges[channel], limits[name])
                wanted = min(int(np.ceil(growth * len(captures))), self.captures)
                # One unsettled channel decides that the test goes on. The rest can wait.
                if wanted > len(captures):
                    break
                findings.append(finding)
        return findings

    def doubts(self, finding: Finding, limits: Mapping[str, Limit]) -> dict[str, str]:
        """Return the DNL and INL failures that counting noise could explain.

        Those are the ones that a converter whose true error is half of the limit could give.
        """
        reach_sigmas = -ndtri(
            (1 - self.confidence) / 2 / (finding.values.get("codes_exercised") or 1)
        )
        doubts = {}
        for name in _EXTREMES:
            value, limit = finding.values.get(name), limits.get(name)
            # A DNL of −1 is an empty code, which has a proof of its own.
            if value is None or limit is None or limit.holds(value) or (name, value) == _EMPTY:
                continue
            noise_lsb = reach_sigmas * (finding.values.get(f"{name[:3]}_uncertainty_lsb") or 0)
            bound = limit.high if value > 0 else limit.low
            if bound and abs(bound) < abs(value) < noise_lsb + abs(bound) / 2:
                doubts[name] = (
                    f"{name} is {value:.2f}, but counting noise alone reaches {noise_lsb:.2f}. "
                    "Raise this step's captures, or widen the limit"
                )
        return doubts

    def _measure(
        self, codes: Codes, board: Board, own: InputRange, limits: Mapping[str, Limit]
    ) -> tuple[Finding, float]:
        """Return a channel's finding, and by what factor its samples must grow to settle it."""
        swing_v = self.amplitude_vpp / 2
        low_code, high_code = sorted(
            own.ideal_code(self.centre_v(board) + v) for v in (-swing_v, swing_v)
        )
        try:
            histogram = measure_histogram(
                codes,
                stimulus=self.stimulus,
                converter=board.converter,
                applied_codes=(low_code, high_code),
                confidence=self.confidence,
                usable_codes=board.code_range if board.usable_codes else None,
            )
        except UnmeasurableError as error:
            return Finding(problem=str(error)), 1.0
        finding = self._finding(histogram)
        if _proven_bad(histogram, limits):
            return finding, _ONE_MORE if _could_be_chance(histogram) else 1.0
        finding.unsettled = _unsettled(histogram)
        return finding, _growth_to_settle(histogram, limits)

    def _finding(self, histogram: Histogram) -> Finding:
        finding = Finding(
            values_of(histogram, self.quantities),
            warnings=histogram.warnings,
            trace=histogram_trace(histogram, self.stimulus),
        )
        for name, noun in (("missing_codes", "missing code"), ("stuck_bits", "stuck bit")):
            found = getattr(histogram, name)
            finding.values[name] = len(found)
            if len(found):
                finding.cause = Cause(noun, numbers=tuple(map(int, found)))
                finding.notes[name] = str(finding.cause)
        return finding


def _proven_bad(histogram: Histogram, limits: Mapping[str, Limit]) -> bool:
    return any(
        name in limits and not limits[name].holds(len(getattr(histogram, name)))
        for name in ("missing_codes", "stuck_bits")
    )


def _could_be_chance(histogram: Histogram) -> bool:
    """Return whether the missing codes had so few hits due that they may be empty by chance.

    `confidence` is for one channel, and a line tests thousands. More samples never fill a code
    that is missing, so the captures that are left are used before a board is scrapped.
    """
    places = histogram.missing_codes - histogram.tested_codes[0]
    expected_hits = histogram.hits_per_lsb.take(places, mode="clip").sum()
    return not histogram.stuck_bits and bool(expected_hits < _BEYOND_CHANCE_HITS)


def _unsettled(histogram: Histogram) -> dict[str, str]:
    if not len(histogram.unproven_codes):
        return {}
    reason = (
        f"{listing('code', histogram.unproven_codes.tolist())} got no hits in {histogram.samples} "
        f"samples, and proof takes {histogram.samples_needed}. Raise this step's captures"
    )
    # An empty code reads as a DNL of −1 and lowers the count, whether it is missing or not.
    return dict.fromkeys(("missing_codes", "dnl_min_lsb", "codes_exercised"), reason)


def _growth_to_settle(histogram: Histogram, limits: Mapping[str, Limit]) -> float:
    """Return how many times the present samples it may take to be sure of the verdict."""
    growth = _ONE_MORE if len(histogram.unproven_codes) else 1.0
    for name in _EXTREMES:
        value, limit = getattr(histogram, name), limits.get(name)
        bound = limit and (limit.high if value > 0 else limit.low)
        if not bound:
            continue
        guard = _SETTLED_SIGMAS * getattr(histogram, f"{name[:3]}_uncertainty_lsb")
        if name == "dnl_min_lsb":
            # A code as narrow as the limit gets few hits, and scatters by their square root.
            guard *= max(1 + bound, 0) ** 0.5
        # Noise makes most of an extreme, so both it and the guard shrink as 1 / √samples.
        growth = max(growth, ((abs(value) + guard) / bound) ** 2)
    return growth
