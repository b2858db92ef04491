"""Choosing a histogram, a model or both for linearity, as the resolution and the link allow."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

from station.analysis.sweeps.source_bend import INL_PER_HARMONIC
from station.config.board import Board
from station.steps.subtraction import ADD_DIVIDER, ATTENUATED, hides_distortion
from station.steps.sweeps import CYCLES, SMALLEST_VPP
from station.survey.facts import (
    Channels,
    highest_high_pass_hz,
    lowest_corner_hz,
    names_of,
    pass_band_tone_hz,
)
from station.survey.proposals import (
    LeftOut,
    Proposals,
    ProposedStep,
    SurveyedBoard,
    to_figures,
    with_shorter,
)
from station.survey.voltages import Span

MOST_HISTOGRAM_BITS = 14
MOST_CAPTURES = 1000

# These are shares of the range that the channels convert.
_SWEEP_SHARE, _MODEL_SHARE = 1.03, 0.95
_MOST_MODEL_DNL_BITS = 16
_SAMPLES_PER_CODE, _FEWEST_SAMPLES = 4, 8192
# With no offset there is no close-up of an empty code. Proving it missing then takes 110 hits in
# the thin middle of a sine, which is this many times a usual histogram's sweeps.
_SWEEPS_FOR_CLOSE_UPS = 7
_HITS_PER_CODE, _HITS_PER_CAPTURE = 30, 6
# A sweep of about this many hits leaves few enough codes empty for close-ups to settle them.
_SPARSE_RAMP_HITS, _SPARSE_SINE_HITS = 10, 14
# Close-ups take up to half as many samples as the sweeps.
_WITH_CLOSE_UPS = 1.5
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
# INL is the board's if the generator bends it by less than this.
_MOST_BEND_LSB = 2
_DNL, _INL = ("dnl_min_lsb", "dnl_max_lsb"), ("inl_min_lsb", "inl_max_lsb")


_Choice = Iterator[tuple[Literal["model", "histogram"], ProposedStep | LeftOut]]


def usual_model_samples(board: Board) -> int:
    return min(max(_SAMPLES_PER_CODE * board.converter.codes, _FEWEST_SAMPLES), _MOST_MODEL_SAMPLES)


def proposals_for(method: Literal["model", "histogram"], surveyed: SurveyedBoard) -> Proposals:
    """Choose between the two methods for each range, and return the proposals for one of them."""
    survey = surveyed.survey
    slowest_hz = CYCLES * surveyed.rate_hz / survey.longest_capture
    if (makeable_hz := surveyed.voltages.generator.nearest_hz(slowest_hz)) > slowest_hz:
        longest = int(CYCLES * surveyed.rate_hz / makeable_hz)
        surveyed = replace(surveyed, survey=replace(survey, longest_capture=longest))
    choices = (pair for channels in surveyed.by_range for pair in _choose(surveyed, channels))
    return [proposal for own, proposal in choices if own == method]


def _choose(surveyed: SurveyedBoard, channels: Channels) -> _Choice:
    """Yield the steps for the channels of one range, each after its method."""
    ranges = len(surveyed.by_range)
    bits, codes = surveyed.board.bits, surveyed.board.converter.codes
    unproved = _why_no_inl(surveyed, channels)
    # Only the model can subtract the generator.
    subtracts = bool(unproved) and surveyed.has_mode(ATTENUATED)
    if unproved and not subtracts:
        yield "model", LeftOut("INL", f"{unproved}. To test it, {ADD_DIVIDER}")
    inl = _INL if subtracts or not unproved else ()
    hit_s = surveyed.sampling_s(ranges * codes)
    is_slow = _HITS_PER_CODE * hit_s > _LONGEST_SINE_HISTOGRAM_S
    capture_hits = _SPARSE_RAMP_HITS // 2 if is_slow else _HITS_PER_CAPTURE
    samples = _sweep_samples(surveyed, channels, capture_hits * codes)
    # Neither a ramp nor a close-up gets through a high pass, and a close-up needs an offset.
    passes_dc = not (highest_high_pass_hz(channels) or surveyed.survey.dc_obstacle)
    is_ramp = is_slow and passes_dc and _turns_gently(surveyed, channels, samples)
    sparse_hits = _SPARSE_RAMP_HITS if is_ramp else _SPARSE_SINE_HITS
    least_s = hit_s * (sparse_hits if passes_dc else _HITS_PER_CODE)
    low_bits = [_low_bits(surveyed, channels)] if bits <= MOST_HISTOGRAM_BITS and samples else []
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
            yield (
                "histogram",
                LeftOut("the codes at the ends", "no voltage that may be applied reaches them"),
            )
        counted = _DNL if is_slow or subtracts else _DNL + inl
        counted = counted if _HITS_PER_CODE * hit_s <= _LONGEST_HISTOGRAM_S else ()
        if judged := tuple(name for name in inl + _DNL if name not in counted):
            yield "model", _model(surveyed, channels, ranges, judged, subtracts)
        # With no limit on DNL, it ends once a sparse sweep and its close-ups have seen every code.
        sparse = _histogram(surveyed, channels, samples, is_ramp, ())
        sparse_s = sparse.table["settle_s"] + _WITH_CLOSE_UPS * least_s / ranges
        lengths = [replace(sparse, seconds=min(sparse_s, sparse.seconds or math.inf)), *low_bits]
        if counted:
            lengths.insert(0, _histogram(surveyed, channels, samples, is_ramp, counted))
        yield "histogram", replace(lengths[0], shorter=tuple(lengths[1:]))
        return
    yield "histogram", LeftOut("single missing codes", no_histogram)
    judged = inl + (_DNL if bits <= _MOST_MODEL_DNL_BITS else ())
    if low_bits:
        # Good boards may not fit the model, and then only this would show a stuck low bit.
        yield "histogram", low_bits[0]
    elif not judged:
        yield "histogram", LeftOut("stuck bits that are smaller than the noise", no_histogram)
    if judged:
        yield "model", _model(surveyed, channels, ranges, judged, subtracts)


def _model(
    surveyed: SurveyedBoard,
    channels: Channels,
    ranges: int,
    judged: tuple[str, ...],
    subtracts: bool,
) -> ProposedStep:
    lowest_hz = _FEWEST_MODEL_CYCLES * surveyed.rate_hz / surveyed.survey.longest_capture
    frequency_hz = to_figures(max(pass_band_tone_hz(channels, surveyed.rate_hz) / 2, lowest_hz), 2)
    # A board sends all its channels, whichever of them a step is for.
    share = max(_MOST_MODEL_SAMPLES // ranges, _FEWEST_MODEL_SAMPLES)
    table = surveyed.table(
        channels,
        frequency_hz=frequency_hz,
        span=surveyed.voltages.inside(channels, _MODEL_SHARE),
        samples=min(share, usual := usual_model_samples(surveyed.board)),
        settle_s=surveyed.quiet_s(channels, frequency_hz),
        subtract_generator=subtracts,
    )
    notes = {"subtract_generator": "its harmonics would hide the board's INL"}
    full = ProposedStep(table, "linearity, from a model of the converter", judged, notes)
    full = with_shorter(full, _FEWEST_SAMPLES)
    return full if share < usual else replace(full, table=table | {"samples": None})


def _why_no_inl(surveyed: SurveyedBoard, channels: Channels) -> str:
    thd_dbc, board = surveyed.fixture.generator.thd_dbc, surveyed.board
    if thd_dbc is None:
        if board.bits <= MOST_HISTOGRAM_BITS:
            return ""
        return f"the fixture gives no thd_dbc, and few generators can prove {board.bits} bits"
    bend_lsb = INL_PER_HARMONIC * board.converter.codes / 2 * 10 ** (thd_dbc / 20)
    if bend_lsb < _MOST_BEND_LSB or not hides_distortion(surveyed, channels):
        return ""
    return f"the generator's distortion of {thd_dbc:g} dBc could bend it by {bend_lsb:.0f} LSB"


def _sweep_samples(surveyed: SurveyedBoard, channels: Channels, wanted: int) -> int:
    """Return a capture's length whose sweep lies in the pass band, or 0 if none does."""
    one_hz_samples = CYCLES * surveyed.rate_hz
    fewest = math.ceil(one_hz_samples * _SWEEP_CLEARANCE / lowest_corner_hz(channels))
    fewest, most = max(fewest, _FEWEST_SWEEP_SAMPLES), surveyed.survey.longest_capture
    if high_pass_hz := highest_high_pass_hz(channels):
        most = min(most, int(one_hz_samples / _SWEEP_CLEARANCE / high_pass_hz))
    return min(max(wanted, fewest), most) if fewest <= most else 0


def _turns_gently(surveyed: SurveyedBoard, channels: Channels, samples: int) -> bool:
    """Return whether a ramp's slope changes little at a peak, where it clips or else reverses."""
    slope_lsb = 2 * CYCLES * surveyed.board.converter.codes / max(samples, 1)
    span = surveyed.voltages.around(channels, _SWEEP_SHARE)
    whole = Span.nominal(surveyed.board.during_step(names_of(channels), 1))
    clips = span.low_v < whole.low_v and span.high_v > whole.high_v
    return (slope_lsb if clips else 2 * slope_lsb) <= _SHARPEST_TURN_LSB


def _low_bits(surveyed: SurveyedBoard, channels: Channels) -> ProposedStep:
    whole, all_codes = surveyed.voltages.inside(channels), surveyed.board.converter.codes
    share = min(max(_LOW_BITS_CODES / all_codes, 1.01 * SMALLEST_VPP / whole.vpp), 1)
    codes = math.ceil(share * all_codes)
    samples = _sweep_samples(surveyed, channels, _HITS_PER_CAPTURE * codes)
    table = surveyed.table(
        channels,
        name="low-bits",
        stimulus="sine" if highest_high_pass_hz(channels) else "ramp",
        span=whole.scaled(share),
        samples=samples,
        captures=_captures(surveyed, codes, samples),
        settle_s=surveyed.quiet_s(channels, CYCLES * surveyed.rate_hz / samples),
    )
    notes = {"amplitude_vpp": f"about {codes} codes, as all of them would take too long"}
    return ProposedStep(table, "stuck low bits", (), notes, _sweeps_s(surveyed, table))


def _histogram(
    surveyed: SurveyedBoard,
    channels: Channels,
    samples: int,
    is_ramp: bool,
    judged: tuple[str, ...],
) -> ProposedStep:
    table = surveyed.table(
        channels,
        stimulus="ramp" if is_ramp else "sine",
        span=surveyed.voltages.around(channels, _SWEEP_SHARE),
        samples=samples,
        captures=_captures(surveyed, surveyed.board.converter.codes, samples),
        settle_s=surveyed.quiet_s(channels, CYCLES * surveyed.rate_hz / samples),
    )
    notes = {
        "stimulus": "covers the codes evenly, so it needs fewer samples than a sine",
        "amplitude_vpp": "just past the ends of the range, where that is safe",
        "captures": "at most: the step ends once its verdict is settled",
    }
    purpose = "missing codes, stuck bits and linearity" if judged else "missing codes, stuck bits"
    return ProposedStep(table, purpose, judged, notes, _sweeps_s(surveyed, table))


def _captures(surveyed: SurveyedBoard, codes: int, samples: int) -> int:
    sweeps = _SWEEPS_FOR_CLOSE_UPS if surveyed.survey.dc_obstacle else 1
    return min(sweeps * math.ceil(_HITS_PER_CODE * codes / samples), MOST_CAPTURES)


def _sweeps_s(surveyed: SurveyedBoard, table: dict[str, Any]) -> float:
    """Return the most that a histogram takes. It ends sooner once its verdict is settled."""
    return float(table["settle_s"] + surveyed.sampling_s(table["captures"] * table["samples"]))
