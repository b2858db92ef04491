"""Gain, zero and linearity from DC levels in the channel's own unit, against any meter."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.levels import Levels
from station.analysis.records import Floats
from station.causes import DEAD, DEAD_GAIN, SATURATED, Cause
from station.config.board import Board, InputRange
from station.config.limits import ChannelLimits
from station.quantities import CHANNEL_UNIT, KeyFigure, Precedence, Quantity
from station.runs import Trace
from station.source import Source
from station.steps import shared_quantities as shared
from station.steps import traits
from station.steps.base import LONGEST_CAPTURE, Bench, Check, Finding, Step
from station.steps.traits import StoredChannel, Traits
from station.survey.facts import Channels
from station.survey.proposals import Proposals, ProposedStep, SurveyedBoard, with_shorter
from station.text import significant

# A code at the end of the range could hide any error, so levels keep this share of it clear.
_END_SHARE = 0.01
# Learned levels come near the ends, where a clamp leaks, but leave room for other boards' gains.
_LEARNED_SHARE, _LEVEL_S = 0.94, 0.4
# Three levels show a bend at an end or in the middle, and five show one that goes both ways.
_MOST_LEARNED_LEVELS, _FEWEST_LEARNED_LEVELS = 5, 3
_FEWEST_SAMPLES, _MOST_SAMPLES = 2, 64


def _level_error_share(source: Source, level_v: float) -> float:
    return source.level_error_v(level_v) / source.input.full_scale_vpp


_WORST = replace(shared.EXTREME, is_specified=True, needs_dc=True, ideal=0, least_margin_pct=20)


class LevelsStep(Step):
    quantities: ClassVar = {
        "gain_error_pct": replace(shared.GAIN_ERROR, needs_dc=True),
        "zero_error": replace(
            shared.OFFSET,
            unit=CHANNEL_UNIT,
            figure=None,
            key_figure=KeyFigure.OFFSET,
            least_margin=0,
            reel_error=None,
            least_margin_on=lambda own: traits.offset_spread_lsb(own) * own.lsb,
            level_error=lambda source, _: source.level_error_v(0) * source.input.units_per_v,
        ),
        "error_pct_span": replace(
            _WORST,
            unit="%",
            least_margin=0.01,
            least_margin_on=lambda own: 100 / own.converter.codes,
            reel_error=lambda reels, _: (
                100 * (reels.gain / 2 + reels.offset_lsb / reels.source.codes)
            ),
            symptom="inaccurate",
            figure="{:.3g} % of span {note}",
            precedence=Precedence.LEVELS,
            level_error=lambda source, _: (
                100 * _level_error_share(source, source.stimulus.offset_v)
            ),
        ),
        "nonlinearity_ppm": replace(
            _WORST,
            unit="ppm",
            least_margin_on=lambda own: 1e6 / own.converter.codes,
            symptom="nonlinear",
            figure="{:.1f} ppm {note}",
            precedence=Precedence.BEND,
            key_figure=KeyFigure.INL,
            # A generator's offset differs from one of its ranges to the next.
            level_error=lambda source, _: 1e6 * _level_error_share(source, 0),
        ),
    }

    levels: Annotated[list[float], Field(min_length=1, max_length=1024)]
    samples: Annotated[int, Field(ge=1, le=LONGEST_CAPTURE)] = 16

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        for channels in surveyed.level_groups:
            samples = surveyed.samples_within(_LEVEL_S, _FEWEST_SAMPLES, _MOST_SAMPLES)
            full = _proposed(surveyed, channels, _MOST_LEARNED_LEVELS, samples)
            full = with_shorter(full, _FEWEST_SAMPLES)
            briefest = _proposed(surveyed, channels, _FEWEST_LEARNED_LEVELS, _FEWEST_SAMPLES)
            yield replace(full, shorter=(*full.shorter, briefest))

    def measured_quantities(self) -> dict[str, Quantity]:
        quantities, count = super().measured_quantities(), len(set(self.levels))
        if count < 3:
            del quantities["nonlinearity_ppm"]
        if count < 2:
            del quantities["gain_error_pct"]
            if any(self.levels):
                del quantities["zero_error"]
        return quantities

    def stimuli(self, board: Board) -> list[Waveform]:
        sweeps = dict.fromkeys(self._sweeps_v(board))
        return [Waveform("dc", offset_v=level_v) for sweep in sweeps for level_v in sweep]

    def _sweeps_v(self, board: Board) -> list[tuple[float, ...]]:
        """Return each channel's levels in the generator's volts."""
        sweeps = []
        for channel in range(len(board.channels)):
            sweep = tuple(level_v("levels", each, board, channel) for each in self.levels)
            if len(set(sweep)) < len(set(self.levels)):
                raise ValueError("levels: two are within 1 % of one end of the range. Keep one")
            sweeps.append(sweep)
        return sweeps

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board, taken = bench.fixture.board, {}
        sweeps = self._sweeps_v(board)
        for sweep in dict.fromkeys(sweeps):
            captures, true_v = [], []
            for due_v in sweep:
                level = Waveform("dc", offset_v=due_v)
                captures.append(bench.acquire(level, self.samples, self.settle_s))
                true_v.append(due_v if (read_v := bench.metered_v()) is None else read_v)
            taken[sweep] = np.array(true_v), np.stack(captures, axis=1)
        return [
            self._finding(taken[sweep][0], taken[sweep][1][channel], own, board)
            for channel, (sweep, own) in enumerate(zip(sweeps, board.ranges, strict=True))
        ]

    def _finding(self, true_v: Floats, codes: Codes, own: InputRange, board: Board) -> Finding:
        """`codes` has a row for each level, in the order that they were applied."""
        inputs, readings = true_v * own.units_per_v, own.input_of(codes.mean(axis=1))
        errors, is_clipped = readings - inputs, board.is_clipped(codes)
        worst = np.abs(errors).argmax()
        noise_lsb = float(np.sqrt(codes.var(axis=1).mean()))
        facts = {"inputs": inputs.tolist(), "unit": own.unit, "noise_lsb": noise_lsb}
        finding = Finding(
            {"error_pct_span": 100 * abs(errors[worst]) / own.span},
            notes={"error_pct_span": f"at {significant(inputs[worst], 4)} {own.unit}"},
            trace=Trace("levels", errors, facts),
        )
        # A level that is applied twice, as on the way up and down, is one point of the line.
        points = np.unique(self.levels)[:, None] == np.where(is_clipped, np.nan, self.levels)
        points = points[points.any(axis=1)]
        line = Levels(*(points @ each / points.sum(axis=1) for each in (inputs, readings)))
        if line.levels > 1:
            _add_line(finding, line, own, worst_input=inputs[worst])
        elif line.levels and not any(self.levels):
            finding.values["zero_error"] = errors.mean()
        gain = line.gain if line.levels > 1 else np.nan
        # On a range that starts at zero, a dead channel is also at its limit.
        is_silent = np.ptp(inputs) and np.abs(readings).max() < DEAD_GAIN * np.abs(inputs).max()
        if is_silent or abs(gain) < DEAD_GAIN:
            _condemn(finding, DEAD)
        elif is_saturated(codes, own, board):
            _condemn(finding, SATURATED)
        elif gain < 0:
            finding.cause = Cause("inverted")
            if board.states_polarity:
                _condemn(finding, finding.cause)
        elif is_clipped.any():
            first = is_clipped.argmax()
            where = f"at {significant(inputs[first], 4)} {own.unit}"
            _condemn(finding, Cause("clipped", where))
            if line.levels > 1:
                due = own.ideal_code((line.offset + gain * inputs[first]) / own.units_per_v)
                if not board.code_range[0] < due < board.code_range[1]:
                    part = _main_part(line, inputs[first])
                    finding.cause = Cause(part, f"so far off that it clips {where}")
        return finding

    def identifying_traits(self, channel: StoredChannel) -> Traits:
        values, own, trace = channel.values, channel.input, channel.trace
        if not (trace and values.keys() >= {"zero_error", "gain_error_pct"}):
            return {}
        # A few samples say too little of their own noise.
        if self.samples * len(self.levels) < 16 or self.samples < 2:
            return {}
        noise_lsb = traits.noise_of_mean_lsb(trace.facts["noise_lsb"], self.samples - 1)
        low, high = min(self.levels), max(self.levels)
        # Zero may lie beyond the levels, which magnifies their noise.
        reach = max(np.hypot(low, high) / (high - low), 1)
        found = traits.offset(own, values["zero_error"] / own.lsb, reach * noise_lsb)
        gain = 1 + values["gain_error_pct"] / 100
        return found | traits.dc_gain(gain, noise_lsb, (high - low) / own.lsb)


def _proposed(
    surveyed: SurveyedBoard, channels: Channels, count: int, samples: int
) -> ProposedStep:
    own = surveyed.board.ranges[surveyed.board.channels.index(channels[0].name)]
    span = surveyed.voltages.inside(channels).scaled(_LEARNED_SHARE)
    levels = own.units_per_v * np.linspace(span.low_v, span.high_v, count)
    decimals = 2 - int(np.floor(np.log10(np.ptp(levels))))
    table = surveyed.table(channels, levels=levels.round(decimals) + 0.0, samples=samples)
    return ProposedStep(table, "gain, zero and linearity", notes={"levels": f"in {own.unit}"})


def level_v(key: str, level: float, board: Board, channel: int) -> float:
    """Return the generator's volts for a level in a channel's unit, clear of its range's ends."""
    own = board.ranges[channel]
    low, high = np.sort(own.input_of(np.array(board.code_range, float))).tolist()
    if not low - 1.5 * own.lsb <= level <= high + 1.5 * own.lsb:
        raise ValueError(
            f"{key}: {level:g} {own.unit} is outside the range of {board.channels[channel]}, which "
            f"is {low:.4g} to {high:.4g} {own.unit}. Change it, or choose with `channels`"
        )
    clear = _END_SHARE * (high - low)
    return min(max(level, low + clear), high - clear) / own.units_per_v


def is_saturated(codes: Codes, own: InputRange, board: Board) -> bool:
    """Return whether every sample is at one end of the range, and that end is not its zero."""
    code = codes.max()
    is_at_one_end = codes.min() == code and code in board.code_range
    return bool(is_at_one_end and abs(own.input_of(code)) > DEAD_GAIN * own.span)


def _add_line(finding: Finding, line: Levels, own: InputRange, worst_input: float) -> None:
    finding.values["gain_error_pct"] = 100 * (line.gain - 1)
    finding.values["zero_error"] = line.offset + np.interp(0, line.inputs, line.inl)
    finding.notes["error_pct_span"] += f", mostly {_main_part(line, worst_input)}"
    if line.levels > 2:
        bends = np.abs(line.inl)
        finding.values["nonlinearity_ppm"] = 1e6 * bends.max() / own.span
        worst_bend = significant(line.inputs[bends.argmax()], 4)
        finding.notes["nonlinearity_ppm"] = f"at {worst_bend} {own.unit}"


def _main_part(line: Levels, level: float) -> str:
    """Return the kind of error that is the largest at this level."""
    parts = {"gain": (line.gain - 1) * level, "offset": line.offset}
    # A bend at an end tilts the line, which then shows as little as half of it.
    parts["nonlinear"] = 2 * np.abs(line.inl).max()
    return max(parts, key=lambda name: abs(parts[name]))


def _condemn(finding: Finding, cause: Cause) -> None:
    """Fail the channel whatever its limits, since a figure that is left could still pass."""
    finding.cause, finding.problem = cause, str(cause)
    finding.checks["response"] = Check(cause.kind, False, cause.detail)
