"""Offset and idle noise at mid-scale, and gain from a DC level either side of it."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import median_low
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError
from station.analysis.baseline import baseline_movement
from station.causes import Cause
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.quantities import KeyFigure, Oddity, Precedence, Quantity, Values
from station.source import Source
from station.steps import shared_quantities as shared
from station.steps import traits
from station.steps.base import STATED_SIGMAS, Bench, Check, Finding, Samples, Step, each_channel
from station.steps.traits import StoredChannel, Traits
from station.survey.facts import Channels
from station.survey.proposals import (
    LEAST_TAIL_SHARE,
    LEVEL_SHARE,
    LeftOut,
    Proposals,
    ProposedStep,
    SurveyedBoard,
    to_figures,
    with_shorter,
)

# In all 6.3 s, in which a high pass of 0.5 Hz settles to 24 bits.
_TAIL_WAITS_S = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
_SAMPLES = 256
# An AC-coupled input shows only a part of a step, but with this much it shows the direction.
_REVERSED_GAIN = 0.05
# A sound design has less offset than the larger of these.
_ODD_OFFSET_SHARE, _ODD_OFFSET_LSB = 0.005, 4
_MISMATCHES = {"offset_lsb": "offset_mismatch_lsb", "gain_error_pct": "gain_mismatch_pct"}
# Of two channels that differ, nothing shows which is at fault.
_FEWEST_COMPARED = 3


def _odd_offset(source: Source, values: Values) -> Oddity:
    most_lsb = max(_ODD_OFFSET_SHARE * source.codes, _ODD_OFFSET_LSB)
    offset_lsb = values["offset_lsb"]
    return Oddity("offset", abs(offset_lsb) / most_lsb, f"an offset of {offset_lsb:.0f} LSB")


def _odd_polarity(_source: Source, values: Values) -> Oddity:
    gain = 1 + values["gain_error_pct"] / 100
    return Oddity("polarity", -2 * gain, "a polarity that the fixture does not give")


# Its skewness is that of the distance to the nearer of two other normal values, the worst case.
_MISMATCH = replace(shared.NORMAL, bad_side="high", skew=1.4, is_skew_known=True)
_MISMATCH_QUANTITIES = {
    "offset_mismatch_lsb": replace(
        _MISMATCH,
        unit="LSB",
        least_margin=2.0,
        reel_error=shared.OFFSET.reel_error,
        symptom="offset",
        figure="{:.3g} LSB from the other channels",
        precedence=Precedence.OFFSET,
    ),
    "gain_mismatch_pct": replace(
        _MISMATCH,
        unit="%",
        least_margin=0.05,
        reel_error=shared.GAIN_ERROR.reel_error,
        symptom="gain",
        figure="{:.3g} % from the other channels",
        precedence=Precedence.DC_GAIN,
    ),
}


class DcStep(Step):
    quantities: ClassVar = {
        "offset_lsb": replace(shared.OFFSET, key_figure=KeyFigure.OFFSET, oddity=_odd_offset),
        "gain_error_pct": replace(shared.GAIN_ERROR, needs_dc=True, oddity=_odd_polarity),
        "idle_noise_rms": replace(
            shared.NOISE_RMS,
            figure="{:.3g} LSB rms with no signal",
            precedence=Precedence.IDLE_NOISE,
            key_figure=KeyFigure.IDLE_NOISE,
            oddity=lambda source, values: shared.noise_oddity(source, values["idle_noise_rms"]),
        ),
    }

    span_v: Annotated[float, Field(ge=0)] = 0.0
    """Between the two outer levels, which lie evenly about mid-scale. With 0 there are none."""
    samples: Samples = _SAMPLES
    compare_channels: bool = False
    """Also measure each channel against the others, which cancels the generator's errors."""

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        survey = surveyed.survey
        without_dc = [each for each in survey.channels if each.high_pass_hz or survey.dc_obstacle]
        of_levels = [each for group in surveyed.level_groups for each in group]
        with_dc = [each for each in survey.channels if each not in without_dc + of_levels]
        for choose, suited in ((_proposed_idle, without_dc), (_proposed_levels, with_dc)):
            for group in surveyed.by_range:
                if channels := [each for each in group if each in suited]:
                    yield choose(surveyed, channels)
        if survey.dc_obstacle:
            yield LeftOut("the gain at DC", survey.dc_obstacle)
        if unseen := [each.name for each in survey.channels if not each.polarity]:
            cause = "cannot be made" if survey.dc_obstacle else "did not show"
            why = f"a step of level {cause}, so a board with every channel inverted would pass"
            yield LeftOut(f"the polarity of {', '.join(unseen)}", why)

    def measured_quantities(self) -> dict[str, Quantity]:
        quantities = super().measured_quantities()
        if not self.span_v:
            del quantities["gain_error_pct"]
        if self.compare_channels:
            compared = [_MISMATCHES[name] for name in _MISMATCHES if name in quantities]
            quantities |= {name: _MISMATCH_QUANTITIES[name] for name in compared}
        return quantities

    def stimuli(self, board: Board) -> list[Waveform]:
        if self.compare_channels and len(board.channels) < _FEWEST_COMPARED:
            raise ValueError(
                f"compare_channels: needs {_FEWEST_COMPARED} channels or more. Remove this key"
            )
        return dc_levels(board, self.span_v)

    def incidental_keys(self) -> Collection[str]:
        return ("compare_channels",)

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board = bench.fixture.board
        middle, *outer = self.stimuli(board)
        # An AC-coupled board shows no DC level, which matters only if its gain is judged.
        judges_gain = any("gain_error_pct" in each for each in limits.values())
        idle, is_settled = idle_codes(bench, middle, self.samples, self.settle_s)
        captures = [idle]
        for level in outer:
            captures.append(
                bench.acquire(level, self.samples, self.settle_s, expect_signal=judges_gain)
            )
        findings = measure_levels(captures, board, self.span_v)
        if self.compare_channels:
            _add_mismatches(findings, board)
        if not is_settled:
            reason = "the baseline is still settling. Raise this step's settle_s"
            names = "offset_lsb", "offset_mismatch_lsb", "idle_noise_rms"
            for finding in findings:
                finding.unsettled = dict.fromkeys(names, reason)
        return findings

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        noise_lsb = finding.values.get("idle_noise_rms") or 0.0
        return {
            "offset_lsb": STATED_SIGMAS * noise_lsb / self.samples**0.5,
            "idle_noise_rms": STATED_SIGMAS * noise_lsb / (2 * self.samples) ** 0.5,
        }

    def identifying_traits(self, channel: StoredChannel) -> Traits:
        values, own = channel.values, channel.input
        if not values.keys() >= {"offset_lsb", "idle_noise_rms"}:
            return {}
        noise_lsb = traits.noise_of_mean_lsb(values["idle_noise_rms"], self.samples)
        found = traits.offset(own, values["offset_lsb"], noise_lsb)
        if "gain_error_pct" in values:
            gain = 1 + values["gain_error_pct"] / 100
            found |= traits.dc_gain(gain, noise_lsb, self.span_v / own.lsb_v)
        return found


def idle_codes(bench: Bench, level: Waveform, samples: int, settle_s: float) -> tuple[Codes, bool]:
    """Return a capture with no signal, after any tail of the last stimulus, and whether it ended.

    A tail, as behind AC coupling, keeps its direction and shrinks. Hum and drift do not, and the
    first capture then stands, so that they count as noise in full.
    """

    def capture() -> Codes:
        return bench.acquire(level, samples, settle_s, expect_signal=False)

    first = capture()
    movement = baseline_movement(first)
    if not movement.any():
        return first, True
    for wait_s in _TAIL_WAITS_S:
        bench.wait(wait_s)
        codes = capture()
        earlier, movement = movement, baseline_movement(codes)
        if not movement.any():
            return codes, True
        is_tail = (movement * earlier > 0) & (np.abs(movement) < np.abs(earlier))
        if not is_tail[movement != 0].all():
            return first, True
    return codes, False


def dc_levels(board: Board, span_v: float) -> list[Waveform]:
    """Return mid-scale, and then the low and the high level, if every channel can read them."""
    for name, each in zip(board.channels, board.ranges, strict=True):
        if span_v / 2 + abs(board.mid_scale_v - each.mid_scale_v) >= each.full_scale_vpp / 2:
            raise ValueError(
                f"span_v: must be inside the full scale of {name}, which is "
                f"{each.full_scale_vpp:g} V. Lower it, or choose with `channels`"
            )
    shares = (0, -0.5, 0.5) if span_v else (0,)
    return [Waveform("dc", offset_v=board.mid_scale_v + share * span_v) for share in shares]


def measure_levels(captures: Sequence[Codes], board: Board, span_v: float) -> list[Finding]:
    """Return each channel's offset, gain error and noise from a capture of each of `dc_levels`."""
    codes, ranges = np.stack(captures, axis=1), board.ranges
    is_clipped = board.is_clipped(codes)

    def measure(channel: int) -> Finding:
        (idle, *outer), own = codes[channel], ranges[channel]
        if is_clipped[channel, 0]:
            raise UnmeasurableError("clipped: the channel is at its limit with no input")
        offset_lsb = idle.mean() - own.ideal_code(board.mid_scale_v)
        finding = Finding({"offset_lsb": offset_lsb, "idle_noise_rms": idle.std(ddof=1)})
        if is_clipped[channel].any():
            finding.problem = "clipped: an outer level is at the converter's limit"
        elif outer:
            low, high = outer
            gain = own.polarity * (high.mean() - low.mean()) * own.lsb_v / span_v
            finding.values["gain_error_pct"] = 100 * (gain - 1)
            if gain < -_REVERSED_GAIN and abs(high.mean() - low.mean()) > 10 * idle.std():
                finding.cause = Cause("inverted")
                if board.states_polarity:
                    finding.checks["polarity"] = Check("reversed", False, "against the fixture's")
        return finding

    return each_channel(range(len(codes)), measure)


def _add_mismatches(findings: Sequence[Finding], board: Board) -> None:
    """Give each channel its median distance from the others, so that a bad one blames no other."""
    for name, mismatch in _MISMATCHES.items():
        # Offsets are compared in volts at the input, where the generator's is the same for all.
        scales = [
            each.polarity * each.lsb_v if name == "offset_lsb" else 1 for each in board.ranges
        ]
        at_input = {
            channel: value * scales[channel]
            for channel, finding in enumerate(findings)
            if (value := finding.values.get(name)) is not None
        }
        for channel, own in at_input.items():
            finding = findings[channel]
            if distances := [abs(own - each) for key, each in at_input.items() if key != channel]:
                finding.values[mismatch] = median_low(distances) / abs(scales[channel])
            else:
                finding.problem = finding.problem or "no other channel could be measured"


def _proposed_levels(surveyed: SurveyedBoard, channels: Channels) -> ProposedStep | LeftOut:
    span, mid_v = surveyed.voltages.inside(channels), surveyed.mid_scale_v(channels)
    if (reach_v := min(mid_v - span.low_v, span.high_v - mid_v)) <= 0:
        return LeftOut("the dc step", "mid-scale is outside the safe voltage")
    span_v = to_figures(2 * LEVEL_SHARE * reach_v, 2)
    table = surveyed.table(channels, span_v=span_v, samples=surveyed.samples(_SAMPLES))
    if len(channels) >= _FEWEST_COMPARED and not surveyed.fixture.generator.meter:
        table["compare_channels"] = True
    notes = {"compare_channels": "shows a fault that the generator's own errors could hide"}
    return with_shorter(ProposedStep(table, "offset, gain and idle noise", notes=notes))


def _proposed_idle(surveyed: SurveyedBoard, channels: Channels) -> ProposedStep | LeftOut:
    span = surveyed.voltages.inside(channels)
    noise_share = max(each.noise_lsb for each in channels) / surveyed.board.converter.codes
    step_v = to_figures(min(max(LEAST_TAIL_SHARE, 50 * noise_share), 0.1) * span.vpp, 1)
    if abs(surveyed.mid_scale_v(channels) - span.centre_v) > (span.vpp - step_v) / 2:
        return LeftOut("the idle step", "mid-scale is outside the safe voltage")
    # The step shows only where probing saw one, with captures of this default length.
    keys: dict[str, Any] = {"span_v": step_v} if all(each.polarity for each in channels) else {}
    return ProposedStep(
        surveyed.table(channels, name="idle", **keys, samples=surveyed.samples(_SAMPLES)),
        "offset and noise with no signal",
        ("offset_lsb", "idle_noise_rms"),
        {"span_v": "no DC gets through, but a small step shows each channel's polarity"},
    )
