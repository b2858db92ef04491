"""Choosing a histogram or a model for linearity, as the resolution and the link allow."""

import math
from collections.abc import Iterator

from station.analysis.sweeps.source_bend import INL_PER_HARMONIC
from station.learning.step_tables import ChosenStep, LeftOut, Setting, to_figures
from station.learning.survey import (
    Channels,
    highest_high_pass_hz,
    lowest_corner_hz,
    pass_band_tone_hz,
)
from station.steps.sweeps import CYCLES

# These are shares of the range that the channels convert.
_SWEEP_SHARE, _MODEL_SHARE = 1.03, 0.95
_MOST_HISTOGRAM_BITS, _MOST_MODEL_DNL_BITS = 14, 16
_HITS_PER_CODE, _HITS_PER_CAPTURE = 30, 6
_LONGEST_SINE_HISTOGRAM_S, _LONGEST_HISTOGRAM_S = 4.0, 20.0
# A sweep's frequency is at least this many times a high pass, and this many times under a corner.
_SWEEP_CLEARANCE = 10
_FEWEST_SWEEP_SAMPLES = 256
# INL is the board's if the generator bends it by less than this, or distorts this much less.
_MOST_BEND_LSB, _LEAST_THD_GAP_DB = 2, 10
_DNL, _INL = ("dnl_min_lsb", "dnl_max_lsb"), ("inl_min_lsb", "inl_max_lsb")


def linearity_steps(
    setting: Setting, channels: Channels, ranges: int
) -> Iterator[ChosenStep | LeftOut]:
    """Yield the step for channels of one range, of which the board has `ranges`."""
    bits, hits = setting.board.bits, _HITS_PER_CODE * setting.board.converter.codes
    if unproved := _why_no_inl(setting, channels):
        yield LeftOut("INL", unproved)
    inl = () if unproved else _INL
    time_s = ranges * hits * (1 / setting.rate_hz + setting.survey.link_s_per_sample)
    if bits > _MOST_HISTOGRAM_BITS:
        no_histogram = f"a histogram of {bits} bits takes {hits:,} samples a channel"
    elif time_s > _LONGEST_HISTOGRAM_S:
        no_histogram = f"a histogram would take up to {time_s:.0f} s at this rate, on this link"
    elif not (samples := _sweep_samples(setting, channels)):
        no_histogram = "no sweep that fits a capture lies in the pass band"
    else:
        is_ramp = time_s > _LONGEST_SINE_HISTOGRAM_S and not highest_high_pass_hz(channels)
        if is_ramp and inl:
            yield LeftOut("INL", "the histogram uses a ramp for speed, and ramps are not straight")
        if any(None in (each.lowest_code, each.highest_code) for each in channels):
            yield LeftOut("the codes at the ends", "no voltage that may be applied reaches them")
        yield _histogram(setting, channels, samples, is_ramp, _DNL if is_ramp else _DNL + inl)
        return
    yield LeftOut("single missing codes", no_histogram)
    if judged := inl + (_DNL if bits <= _MOST_MODEL_DNL_BITS else ()):
        frequency_hz = to_figures(pass_band_tone_hz(channels, setting.rate_hz) / 2, 2)
        table = setting.table(
            "linearity",
            channels,
            frequency_hz=frequency_hz,
            span=setting.voltages.inside(channels, _MODEL_SHARE),
            settle_s=setting.quiet_s(channels, frequency_hz),
        )
        yield ChosenStep(table, "linearity, from a model of the converter", judged)


def _why_no_inl(setting: Setting, channels: Channels) -> str:
    thd_dbc, board = setting.fixture.generator.thd_dbc, setting.board
    if thd_dbc is None:
        if board.bits <= _MOST_HISTOGRAM_BITS:
            return ""
        return f"the fixture gives no thd_dbc, and few generators can prove {board.bits} bits"
    bend_lsb = INL_PER_HARMONIC * board.converter.codes / 2 * 10 ** (thd_dbc / 20)
    is_boards_own = min(each.thd_dbc for each in channels) > thd_dbc + _LEAST_THD_GAP_DB
    if bend_lsb < _MOST_BEND_LSB or is_boards_own:
        return ""
    return f"the generator's distortion of {thd_dbc:g} dBc could bend it by {bend_lsb:.0f} LSB"


def _sweep_samples(setting: Setting, channels: Channels) -> int:
    """Return a capture's length whose sweep lies in the pass band, or 0 if none does."""
    one_hz_samples = CYCLES * setting.rate_hz
    fewest = math.ceil(one_hz_samples * _SWEEP_CLEARANCE / lowest_corner_hz(channels))
    fewest, most = max(fewest, _FEWEST_SWEEP_SAMPLES), setting.survey.longest_capture
    if high_pass_hz := highest_high_pass_hz(channels):
        most = min(most, int(one_hz_samples / _SWEEP_CLEARANCE / high_pass_hz))
    wanted = _HITS_PER_CAPTURE * setting.board.converter.codes
    return min(max(wanted, fewest), most) if fewest <= most else 0


def _histogram(
    setting: Setting, channels: Channels, samples: int, is_ramp: bool, judged: tuple[str, ...]
) -> ChosenStep:
    table = setting.table(
        "histogram",
        channels,
        stimulus="ramp" if is_ramp else "sine",
        span=setting.voltages.around(channels, _SWEEP_SHARE),
        samples=samples,
        captures=min(math.ceil(_HITS_PER_CODE * setting.board.converter.codes / samples), 1000),
        settle_s=setting.quiet_s(channels, CYCLES * setting.rate_hz / samples),
    )
    notes = {
        "stimulus": "covers the codes evenly, so it needs fewer samples than a sine",
        "amplitude_vpp": "just past the ends of the range, where that is safe",
        "captures": "at most: the step ends once its verdict is settled",
    }
    return ChosenStep(table, "missing codes, stuck bits and linearity", judged, notes)
