"""The square wave that `learn` gives a board's pulse step."""

import math
from dataclasses import replace

from station.analysis.pulses.equivalent_time import filling_period_samples
from station.survey.facts import Channels, highest_high_pass_hz, lowest_corner_hz, peaking
from station.survey.proposals import (
    LeftOut,
    Proposals,
    ProposedStep,
    SurveyedBoard,
    halved,
    tail_note,
    to_figures,
)

# Of the range that the channels convert.
_SHARE = 0.6
# Not quite 64, so that the samples of successive periods fall between one another.
_PERIOD_SAMPLES = 63.96
# If the lowest corner is under 4.5 times the pulse's frequency, the pulse is slowed to an eighth.
_LEAST_CORNER_RATIO, _CORNER_RATIO = 4.5, 8
_PERIODS, _ALIASED_PERIODS, _FEWEST_PERIODS = 16, 32, 4
# With fewer periods than this in a capture, an edge that aliases needs a shorter period.
_FEWEST_ALIASED_PERIODS, _SHORTEST_PERIOD_SAMPLES = 12, 16
# A generator that makes a square wave at this share of the sample rate has edges that do not show.
_SHARP_SQUARE_SHARE = 0.25
# The smallest buffer that probing allows for.
_FEWEST_SAMPLES = 256


def pulse_proposals(surveyed: SurveyedBoard) -> Proposals:
    yield from (_with_shorter(surveyed, channels) for channels in surveyed.by_stimulus)
    sharp_hz = _SHARP_SQUARE_SHARE * surveyed.rate_hz
    if surveyed.voltages.generator.nearest_hz(sharp_hz, "square") < sharp_hz:
        why = "the generator's edges are slow, and a window's stages include them"
        yield LeftOut("which stage of the filter is at fault", why)


def _with_shorter(surveyed: SurveyedBoard, channels: Channels) -> ProposedStep | LeftOut:
    """Return the pulse. Its shorter forms are what a board with a smaller buffer would get."""
    if isinstance(full := _proposed(surveyed, channels), LeftOut):
        return full
    lengths = halved(full.table["samples"], _FEWEST_SAMPLES)[1:]
    surveys = (replace(surveyed.survey, longest_capture=each) for each in lengths)
    shorter = (_proposed(replace(surveyed, survey=each), channels) for each in surveys)
    return replace(full, shorter=tuple(each for each in shorter if isinstance(each, ProposedStep)))


def _proposed(surveyed: SurveyedBoard, channels: Channels) -> ProposedStep | LeftOut:
    frequency_hz, why = surveyed.rate_hz / _PERIOD_SAMPLES, "about one period in a frame"
    if lowest_corner_hz(channels) < _LEAST_CORNER_RATIO * frequency_hz:
        frequency_hz = lowest_corner_hz(channels) / _CORNER_RATIO
        why = "slow enough for the filter to settle"
    may_alias = any((each.corner_hz or math.inf) > surveyed.rate_hz / 4 for each in channels)
    # One more period leaves room for a slow clock.
    periods = (_FEWEST_ALIASED_PERIODS if may_alias else _FEWEST_PERIODS) + 1
    if frequency_hz * surveyed.survey.longest_capture < (periods - 1) * surveyed.rate_hz:
        frequency_hz = min(
            surveyed.rate_hz * periods / surveyed.survey.longest_capture,
            surveyed.rate_hz / _SHORTEST_PERIOD_SAMPLES,
            lowest_corner_hz(channels) / _LEAST_CORNER_RATIO,
        )
        why = "fast enough for short captures"
    makeable_hz = surveyed.voltages.generator.nearest_hz(frequency_hz, "square")
    if makeable_hz != frequency_hz:
        frequency_hz, why = makeable_hz, "the nearest that the generator makes well"
    period_samples = surveyed.rate_hz / frequency_hz
    samples = surveyed.samples(period_samples * (_ALIASED_PERIODS if may_alias else _PERIODS))
    if samples < _FEWEST_PERIODS * period_samples:
        return LeftOut("the pulse step", "a capture is too short for a pulse that settles")
    if may_alias:
        # The step would otherwise find this period by trial, on every board.
        frequency_hz = surveyed.rate_hz / filling_period_samples(period_samples, samples)
    table = surveyed.table(
        channels,
        frequency_hz=to_figures(frequency_hz, 6 if may_alias else 4),
        span=surveyed.voltages.inside(channels, _SHARE / peaking(channels) ** 0.5),
        samples=samples,
        settle_s=surveyed.quiet_s(channels, frequency_hz),
    )
    notes = {
        "frequency_hz": why,
        "amplitude_vpp": "leaves room for the overshoot of a faulty filter too",
        "samples": "enough periods to rebuild an edge that aliases" if may_alias else "",
        "settle_s": tail_note(channels),
    }
    # Its further stimuli only stand by for a clock that is off.
    seconds = table["settle_s"] + surveyed.sampling_s(samples)
    judged: tuple[str, ...] = ("skew_s",) if len(channels) > 1 else ()
    if highest_high_pass_hz(channels):
        judged += ("tilt_pct",)
    return ProposedStep(table, "the front end, against the golden window", judged, notes, seconds)
