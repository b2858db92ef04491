"""Gain and offset calibration: clear the constants, measure, write them, and measure again."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from string import Formatter
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from drivers import Waveform
from station.causes import Cause
from station.config.board import Board, InputRange
from station.config.fixture import Fixture
from station.config.limits import ChannelLimits, Limit
from station.config.model import CommandText, Pattern, Positive, Timeout, as_list
from station.runs import REPLY, Trace
from station.source import Source
from station.steps import shared_quantities as shared
from station.steps import traits
from station.steps.base import Bench, Check, Finding, Samples, Step
from station.steps.command import check_command, command_for, reply_check
from station.steps.dc import dc_levels, measure_levels
from station.steps.traits import StoredChannel, Traits
from station.survey.proposals import LeftOut, Proposals, SurveyedBoard

_EXAMPLE = {"index": 0, "channel": "ch0", "gain": 1.0, "offset_lsb": 0.0}
_CLEARED = {"gain": 1.0, "offset_lsb": 0.0}
# A channel that is further out than this is broken, whatever the limits allow.
_CORRECTABLE_GAINS = 0.5, 2.0
_TOO_FAR_OUT = Cause("too far out to calibrate")


def _formats(*templates: str) -> dict[str, str]:
    """Return the format of each field, by its name."""
    parts = (part for each in templates for part in Formatter().parse(each))
    return {name: form or "" for _, name, form, _ in parts if name is not None}


def _can_be_filled(template: str) -> str:
    for name, form in _formats(template).items():
        if name not in _EXAMPLE or "{" in form:
            raise ValueError(f"{{{name}}} is unknown. The fields are {', '.join(_EXAMPLE)}")
    try:
        template.format(**_EXAMPLE)
        for name in _CLEARED:
            float(format(-1234.5, _formats(template).get(name, "")))
    except ValueError:
        raise ValueError("write a number's form as {gain:.6f}, or {offset_lsb:.0f}") from None
    return template


Template = Annotated[CommandText, AfterValidator(_can_be_filled)]


def _offset_error_lsb(source: Source, _value: float) -> float:
    """Add what the generator's gain does to the middle code, which the constant also takes up."""
    return source.offset_error_lsb + source.gain_error * abs(source.input.converter.mid_code)


class CalibrateStep(Step):
    """The board is to compute code × gain + offset_lsb."""

    quantities: ClassVar = {
        "gain": replace(
            shared.NORMAL,
            least_margin=1e-4,
            is_specified=True,
            ideal=1,
            level_error=lambda source, _value: source.gain_error,
            reel_error=lambda reels, _value: reels.gain,
        ),
        "offset_lsb": replace(shared.OFFSET, level_error=_offset_error_lsb),
        "gain_error_pct": replace(shared.GAIN_ERROR, reel_error=None),
        "offset_error_lsb": replace(shared.OFFSET, reel_error=None),
    }

    span_v: Positive
    samples: Samples = 1024
    send: Annotated[list[Template], BeforeValidator(as_list), Field(min_length=1)]
    expect: Pattern | None = None
    timeout_s: Timeout | None = None
    repeatable: bool = False

    @field_validator("send")
    @classmethod
    def _writes_both_constants(cls, templates: list[str]) -> list[str]:
        if absent := [name for name in _CLEARED if name not in _formats(*templates)]:
            raise ValueError(f"put {{{absent[0]}}} in it, or that constant is never written")
        return templates

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        why = "only the firmware's own commands reach them. Add command and calibrate steps"
        return [LeftOut("firmware version, calibration and other gains", why)]

    def stimuli(self, board: Board) -> list[Waveform]:
        return dc_levels(board, self.span_v)

    def check_fixture(self, fixture: Fixture) -> None:
        channels = fixture.board.channels
        if len(channels) > 1 and not {"index", "channel"} & set(_formats(*self.send)):
            raise ValueError("send: put {index} or {channel} in it, to tell the channels apart")
        for template in self.send:
            for channel in channels:
                text = template.format(**_EXAMPLE | {"channel": channel})
                if not text.isascii():
                    raise ValueError(f"send: the name {channel!r} is not ASCII. Use {{index}}")
                check_command(fixture, "board", text)

    def incidental_keys(self) -> Collection[str]:
        return "expect", "timeout_s", "repeatable"

    def limit_warnings(self, fixture: Fixture) -> list[str]:
        if fixture.generator.meter:
            return []
        return [
            "the boards are calibrated to the generator's errors, and the limits are too wide to "
            "show a calibration that was lost. Give the generator a meter"
        ]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board = bench.fixture.board
        findings = [Finding() for _ in board.channels]
        # Constants that have reached the board belong on its record, however the run ends.
        bench.keep(findings)
        cleared = [self._write(bench, row, _CLEARED, each) for row, each in enumerate(findings)]
        for row, raw in enumerate(self._measure(bench)):
            if (noise_lsb := raw.values.get("idle_noise_rms")) is not None:
                # No limit judges it here, but it says how far the constants move in a retest.
                findings[row].trace = Trace("noise", np.array([noise_lsb]), {})
            if cleared[row]:
                self._correct(bench, row, raw, limits[board.channels[row]], findings[row])
        for finding, after in zip(findings, self._measure(bench), strict=True):
            finding.values["gain_error_pct"] = after.values.get("gain_error_pct")
            finding.values["offset_error_lsb"] = after.values.get("offset_lsb")
            finding.problem = finding.problem or after.problem
            finding.cause = finding.cause or Cause("still wrong after calibration")
        return findings

    def identifying_traits(self, channel: StoredChannel) -> Traits:
        values, own = channel.values, channel.input
        if not values.keys() >= {"gain", "offset_lsb"}:
            return {}
        # Rounding leaves about what would just matter against the drift.
        noise_lsb = 2 * traits.offset_drift_lsb(own)
        if channel.trace:
            noise_lsb = max(noise_lsb, channel.trace.values[0] / self.samples**0.5)
        # The constant also undoes what the gain does to the middle code.
        gain_lsb = (1 - values["gain"]) * own.ideal_code(channel.board.mid_scale_v)
        offset = traits.offset(own, values["offset_lsb"] - gain_lsb, noise_lsb)
        offset = {name: each._replace(is_corrected=True) for name, each in offset.items()}
        return offset | traits.dc_gain(values["gain"], noise_lsb, self.span_v / own.lsb_v)

    def _correct(
        self, bench: Bench, row: int, raw: Finding, limits: Mapping[str, Limit], finding: Finding
    ) -> None:
        """Write the constants for what was measured as `raw`, if they are inside their limits."""
        board = bench.fixture.board
        constants = self._constants(raw, board, board.ranges[row])
        if constants is None:
            finding.problem = (
                raw.problem or "its gain is under half or over twice what it should be"
            )
            finding.checks["written"] = Check("no", False, finding.problem)
            finding.cause = raw.cause or _TOO_FAR_OUT
            return
        finding.values |= constants
        if not all(limits[name].holds(constants[name]) for name in constants if name in limits):
            finding.notes, finding.cause = dict.fromkeys(constants, "not written"), _TOO_FAR_OUT
            return
        finding.notes = dict.fromkeys(constants, "sent, but not confirmed")
        if self._write(bench, row, constants, finding):
            finding.notes = {}

    def _measure(self, bench: Bench) -> list[Finding]:
        board = bench.fixture.board
        levels = self.stimuli(board)
        captures = [bench.acquire(level, self.samples, self.settle_s) for level in levels]
        return measure_levels(captures, board, self.span_v)

    def _constants(self, raw: Finding, board: Board, own: InputRange) -> dict[str, float] | None:
        """Return the constants that correct a channel, rounded as the board will get them."""
        error_pct, offset_lsb = raw.values.get("gain_error_pct"), raw.values.get("offset_lsb")
        if error_pct is None or offset_lsb is None:
            return None
        if not _CORRECTABLE_GAINS[0] < 1 + error_pct / 100 < _CORRECTABLE_GAINS[1]:
            return None
        formats, middle = _formats(*self.send), own.ideal_code(board.mid_scale_v)
        gain = float(format(1 / (1 + error_pct / 100), formats["gain"]))
        offset = float(format(middle - gain * (middle + offset_lsb), formats["offset_lsb"]))
        return {"gain": gain, "offset_lsb": offset}

    def _write(
        self, bench: Bench, row: int, constants: Mapping[str, float], finding: Finding
    ) -> bool:
        """Send one channel's constants. If the board refuses them, say so in `finding`."""
        names = {"index": bench.channel_indexes[row], "channel": bench.fixture.board.channels[row]}
        for template in self.send:
            text = template.format(**names, **constants)
            command = command_for(text, self.expect, self.timeout_s)
            check = reply_check(command, bench.send(command, repeatable=self.repeatable))
            if not check.holds:
                finding.checks[REPLY] = check
                finding.problem = "the board refused its constants"
                finding.cause = Cause("calibration refused")
                return False
        return True
