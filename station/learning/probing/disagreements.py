"""Where a probed board differs from its fixture.

What could be a fault is refused, and never learned. What the fixture merely leaves unsaid goes into
the sequence's `[board]` table.
"""

import json
import math
from collections.abc import Iterable
from typing import NamedTuple

from drivers.roles import Codes
from station.analysis.aliases import CLOCK_TOLERANCE
from station.causes import DEAD_GAIN, listing
from station.config.board import Board, InputRange
from station.steps.linearity_choice import MOST_HISTOGRAM_BITS
from station.steps.tone_findings import stuck_bits
from station.survey.facts import ChannelSurvey, Survey, UnfitBoardError

_MOST_GAIN_ERROR, _NOTABLE_GAIN_ERROR = 0.15, 0.03
# Other boards with an RC oscillator may lie a third of the tolerance farther out.
_MOST_CLOCK_ERROR = 2 / 3 * CLOCK_TOLERANCE
# These three are shares of the converter's range.
_MOST_OFFSET, _MOST_UNREACHED, _LEAST_END_MARGIN = 0.05, 0.025, 1 / 64


class BoardFact(NamedTuple):
    """A key of the sequence's `[board]` table."""

    key: str
    value: bool | int | list[int]
    reason: str


def refuse_other_rate(clock_ratio: float, board: Board) -> None:
    if not abs(clock_ratio - 1) <= _MOST_CLOCK_ERROR:
        raise UnfitBoardError(
            f"it samples at {clock_ratio * board.sample_rate_hz:.0f} Hz, and the fixture's "
            f"sample_rate_hz is {board.sample_rate_hz:g}"
        )


def refuse_other_scale(survey: Survey, board: Board) -> None:
    shown = {each.polarity for each in survey.channels if each.gain > DEAD_GAIN} - {0}
    is_polarity_free = not board.states_polarity and len(shown) < 2
    _refuse(
        (each.name, _scale_problem(each, own, is_polarity_free))
        for each, own in zip(survey.channels, board.ranges, strict=True)
    )


def refuse_faulty_codes(
    names: list[str], sines: Codes, problems: Iterable[str], board: Board
) -> None:
    """Refuse records of a large sine that could not be measured, or in which a bit never moves."""
    _refuse(
        (name, _stuck_bits(record, board) or problem)
        for name, record, problem in zip(names, sines, problems, strict=True)
    )


def refuse_other_range(survey: Survey, board: Board) -> None:
    low, high = board.code_range
    allowed = 0 if board.usable_codes else _MOST_UNREACHED * board.converter.codes
    reached = ((each.name, *_reached(each, board)) for each in survey.channels)
    _refuse(
        (name, f"it reaches only codes {lowest} to {highest}. See usable_codes, if good boards do")
        for name, lowest, highest in reached
        if lowest > low + allowed or highest < high - allowed
    )


def board_facts(survey: Survey, board: Board) -> list[BoardFact]:
    """Return what the steps must know of the board, and the fixture does not say."""
    facts = []
    shown = {each.polarity for each in survey.channels} - {0}
    if not board.states_polarity and shown == {-1}:
        facts.append(BoardFact("inverting", True, "a higher input gave a lower code"))
    elif not board.states_polarity and shown and any(c.high_pass_hz for c in survey.channels):
        facts.append(BoardFact("inverting", False, "a higher input gave a higher code"))
    if not board.ac_coupled and all(each.high_pass_hz for each in survey.channels):
        reason = "a high pass lies in the generator or in every channel"
        reason = reason if survey.dc_obstacle else "no channel held a DC level"
        facts.append(BoardFact("ac_coupled", True, reason))
    if not board.usable_codes and (usable := _usable_codes(survey, board)):
        facts.append(usable)
    if survey.refuses_longer:
        reason = f"a capture of more than {survey.longest_capture} samples failed"
        facts.append(BoardFact("max_samples", survey.longest_capture, reason))
    return facts


def remarks(survey: Survey, board: Board) -> list[str]:
    """Return the differences from the fixture that the test allows for."""
    found = [
        f"{each.name} has {each.gain:.3f} times the gain that full_scale_vpp gives it. Check that "
        "against the design"
        for each in survey.channels
        if abs(each.gain - 1) > _NOTABLE_GAIN_ERROR
    ]
    for key, value, reason in board_facts(survey, board):
        if value is not False and key != "ac_coupled":
            stated = getattr(board, key)
            says = f"gives {key} as {stated}" if stated else f"does not give {key}"
            found.append(f"{reason}, and the fixture {says}. The sequence says {json.dumps(value)}")
    return found + survey.bench_warnings


def _usable_codes(survey: Survey, board: Board) -> BoardFact | None:
    """Return the codes that every good board should reach, unless that is plainly all of them."""
    converter = board.converter
    lows, highs = zip(*(_reached(each, board) for each in survey.channels), strict=True)
    short_ends = {
        f"under {max(lows)}": max(lows) - converter.min_code,
        f"over {min(highs)}": converter.max_code - min(highs),
    }
    is_unseen = any(None in (each.lowest_code, each.highest_code) for each in survey.channels)
    if unreached := max(short_ends.values()):
        ends = " or ".join(words for words, codes in short_ends.items() if codes)
        reason = f"the first board gave no code {ends}"
    elif is_unseen and board.bits <= MOST_HISTOGRAM_BITS and not survey.tone_obstacle:
        reason = "no safe voltage showed which codes the first board reaches"
    else:
        return None
    # Other good boards stop elsewhere, and a histogram would fail them for the codes beyond.
    margin = math.ceil(unreached + max(unreached, _LEAST_END_MARGIN * converter.codes))
    usable = [converter.min_code + margin, converter.max_code - margin]
    return BoardFact("usable_codes", usable, reason)


def _reached(channel: ChannelSurvey, board: Board) -> tuple[int, int]:
    lowest, highest, converter = channel.lowest_code, channel.highest_code, board.converter
    return (
        converter.min_code if lowest is None else lowest,
        converter.max_code if highest is None else highest,
    )


def _scale_problem(channel: ChannelSurvey, own: InputRange, is_polarity_free: bool) -> str:
    if channel.gain < DEAD_GAIN:
        return "dead, with no response to the signal"
    if abs(channel.gain - 1) > _MOST_GAIN_ERROR:
        return (
            f"its full scale measures {own.full_scale_vpp / channel.gain:.3g} V, and the fixture's "
            f"full_scale_vpp is {own.full_scale_vpp:g}"
        )
    if channel.polarity == -own.polarity and not is_polarity_free:
        return f"inverted against the fixture, where inverting is {json.dumps(own.inverting)}"
    offset_share = channel.offset_lsb / own.converter.codes
    if abs(offset_share) > _MOST_OFFSET and not channel.high_pass_hz:
        offset_v = channel.polarity * offset_share * own.full_scale_vpp / channel.gain
        return (
            f"it reads mid-scale at {own.mid_scale_v - offset_v:z.2f} V, and the fixture's "
            f"mid_scale_v is {own.mid_scale_v:g}"
        )
    return ""


def _stuck_bits(record: Codes, board: Board) -> str:
    if not (stuck := stuck_bits(record)):
        return ""
    words = listing("stuck bit", stuck)
    if stuck == tuple(range(len(stuck))):
        words += f", unless the converter has only {board.bits - len(stuck)} bits"
    return words


def _refuse(problems: Iterable[tuple[str, str]]) -> None:
    """Raise one error for all the channels that have a problem, with like ones together."""
    channels: dict[str, list[str]] = {}
    for name, problem in problems:
        if problem:
            channels.setdefault(problem, []).append(name)
    if channels:
        words = (f"{', '.join(names)}: {problem}" for problem, names in channels.items())
        raise UnfitBoardError("; ".join(words))
