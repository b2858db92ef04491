"""The noise at one steady level, with hum, drift and jumps measured apart from it."""

from dataclasses import replace
from time import perf_counter
from typing import Annotated, ClassVar

from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.noise import measure_noise
from station.causes import DEAD, SATURATED, Cause
from station.config.board import Board, InputRange
from station.config.limits import ChannelLimits
from station.doubts import Doubt
from station.quantities import CHANNEL_UNIT, EXTREME_SKEW, KeyFigure, Precedence, Quantity
from station.runs import GLITCHES
from station.steps import shared_quantities as shared
from station.steps.base import LONGEST_CAPTURE, STATED_SIGMAS, Bench, Finding, Findings, Step
from station.steps.levels import is_saturated, level_v
from station.steps.tones import true_rate_hz
from station.survey.proposals import LeftOut, Proposals, ProposedStep, SurveyedBoard, with_shorter
from station.traces import noise_trace

# No converter with more bits than this is quiet enough to stay on one code.
_MOST_STEADY_BITS = 18
# A learned capture lasts this long, but has samples enough to know the noise within 6 %.
_LEARNED_S, _USUAL_SAMPLES, _MOST_LEARNED = 2.0, 128, 4096
# With fewer, jumps and a board's warming up are lost in the noise. Polls cost the link more.
_FEWEST_LEARNED, _FEWEST_POLLS = 64, 32
# Hum shows from two cycles of the mains.
_HUM_S = 0.05

_NOISE = replace(
    shared.NOISE,
    unit=CHANNEL_UNIT,
    precedence=Precedence.IDLE_NOISE,
    least_margin_on=lambda own: shared.NOISE_RMS.least_margin * own.lsb,
)
_BITS = replace(
    shared.NOISE,
    unit="bits",
    bad_side="low",
    per_decade=20 / shared.DB_PER_BIT,
    precedence=Precedence.IDLE_NOISE,
    unlimited_because="it follows from noise_rms",
)


class NoiseStep(Step):
    quantities: ClassVar = {
        "noise_rms": replace(
            _NOISE,
            key_figure=KeyFigure.IDLE_NOISE,
            oddity=lambda source, values: shared.noise_oddity(
                source, values["noise_rms"] / source.input.lsb
            ),
        ),
        "noise_pp": replace(_NOISE, skew=EXTREME_SKEW, least_margin_on=lambda own: 2 * own.lsb),
        # Much of it is picked up by the fixture's own cables.
        "hum_rms": replace(_NOISE, least_margin_pct=100, symptom="hum", precedence=Precedence.HUM),
        "drift_per_s": replace(
            shared.NORMAL,
            unit=f"{CHANNEL_UNIT}/s",
            least_margin_pct=100,
            least_margin_on=lambda own: own.lsb,
            shows_drift=True,
            symptom="drifting",
            precedence=Precedence.WARM_UP,
        ),
        "jumps": Quantity(
            defect="popcorn noise",
            is_count=True,
            symptom="popcorn noise",
            figure="jumps: {:.0f}",
            precedence=Precedence.SPIKES,
        ),
        "effective_bits": replace(_BITS, figure="{:.1f} effective bits", key_figure=KeyFigure.ENOB),
        "noise_free_bits": replace(_BITS, figure="{:.1f} noise-free bits"),
    }

    samples: Annotated[int, Field(ge=16, le=LONGEST_CAPTURE)] = 256
    level: float | None = None
    """In the channel's unit. By default, each channel is measured at its own mid-scale."""

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        samples = surveyed.samples_within(_LEARNED_S, _USUAL_SAMPLES, _MOST_LEARNED)
        judged = ["noise_rms", "noise_pp", "jumps"]
        # Over a few polls a drift is only noise, whose size goes with the computer's pace.
        judged += [] if surveyed.is_polled else ["drift_per_s"]
        fewest = _FEWEST_POLLS if surveyed.is_polled else _FEWEST_LEARNED
        if not surveyed.is_polled and samples > (hum_samples := int(_HUM_S * surveyed.rate_hz) + 1):
            judged, fewest = [*judged, "hum_rms"], max(fewest, hum_samples)
        for channels in surveyed.level_groups:
            table = surveyed.table(channels, samples=samples)
            # A short would put a range that starts at zero on its limit.
            if not surveyed.mid_scale_v(channels):
                if surveyed.has_mode("shorted"):
                    table["mode"] = "shorted"
                else:
                    why = "add a relay that shorts the inputs, as the fixture's mode 'shorted'"
                    yield LeftOut("noise without the generator's", why)
            notes = {"mode": "keeps the generator's noise out"}
            purpose = "noise and jumps" if surveyed.is_polled else "noise, drift and jumps"
            proposed = ProposedStep(table, purpose, tuple(judged), notes)
            yield with_shorter(proposed, fewest)

    def stimuli(self, board: Board) -> list[Waveform]:
        return list(dict.fromkeys(self._levels(board)))

    def _levels(self, board: Board) -> list[Waveform]:
        levels_v = [
            own.mid_scale_v if self.level is None else level_v("level", self.level, board, channel)
            for channel, own in enumerate(board.ranges)
        ]
        return [Waveform("dc", offset_v=each) for each in levels_v]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        board, taken = bench.fixture.board, {}
        is_timed = bench.fixture.has_sample_clock
        for level in self.stimuli(board):
            if not is_timed:
                # The level settles here, so that the time of the capture is all spent polling.
                bench.acquire(level, 1, self.settle_s, expect_signal=False)
            started_s = perf_counter()
            codes = bench.acquire(level, self.samples, self.settle_s, expect_signal=False)
            polled_hz = self.samples / max(perf_counter() - started_s, 1e-6)
            rate_hz = true_rate_hz(bench)
            taken[level] = codes, rate_hz if is_timed else min(polled_hz, rate_hz)
        return lambda: [
            _finding(taken[level][0][channel], taken[level][1], is_timed, own, board)
            for channel, (level, own) in enumerate(
                zip(self._levels(board), board.ranges, strict=True)
            )
        ]

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        sigma = (finding.values.get("noise_rms") or 0) / (2 * self.samples) ** 0.5
        return {"noise_rms": STATED_SIGMAS * sigma}


def _finding(
    codes: Codes, rate_hz: float, is_timed: bool, own: InputRange, board: Board
) -> Finding:
    noise = measure_noise(codes, rate_hz if is_timed else None, board.converter)
    if board.is_clipped(noise.mended):
        cause = SATURATED if is_saturated(codes, own, board) else Cause("clipped")
        return Finding(problem="clipped: the converter's limit hides the noise", cause=cause)
    if not noise.noise_pp and board.bits > _MOST_STEADY_BITS:
        return Finding(problem=f"flat: every sample is {noise.mean:.0f}", cause=DEAD)
    finding = Finding(
        {
            "noise_rms": noise.noise_rms * own.lsb,
            "noise_pp": noise.noise_pp * own.lsb,
            "drift_per_s": noise.drift_per_sample * rate_hz * own.polarity * own.lsb,
            "jumps": noise.jumps,
            # The figures leave every spike out, so one at an end of the capture counts too.
            GLITCHES: len(noise.spikes),
            "effective_bits": noise.effective_bits,
            "noise_free_bits": noise.noise_free_bits,
        },
        trace=noise_trace(noise, rate_hz if is_timed else None, own.polarity * own.lsb, own.unit),
    )
    if noise.hum_rms is None:
        why = "the capture is under two cycles of it" if is_timed else "readings are polled"
        finding.problem = finding.unsettled["hum_rms"] = f"hum counts as noise, since {why}"
    else:
        finding.values["hum_rms"] = noise.hum_rms * own.lsb
        lines = ", ".join(f"{each:.4g}" for each in noise.hum_hz)
        unseen = Doubt("or less, since none was seen", "upper-bound")
        finding.notes["hum_rms"] = f"seen at {lines} Hz" if lines else unseen
    return finding
