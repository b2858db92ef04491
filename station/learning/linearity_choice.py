"""Choosing a histogram or a model for linearity, as the resolution and the link allow."""

import math
from collections.abc import Iterator

from station.analysis.sweeps.source_bend import INL_PER_HARMONIC
from station.learning.step_tables import ChosenStep, LeftOut, Setting, to_figures
from station.learning.survey import (
    Channels,
    highest_high_pass_hz,
    lowest_corner_hz,
    names_of,
    pass_band_tone_hz,
)
from station.learning.voltages import Span
from station.steps.sweeps import CYCLES

MOST_HISTOGRAM_BITS = 14

# These are shares of the range that the channels convert.
_SWEEP_SHARE, _MODEL_SHARE = 1.03, 0.95
_MOST_MODEL_DNL_BITS = 16
_HITS_PER_CODE, _HITS_PER_CAPTURE = 30, 6
_LONGEST_SINE_HISTOGRAM_S, _LONGEST_HISTOGRAM_S = 4.0, 60.0
# In place of a whole histogram, one of this many codes shows the low bits. Higher ones spoil SINAD.
_LOW_BITS_CODES = 128
# Some generators make nothing smaller.
_SMALLEST_SWEEP_VPP = 0.1
# A sweep's frequency is at least this many times a high pass, and this many times under a corner.
_SWEEP_CLEARANCE = 10
_FEWEST_SWEEP_SAMPLES, _FEWEST_MODEL_CYCLES = 256, 3
# A ramp whose slope changes by more than this, at the very end of a capture, looks like a slip.
_SHARPEST_TURN_LSB = 8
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
    samples = _sweep_samples(setting, channels, setting.board.converter.codes)
    if bits > MOST_HISTOGRAM_BITS:
        no_histogram = f"a histogram of {bits} bits takes {hits:,} samples a channel"
    elif time_s > _LONGEST_HISTOGRAM_S:
        no_histogram = f"a histogram would take up to {time_s:.0f} s at this rate, on this link"
    elif not samples:
        no_histogram = "no sweep that fits a capture lies in the pass band"
    else:
        is_slow = time_s > _LONGEST_SINE_HISTOGRAM_S and not highest_high_pass_hz(channels)
        is_ramp = is_slow and _ramps_turn_lsb(setting, channels, samples) <= _SHARPEST_TURN_LSB
        if is_ramp and inl:
            yield LeftOut("INL", "the histogram uses a ramp for speed, and ramps are not straight")
        elif is_slow and inl:
            yield LeftOut("INL", "captures this short and slow would take too long to prove it")
        if any(None in (each.lowest_code, each.highest_code) for each in channels):
            yield LeftOut("the codes at the ends", "no voltage that may be applied reaches them")
        yield _histogram(setting, channels, samples, is_ramp, _DNL if is_slow else _DNL + inl)
        return
    yield LeftOut("single missing codes", no_histogram)
    judged = inl + (_DNL if bits <= _MOST_MODEL_DNL_BITS else ())
    if bits <= MOST_HISTOGRAM_BITS and samples:
        # Good boards may not fit the model, and then only this would show a stuck low bit.
        yield _low_bits(setting, channels)
    elif not judged:
        yield LeftOut("stuck bits that are smaller than the noise", no_histogram)
    if judged:
        lowest_hz = _FEWEST_MODEL_CYCLES * setting.rate_hz / setting.survey.longest_capture
        tone_hz = max(pass_band_tone_hz(channels, setting.rate_hz) / 2, lowest_hz)
        frequency_hz = to_figures(tone_hz, 2)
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
        if board.bits <= MOST_HISTOGRAM_BITS:
            return ""
        return f"the fixture gives no thd_dbc, and few generators can prove {board.bits} bits"
    bend_lsb = INL_PER_HARMONIC * board.converter.codes / 2 * 10 ** (thd_dbc / 20)
    is_boards_own = min(each.thd_dbc for each in channels) > thd_dbc + _LEAST_THD_GAP_DB
    if bend_lsb < _MOST_BEND_LSB or is_boards_own:
        return ""
    return f"the generator's distortion of {thd_dbc:g} dBc could bend it by {bend_lsb:.0f} LSB"


def _sweep_samples(setting: Setting, channels: Channels, codes: int) -> int:
    """Return a capture's length whose sweep lies in the pass band, or 0 if none does."""
    one_hz_samples = CYCLES * setting.rate_hz
    fewest = math.ceil(one_hz_samples * _SWEEP_CLEARANCE / lowest_corner_hz(channels))
    fewest, most = max(fewest, _FEWEST_SWEEP_SAMPLES), setting.survey.longest_capture
    if high_pass_hz := highest_high_pass_hz(channels):
        most = min(most, int(one_hz_samples / _SWEEP_CLEARANCE / high_pass_hz))
    wanted = _HITS_PER_CAPTURE * codes
    return min(max(wanted, fewest), most) if fewest <= most else 0


def _ramps_turn_lsb(setting: Setting, channels: Channels, samples: int) -> float:
    """Return how much a ramp's slope changes at a peak: to nothing if it clips, or else back."""
    slope_lsb = 2 * CYCLES * setting.board.converter.codes / samples
    span = setting.voltages.around(channels, _SWEEP_SHARE)
    whole = Span.nominal(setting.board.during_step(names_of(channels), 1))
    clips = span.low_v < whole.low_v and span.high_v > whole.high_v
    return slope_lsb if clips else 2 * slope_lsb


def _low_bits(setting: Setting, channels: Channels) -> ChosenStep:
    whole, all_codes = setting.voltages.inside(channels), setting.board.converter.codes
    share = min(max(_LOW_BITS_CODES / all_codes, 1.01 * _SMALLEST_SWEEP_VPP / whole.vpp), 1)
    codes = math.ceil(share * all_codes)
    samples = _sweep_samples(setting, channels, codes)
    table = setting.table(
        "histogram",
        channels,
        "low-bits",
        stimulus="sine" if highest_high_pass_hz(channels) else "ramp",
        span=whole.scaled(share),
        samples=samples,
        captures=math.ceil(_HITS_PER_CODE * codes / samples),
        settle_s=setting.quiet_s(channels, CYCLES * setting.rate_hz / samples),
    )
    notes = {"amplitude_vpp": f"about {codes} codes, as all of them would take too long"}
    return ChosenStep(table, "stuck low bits", (), notes)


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
