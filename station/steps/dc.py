"""Offset and idle noise at mid-scale, and gain from a DC level either side of it."""

from collections.abc import Collection, Mapping, Sequence
from statistics import median_low
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError
from station.analysis.baseline import baseline_movement
from station.causes import Cause
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.steps.base import Bench, Check, Finding, Samples, Step, each_channel

# In all 6.3 s, in which a high pass of 0.5 Hz settles to 24 bits.
_TAIL_WAITS_S = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
_REVERSED_GAIN = 0.05
_MISMATCHES = {"offset_lsb": "offset_mismatch_lsb", "gain_error_pct": "gain_mismatch_pct"}

FEWEST_COMPARED = 3
"""Of two channels that differ, nothing shows which is at fault."""


class DcStep(Step):
    quantities: ClassVar[Mapping[str, str]] = {
        "offset_lsb": "LSB",
        "gain_error_pct": "%",
        "idle_noise_rms": "LSB",
    }

    span_v: Annotated[float, Field(ge=0)] = 0.0
    """Between the two outer levels, which lie evenly about mid-scale. With 0 there are none."""
    samples: Samples = 256
    compare_channels: bool = False
    """Also measure each channel against the others, which cancels the generator's errors."""

    def measurement_units(self) -> Mapping[str, str]:
        units = dict(self.quantities)
        if not self.span_v:
            del units["gain_error_pct"]
        if self.compare_channels:
            units |= {_MISMATCHES[name]: units[name] for name in _MISMATCHES if name in units}
        return units

    def stimuli(self, board: Board) -> list[Waveform]:
        if self.compare_channels and len(board.channels) < FEWEST_COMPARED:
            raise ValueError(
                f"compare_channels: needs {FEWEST_COMPARED} channels or more. Remove this key"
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
            "offset_lsb": 2 * noise_lsb / self.samples**0.5,
            "idle_noise_rms": 2 * noise_lsb / (2 * self.samples) ** 0.5,
        }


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
    lowest, highest = board.code_range

    def is_clipped(samples: Codes) -> bool:
        return bool(samples.min() <= lowest or samples.max() >= highest)

    def measure(channel: int) -> Finding:
        (idle, *outer), own = codes[channel], ranges[channel]
        if is_clipped(idle):
            raise UnmeasurableError("clipped: the channel is at its limit with no input")
        offset_lsb = idle.mean() - own.ideal_code(board.mid_scale_v)
        finding = Finding({"offset_lsb": offset_lsb, "idle_noise_rms": idle.std(ddof=1)})
        if is_clipped(codes[channel]):
            finding.problem = "clipped: an outer level is at the converter's limit"
        elif outer:
            low, high = outer
            gain = own.polarity * (high.mean() - low.mean()) * own.lsb_v / span_v
            finding.values["gain_error_pct"] = 100 * (gain - 1)
            # An AC-coupled input shows only a part of the step, but still shows its direction.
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
