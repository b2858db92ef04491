"""Choosing the steps and their stimuli for a surveyed board."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from drivers import UnsupportedError
from station.analysis.coherence import coherent_frequency
from station.analysis.pulses.equivalent_time import filling_period_samples
from station.config.fixture import Fixture
from station.learning.disagreements import BoardFact, board_facts
from station.learning.linearity_choice import linearity_steps
from station.learning.probe import LONGEST_CAPTURE
from station.learning.step_tables import (
    LEAST_TAIL_SHARE,
    ChosenStep,
    LeftOut,
    Setting,
    to_figures,
)
from station.learning.supplies import SUPPLY_QUERY, supply_names
from station.learning.survey import (
    Channels,
    Survey,
    by_range,
    highest_high_pass_hz,
    lowest_corner_hz,
    pass_band_tone_hz,
)
from station.learning.voltages import Span, Voltages
from station.steps.catalog import TESTS
from station.steps.dc import FEWEST_COMPARED
from station.steps.sweeps import CYCLES

# These are shares of the range that the channels convert.
_SINE_SHARE, _PULSE_SHARE, _DC_SHARE = 0.89, 0.6, 0.8
# Channels share a stimulus if the range that they have in common is this much of the widest.
_LEAST_COMMON_SHARE = 0.2
# Not quite 64, so that the samples of successive periods fall between one another.
_PULSE_PERIOD_SAMPLES = 63.96
# The lowest corner is at least the first multiple of the pulse's frequency, or is made the second.
_LEAST_CORNER_RATIO, _CORNER_RATIO = 4.5, 8
_PULSE_PERIODS, _ALIASED_PULSE_PERIODS, _FEWEST_PULSE_PERIODS = 16, 32, 4
# With fewer periods than this in a capture, an edge that aliases needs a shorter period.
_FEWEST_ALIASED_PERIODS, _SHORTEST_PERIOD_SAMPLES = 12, 16
# A generator that makes a square wave at this share of the sample rate has edges that do not show.
_SHARP_SQUARE_SHARE = 0.25
_SINE_SAMPLES, _TONE_SAMPLES, _LEVEL_SAMPLES = 4096, 1024, 256
_SHORT_CAPTURE = 256
# Of the sample rate.
_HIGHEST_TONE_SHARE = 0.4
# A filter with its corner past the first of these does next to nothing in the band, so its tone is
# undersampled. Each of the others stays clear of DC and Nyquist on a clock that is 4 % off.
_FAR_CORNER_SHARE, _UNDERSAMPLED_SHARES = 0.8, (0.7, 1.3, 1.7, 2.3, 2.7, 3.3, 3.7, 4.3)
# A corner's tone is judged only by its level, so it waits out a tail only if that is this short.
_BRIEF_TAIL_S = 0.4
# Corners within this factor of one another share a tone.
_LIKE_CORNERS = 1.45
_MOST_CORNER_TONES = 3
# With no offset there is no close-up of an empty code. Proving it missing then takes 110 hits in
# the thin middle of a sine, which is this many times a usual histogram's sweeps.
_SWEEPS_FOR_CLOSE_UPS = 7


@dataclass
class Choice:
    facts: list[BoardFact]
    steps: list[ChosenStep]
    left_out: list[LeftOut]


def choose_steps(survey: Survey, fixture: Fixture, voltages: Voltages) -> Choice:
    choice = Choice(board_facts(survey, fixture.board), [], [])
    stated = {each.key: each.value for each in choice.facts}
    board = fixture.board.model_copy(update=stated | {"max_samples": survey.longest_capture})
    setting = Setting(
        survey, fixture.model_copy(update={"board": board}), replace(voltages, board=board)
    )
    for each in _candidates(setting):
        if isinstance(each, ChosenStep) and (obstacle := _obstacle(setting, each)):
            each = LeftOut(f"the {each.name} step", obstacle)
        if isinstance(each, ChosenStep):
            choice.steps.append(each)
        elif each not in choice.left_out:
            choice.left_out.append(each)
    is_tried = survey.longest_capture == (fixture.board.max_samples or LONGEST_CAPTURE)
    # Only this step sizes its own captures.
    has_model = any(each.table["test"] == "linearity" for each in choice.steps)
    if has_model and not is_tried and "max_samples" not in stated:
        reason = "the longest capture that was tried"
        choice.facts.append(BoardFact("max_samples", survey.longest_capture, reason))
    return choice


def _candidates(setting: Setting) -> Iterator[ChosenStep | LeftOut]:
    """Yield the steps in order. Levels come first, before any signal has left a tail."""
    survey, board = setting.survey, setting.board
    groups = [survey.of(names) for names in by_range(board)]
    widest_vpp = max(each.full_scale_vpp for each in board.ranges)
    shares_stimuli = Span.nominal(board).vpp > _LEAST_COMMON_SHARE * widest_vpp
    together = [survey.channels] if shares_stimuli else groups
    for name in survey.supply_currents_a:
        table = {"name": name, "to": name, "send": SUPPLY_QUERY, "expect": r"(?P<current_a>\S+)"}
        yield ChosenStep({"test": "command", **table}, "the supply current", ("current_a",))
    for name in supply_names(setting.fixture):
        if name not in survey.supply_currents_a:
            why = f"it gave no number for {SUPPLY_QUERY}. Add a command step with its own query"
            yield LeftOut(f"the current from {name}", why)
    without_dc = [each for each in survey.channels if each.high_pass_hz or survey.dc_obstacle]
    for choose, is_without_dc in ((_idle, True), (_dc, False)):
        for group in groups:
            if channels := [each for each in group if (each in without_dc) == is_without_dc]:
                yield choose(setting, channels)
    if survey.dc_obstacle:
        yield LeftOut("the gain at DC", survey.dc_obstacle)
    if unseen := [each.name for each in survey.channels if not each.polarity]:
        cause = "cannot be made" if survey.dc_obstacle else "did not show"
        why = f"a step of level {cause}, so a board with every channel inverted would pass"
        yield LeftOut(f"the polarity of {', '.join(unseen)}", why)
    yield from (_pulse(setting, channels) for channels in together)
    sharp_hz = _SHARP_SQUARE_SHARE * setting.rate_hz
    if setting.voltages.generator.nearest_hz(sharp_hz, "square") < sharp_hz:
        why = "the generator's edges are slow, and a window's stages include them"
        yield LeftOut("which stage of the filter is at fault", why)
    yield from (_sine(setting, channels) for channels in groups)
    for channels in together:
        yield from _corner_tones(setting, channels)
        if len(channels) > 1:
            yield _crosstalk(setting, channels)
    for channels in groups:
        yield from _linearity(setting, channels, len(groups))
    yield LeftOut(
        "firmware version, calibration and other gains",
        "only the firmware's own commands reach them. Add command and calibrate steps",
    )


def _linearity(setting: Setting, channels: Channels, ranges: int) -> Iterator[ChosenStep | LeftOut]:
    """Yield the steps for linearity, with their sweeps fitted to the generator."""
    survey = setting.survey
    slowest_hz = CYCLES * setting.rate_hz / survey.longest_capture
    if (makeable_hz := setting.voltages.generator.nearest_hz(slowest_hz)) > slowest_hz:
        longest = int(CYCLES * setting.rate_hz / makeable_hz)
        setting = replace(setting, survey=replace(survey, longest_capture=longest))
    for each in linearity_steps(setting, channels, ranges):
        if (
            survey.dc_obstacle
            and isinstance(each, ChosenStep)
            and each.table["test"] == "histogram"
        ):
            usual = each.table.get("captures", TESTS["histogram"].model_fields["captures"].default)
            each.table["captures"] = min(_SWEEPS_FOR_CLOSE_UPS * usual, 1000)
        yield each


def _obstacle(setting: Setting, chosen: ChosenStep) -> str:
    """Return why the bench cannot perform a step, or nothing."""
    table = {"name": chosen.name, **chosen.table}
    board = setting.board.during_step(table.pop("channels", None), 1)
    try:
        for waveform in TESTS[table["test"]].model_validate(table).stimuli(board):
            setting.voltages.check(waveform)
    except (UnsupportedError, ValueError) as error:
        return str(error)
    return ""


def _dc(setting: Setting, channels: Channels) -> ChosenStep | LeftOut:
    span, mid_v = setting.voltages.inside(channels), setting.mid_scale_v(channels)
    if (reach_v := min(mid_v - span.low_v, span.high_v - mid_v)) <= 0:
        return LeftOut("the dc step", "mid-scale is outside the safe voltage")
    span_v = to_figures(2 * _DC_SHARE * reach_v, 2)
    table = setting.table("dc", channels, span_v=span_v, samples=setting.samples(_LEVEL_SAMPLES))
    judged: tuple[str, ...] = "offset_lsb", "gain_error_pct", "idle_noise_rms"
    if len(channels) >= FEWEST_COMPARED and not setting.fixture.generator.meter:
        table["compare_channels"] = True
        judged += "offset_mismatch_lsb", "gain_mismatch_pct"
    notes = {"compare_channels": "shows a fault that the generator's own errors could hide"}
    return ChosenStep(table, "offset, gain and idle noise", judged, notes)


def _idle(setting: Setting, channels: Channels) -> ChosenStep | LeftOut:
    span = setting.voltages.inside(channels)
    noise_share = max(each.noise_lsb for each in channels) / setting.board.converter.codes
    step_v = to_figures(min(max(LEAST_TAIL_SHARE, 50 * noise_share), 0.1) * span.vpp, 1)
    if abs(setting.mid_scale_v(channels) - span.centre_v) > (span.vpp - step_v) / 2:
        return LeftOut("the idle step", "mid-scale is outside the safe voltage")
    # The step shows only where probing saw one, with captures of this default length.
    keys: dict[str, Any] = {"span_v": step_v} if all(each.polarity for each in channels) else {}
    return ChosenStep(
        setting.table("dc", channels, "idle", **keys, samples=setting.samples(_LEVEL_SAMPLES)),
        "offset and noise with no signal",
        ("offset_lsb", "idle_noise_rms"),
        {"span_v": "no DC gets through, but a small step shows each channel's polarity"},
    )


def _pulse(setting: Setting, channels: Channels) -> ChosenStep | LeftOut:
    frequency_hz, why = setting.rate_hz / _PULSE_PERIOD_SAMPLES, "about one period in a frame"
    if lowest_corner_hz(channels) < _LEAST_CORNER_RATIO * frequency_hz:
        frequency_hz = lowest_corner_hz(channels) / _CORNER_RATIO
        why = "slow enough for the filter to settle"
    may_alias = any((each.corner_hz or math.inf) > setting.rate_hz / 4 for each in channels)
    # One more period leaves room for a slow clock.
    periods = (_FEWEST_ALIASED_PERIODS if may_alias else _FEWEST_PULSE_PERIODS) + 1
    if frequency_hz * setting.survey.longest_capture < (periods - 1) * setting.rate_hz:
        frequency_hz = min(
            setting.rate_hz * periods / setting.survey.longest_capture,
            setting.rate_hz / _SHORTEST_PERIOD_SAMPLES,
            lowest_corner_hz(channels) / _LEAST_CORNER_RATIO,
        )
        why = "fast enough for the board's short captures"
    makeable_hz = setting.voltages.generator.nearest_hz(frequency_hz, "square")
    if makeable_hz != frequency_hz:
        frequency_hz, why = makeable_hz, "the nearest that the generator makes well"
    period_samples = setting.rate_hz / frequency_hz
    samples = setting.samples(
        period_samples * (_ALIASED_PULSE_PERIODS if may_alias else _PULSE_PERIODS)
    )
    if samples < _FEWEST_PULSE_PERIODS * period_samples:
        return LeftOut("the pulse step", "a capture is too short for a pulse that settles")
    if may_alias:
        # The step would otherwise find this period by trial, on every board.
        frequency_hz = setting.rate_hz / filling_period_samples(period_samples, samples)
    table = setting.table(
        "pulse",
        channels,
        frequency_hz=to_figures(frequency_hz, 6 if may_alias else 4),
        span=setting.voltages.inside(channels, _PULSE_SHARE / _peaking(channels) ** 0.5),
        samples=samples,
        settle_s=setting.quiet_s(channels, frequency_hz),
    )
    notes = {
        "frequency_hz": why,
        "amplitude_vpp": "leaves room for the overshoot of a faulty filter too",
        "samples": "enough periods to rebuild an edge that aliases" if may_alias else "",
        "settle_s": _tail_note(channels),
    }
    judged: tuple[str, ...] = ("skew_s",) if len(channels) > 1 else ()
    if highest_high_pass_hz(channels):
        judged += ("tilt_pct",)
    return ChosenStep(table, "the front end, against the golden window", judged, notes)


def _sine(setting: Setting, channels: Channels) -> ChosenStep:
    wanted_hz = pass_band_tone_hz(channels, setting.rate_hz)
    frequency_hz = setting.voltages.generator.nearest_hz(wanted_hz)
    if (longest := setting.survey.longest_capture) < _SHORT_CAPTURE:
        # Coherent tones lie so far apart that the step would refuse to move to the nearest.
        frequency_hz = coherent_frequency(frequency_hz, setting.rate_hz, longest)
    frequency_hz = to_figures(frequency_hz, 2)
    table = setting.table(
        "sine",
        channels,
        frequency_hz=frequency_hz,
        span=setting.voltages.inside(channels, _SINE_SHARE),
        samples=setting.samples(_SINE_SAMPLES, frequency_hz),
        settle_s=setting.quiet_s(channels, frequency_hz),
    )
    judged = "sinad_db", "snr_db", "thd_dbc", "sfdr_dbc", "amplitude_dbfs", "clock_error_ppm"
    notes = {
        "frequency_hz": "in the pass band, with its harmonics",
        "amplitude_vpp": "about 1 dB under full scale, where that is safe",
        "settle_s": _tail_note(channels),
    }
    return ChosenStep(table, "noise, distortion, gain and the clock", judged, notes)


def _corner_tones(setting: Setting, channels: Channels) -> Iterator[ChosenStep | LeftOut]:
    highest_hz = _HIGHEST_TONE_SHARE * setting.rate_hz
    if unseen := [each.name for each in channels if not each.corner_hz]:
        why = f"it lies above {setting.survey.frequencies_hz[-1]:.0f} Hz, so a wrong part may pass"
        yield LeftOut(f"the corner of {', '.join(unseen)}", why)
    bands: list[list[float]] = []
    for corner_hz in sorted(_corner_tone_hz(each.corner_hz, setting.rate_hz) for each in channels):
        if not bands or corner_hz > _LIKE_CORNERS * bands[-1][0]:
            bands.append([])
        bands[-1].append(corner_hz)
    for band_hz in sorted(sorted(bands, key=len)[-_MOST_CORNER_TONES:]):
        middle_hz = setting.voltages.generator.nearest_hz(band_hz[len(band_hz) // 2])
        frequency_hz = to_figures(middle_hz, 3 if middle_hz > highest_hz else 2)
        quiet_s = setting.quiet_s(channels, frequency_hz)
        table = setting.table(
            "sine",
            channels,
            "filter" if len(bands) == 1 else f"filter-{frequency_hz:g}Hz",
            frequency_hz=frequency_hz,
            span=setting.voltages.inside(channels, _DC_SHARE / _peaking(channels)),
            samples=setting.samples(_TONE_SAMPLES, frequency_hz),
            settle_s=quiet_s if quiet_s < _BRIEF_TAIL_S else None,
        )
        where = "at the top of the band" if band_hz[0] == highest_hz else "at the corner"
        notes = {"frequency_hz": "past Nyquist: its alias shows the gain"}
        yield ChosenStep(
            table, f"the gain {where}", ("amplitude_dbfs",), notes if middle_hz > highest_hz else {}
        )


def _corner_tone_hz(corner_hz: float | None, rate_hz: float) -> float:
    if corner_hz is None or corner_hz < _FAR_CORNER_SHARE * rate_hz:
        return min(corner_hz or math.inf, _HIGHEST_TONE_SHARE * rate_hz)
    tones_hz = (share * rate_hz for share in _UNDERSAMPLED_SHARES)
    return min(tones_hz, key=lambda tone_hz: abs(tone_hz - corner_hz))


def _crosstalk(setting: Setting, channels: Channels) -> ChosenStep | LeftOut:
    if not any(action.around == "channel" for action in setting.fixture.actions):
        why = "the fixture has no action that drives one input alone"
        return LeftOut("crosstalk and swapped channels", why)
    # Most coupling is capacitive, and shows best at the top of the pass band.
    top_hz = min(lowest_corner_hz(channels), _HIGHEST_TONE_SHARE * setting.rate_hz)
    tone_hz = setting.voltages.generator.nearest_hz(top_hz / 2)
    table = setting.table(
        "crosstalk",
        channels,
        frequency_hz=to_figures(tone_hz, 2),
        span=setting.voltages.inside(channels, _SINE_SHARE / _peaking(channels)),
        samples=setting.samples(_TONE_SAMPLES // 2, tone_hz),
    )
    return ChosenStep(table, "crosstalk and swapped channels", ("own_gain_db", "crosstalk_db"))


def _peaking(channels: Channels) -> float:
    return max(1, *(max(each.gains) / each.gain for each in channels))


def _tail_note(channels: Channels) -> str:
    high_pass_hz = highest_high_pass_hz(channels)
    return f"the {high_pass_hz:.3g} Hz high pass must forget the change" if high_pass_hz else ""
