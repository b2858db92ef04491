"""Choosing a histogram, a model or both for linearity, as the resolution and the link allow."""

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
from station.steps.linearity import usual_samples
from station.steps.sweeps import CYCLES, SMALLEST_VPP

MOST_HISTOGRAM_BITS = 14

# These are shares of the range that the channels convert.
_SWEEP_SHARE, _MODEL_SHARE = 1.03, 0.95
_MOST_MODEL_DNL_BITS = 16
_HITS_PER_CODE, _HITS_PER_CAPTURE = 30, 6
# A sweep of about this many hits leaves few enough codes empty for close-ups to settle them.
_SPARSE_RAMP_HITS, _SPARSE_SINE_HITS = 10, 14
# What a board sends for all its ranges' models together, and the least for one of them.
_MOST_MODEL_SAMPLES, _FEWEST_MODEL_SAMPLES = 65536, 16384
_LONGEST_SINE_HISTOGRAM_S, _LONGEST_HISTOGRAM_S = 4.0, 60.0
# In place of a whole histogram, one of this many codes shows the low bits. Higher ones spoil SINAD.
_LOW_BITS_CODES = 128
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
    """Yield the steps for channels of one range, of which the board has `ranges`."""
    bits, codes = setting.board.bits, setting.board.converter.codes
    if unproved := _why_no_inl(setting, channels):
        yield LeftOut("INL", unproved)
    inl = () if unproved else _INL
    hit_s = ranges * codes * (1 / setting.rate_hz + setting.survey.link_s_per_sample)
    is_slow = _HITS_PER_CODE * hit_s > _LONGEST_SINE_HISTOGRAM_S
    capture_hits = _SPARSE_RAMP_HITS // 2 if is_slow else _HITS_PER_CAPTURE
    samples = _sweep_samples(setting, channels, capture_hits * codes)
    # Neither a ramp nor a close-up gets through a high pass, and a close-up needs an offset.
    passes_dc = not (highest_high_pass_hz(channels) or setting.survey.dc_obstacle)
    is_ramp = is_slow and passes_dc and _turns_gently(setting, channels, samples)
    sparse_hits = _SPARSE_RAMP_HITS if is_ramp else _SPARSE_SINE_HITS
    least_s = hit_s * (sparse_hits if passes_dc else _HITS_PER_CODE)
    if bits > MOST_HISTOGRAM_BITS:
        no_histogram = (
            f"a histogram of {bits} bits takes {_HITS_PER_CODE * codes:,} samples a channel"
        )
    elif least_s > _LONGEST_HISTOGRAM_S:
        no_histogram = f"seeing every code would take {least_s:.0f} s at this rate, on this link"
    elif not samples:
        no_histogram = "no sweep that fits a capture lies in the pass band"
    else:
        if any(None in (each.lowest_code, each.highest_code) for each in channels):
            yield LeftOut("the codes at the ends", "no voltage that may be applied reaches them")
        if not is_slow:
            yield _histogram(setting, channels, samples, is_ramp, _DNL + inl)
            return
        # The model goes first, so that it is worked out during the sweeps.
        counts_dnl = _HITS_PER_CODE * hit_s <= _LONGEST_HISTOGRAM_S
        if judged := inl if counts_dnl else inl + _DNL:
            yield _model(setting, channels, ranges, judged)
        yield _histogram(setting, channels, samples, is_ramp, _DNL if counts_dnl else ())
        return
    yield LeftOut("single missing codes", no_histogram)
    judged = inl + (_DNL if bits <= _MOST_MODEL_DNL_BITS else ())
    if bits <= MOST_HISTOGRAM_BITS and samples:
        # Good boards may not fit the model, and then only this would show a stuck low bit.
        yield _low_bits(setting, channels)
    elif not judged:
        yield LeftOut("stuck bits that are smaller than the noise", no_histogram)
    if judged:
        yield _model(setting, channels, ranges, judged)


def _model(
    setting: Setting, channels: Channels, ranges: int, judged: tuple[str, ...]
) -> ChosenStep:
    lowest_hz = _FEWEST_MODEL_CYCLES * setting.rate_hz / setting.survey.longest_capture
    frequency_hz = to_figures(max(pass_band_tone_hz(channels, setting.rate_hz) / 2, lowest_hz), 2)
    # A board sends all its channels, whichever of them a step is for.
    share = max(_MOST_MODEL_SAMPLES // ranges, _FEWEST_MODEL_SAMPLES)
    table = setting.table(
        "linearity",
        channels,
        frequency_hz=frequency_hz,
        span=setting.voltages.inside(channels, _MODEL_SHARE),
        samples=share if share < usual_samples(setting.board) else None,
        settle_s=setting.quiet_s(channels, frequency_hz),
    )
    return ChosenStep(table, "linearity, from a model of the converter", judged)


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


def _sweep_samples(setting: Setting, channels: Channels, wanted: int) -> int:
    """Return a capture's length whose sweep lies in the pass band, or 0 if none does."""
    one_hz_samples = CYCLES * setting.rate_hz
    fewest = math.ceil(one_hz_samples * _SWEEP_CLEARANCE / lowest_corner_hz(channels))
    fewest, most = max(fewest, _FEWEST_SWEEP_SAMPLES), setting.survey.longest_capture
    if high_pass_hz := highest_high_pass_hz(channels):
        most = min(most, int(one_hz_samples / _SWEEP_CLEARANCE / high_pass_hz))
    return min(max(wanted, fewest), most) if fewest <= most else 0


def _turns_gently(setting: Setting, channels: Channels, samples: int) -> bool:
    """At a peak a ramp's slope changes to nothing if it clips, or else right back."""
    slope_lsb = 2 * CYCLES * setting.board.converter.codes / max(samples, 1)
    span = setting.voltages.around(channels, _SWEEP_SHARE)
    whole = Span.nominal(setting.board.during_step(names_of(channels), 1))
    clips = span.low_v < whole.low_v and span.high_v > whole.high_v
    return (slope_lsb if clips else 2 * slope_lsb) <= _SHARPEST_TURN_LSB


def _low_bits(setting: Setting, channels: Channels) -> ChosenStep:
    whole, all_codes = setting.voltages.inside(channels), setting.board.converter.codes
    share = min(max(_LOW_BITS_CODES / all_codes, 1.01 * SMALLEST_VPP / whole.vpp), 1)
    codes = math.ceil(share * all_codes)
    samples = _sweep_samples(setting, channels, _HITS_PER_CAPTURE * codes)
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
    purpose = "missing codes, stuck bits and linearity" if judged else "missing codes, stuck bits"
    return ChosenStep(table, purpose, judged, notes)
