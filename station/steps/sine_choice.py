"""The tones that `learn` gives a board: one in its pass band, and one at each corner."""

import math
from dataclasses import replace

from station.analysis.coherence import coherent_frequency
from station.analysis.sines.sampling import OF_CORES
from station.steps.linearity_choice import MOST_HISTOGRAM_BITS
from station.steps.sine_sampling import FAST_TONE_HZ
from station.steps.subtraction import ADD_DIVIDER, ATTENUATED, hides_distortion
from station.survey.facts import Channels, highest_high_pass_hz, pass_band_tone_hz, peaking
from station.survey.proposals import (
    FEWEST_CYCLES,
    FEWEST_TONE_SAMPLES,
    HIGHEST_TONE_SHARE,
    LEVEL_SHARE,
    SINE_SHARE,
    LeftOut,
    Proposals,
    ProposedStep,
    SurveyedBoard,
    halved,
    tail_note,
    to_figures,
    with_shorter,
)

_SINE_SAMPLES, _TONE_SAMPLES, _SHORT_CAPTURE = 4096, 1024, 256
# The errors in docs/methods/linearity.md hold for this many.
_SUBTRACTED_SAMPLES = 65536
# Of the sample rate. A filter whose corner is higher does next to nothing in the band.
_FAR_CORNER_SHARE = 0.8
# Its tone is undersampled, at one of these. They stay clear of DC and Nyquist on a clock 4 % off.
_UNDERSAMPLED_SHARES = (0.7, 1.3, 1.7, 2.3, 2.7, 3.3, 3.7, 4.3)
# A corner's tone is judged only by its level, so it waits out a tail only if that is this short.
_BRIEF_TAIL_S = 0.4
# Corners within this factor of one another share a tone.
_LIKE_CORNERS = 1.45
_MOST_CORNER_TONES = 3
_LEVEL = ("amplitude_dbfs",)


def sine_proposals(surveyed: SurveyedBoard) -> Proposals:
    for channels in surveyed.by_range:
        yield from _pass_band_tones(surveyed, channels)
    # A board that is too slow for a sweep has no known corner.
    for channels in surveyed.by_stimulus if surveyed.survey.frequencies_hz else ():
        yield from _corner_tones(surveyed, channels)


def _pass_band_tones(surveyed: SurveyedBoard, channels: Channels) -> Proposals:
    wanted_hz = pass_band_tone_hz(channels, surveyed.rate_hz)
    most = surveyed.samples(_SINE_SAMPLES, surveyed.voltages.generator.nearest_hz(wanted_hz))
    # A shorter capture needs a faster tone, which must still be in the pass band.
    fewest = surveyed.samples(FEWEST_TONE_SAMPLES, surveyed.top_tone_hz(channels))
    tones = [_pass_band_tone(surveyed, channels, each) for each in halved(most, fewest)]
    if surveyed.survey.tone_obstacle:
        # So few samples say little of noise and distortion, which other steps do better.
        purpose, judged = "the sample rate and the digital filter", ("clock_error_ppm", *_LEVEL)
        tones = [replace(each, purpose=purpose, judged=judged) for each in tones[-1:]]
    elif hides_distortion(surveyed, channels):
        if surveyed.has_mode(ATTENUATED):
            longer = halved(max(surveyed.samples(_SUBTRACTED_SAMPLES), most), most)
            tones = [_subtracted(tones[0], samples) for samples in longer] + tones
        else:
            yield LeftOut("distortion that is less than the generator's", ADD_DIVIDER)
    yield replace(tones[0], shorter=tuple(tones[1:]))


def _subtracted(tone: ProposedStep, samples: int) -> ProposedStep:
    return ProposedStep(
        tone.table | {"samples": samples, "subtract_generator": True},
        "noise, gain, the clock, and distortion without the generator's",
        notes=tone.notes | {"subtract_generator": "its harmonics would hide the board's"},
    )


def _pass_band_tone(surveyed: SurveyedBoard, channels: Channels, samples: int) -> ProposedStep:
    wanted_hz = pass_band_tone_hz(channels, surveyed.rate_hz)
    if samples < surveyed.samples(FEWEST_TONE_SAMPLES, wanted_hz):
        wanted_hz = max(wanted_hz, FEWEST_CYCLES * surveyed.rate_hz / samples)
    frequency_hz = surveyed.voltages.generator.nearest_hz(wanted_hz)
    if samples < _SHORT_CAPTURE:
        # Coherent tones lie so far apart that the step would refuse to move to the nearest.
        frequency_hz = coherent_frequency(frequency_hz, surveyed.rate_hz, samples)
    frequency_hz, has_high_pass = to_figures(frequency_hz, 2), highest_high_pass_hz(channels) > 0
    table = surveyed.table(
        channels,
        frequency_hz=frequency_hz,
        span=surveyed.voltages.inside(channels, SINE_SHARE),
        samples=samples,
        check_bits=has_high_pass and surveyed.board.bits <= MOST_HISTOGRAM_BITS,
        settle_s=surveyed.quiet_s(channels, frequency_hz),
    )
    notes = {
        "frequency_hz": "in the pass band, with its harmonics",
        "amplitude_vpp": "about 1 dB under full scale, where that is safe",
        "check_bits": "the slow sweep of a histogram may not get through the high pass",
        "settle_s": tail_note(channels),
    }
    return ProposedStep(table, "noise, distortion, gain and the clock", notes=notes)


def _corner_tones(surveyed: SurveyedBoard, channels: Channels) -> Proposals:
    highest_hz = HIGHEST_TONE_SHARE * surveyed.rate_hz
    if unseen := [each.name for each in channels if not each.corner_hz]:
        why = (
            f"it lies above {surveyed.survey.frequencies_hz[-1]:,.0f} Hz, so a wrong part may pass"
        )
        yield LeftOut(f"the corner of {', '.join(unseen)}", why)
    bands: list[list[float]] = []
    for corner_hz in sorted(_corner_tone_hz(each.corner_hz, surveyed.rate_hz) for each in channels):
        if not bands or corner_hz > _LIKE_CORNERS * bands[-1][0]:
            bands.append([])
        bands[-1].append(corner_hz)
    for band_hz in sorted(sorted(bands, key=len)[-_MOST_CORNER_TONES:]):
        middle_hz = surveyed.voltages.generator.nearest_hz(band_hz[len(band_hz) // 2])
        frequency_hz = to_figures(middle_hz, 3 if middle_hz > highest_hz else 2)
        quiet_s = surveyed.quiet_s(channels, frequency_hz)
        table = surveyed.table(
            channels,
            name="filter" if len(bands) == 1 else f"filter-{frequency_hz:g}Hz",
            frequency_hz=frequency_hz,
            span=surveyed.voltages.inside(channels, LEVEL_SHARE / peaking(channels)),
            samples=surveyed.samples(_TONE_SAMPLES, frequency_hz),
            settle_s=quiet_s if quiet_s < _BRIEF_TAIL_S else None,
        )
        where = "at the top of the band" if band_hz[0] == highest_hz else "at the corner"
        notes = {"frequency_hz": "past Nyquist: its alias shows the gain"}
        notes = notes if middle_hz > highest_hz else {}
        tone = ProposedStep(table, f"the gain {where}", _LEVEL, notes)
        if band_hz is bands[-1] and (frequency_hz >= FAST_TONE_HZ or surveyed.board.cores > 1):
            yield _judging_sampling(surveyed, tone)
        else:
            yield with_shorter(tone, surveyed.samples(FEWEST_TONE_SAMPLES, frequency_hz))


def _judging_sampling(surveyed: SurveyedBoard, tone: ProposedStep) -> ProposedStep:
    """Have the fastest tone judge jitter and the cores too, whose errors grow with the slope."""
    # SNR judges the jitter, whose own bound leaps up on a record that shows amplitude noise.
    of_cores = OF_CORES if surveyed.board.cores > 1 else ()
    full = ProposedStep(
        tone.table | {"samples": surveyed.samples(4 * _SINE_SAMPLES)},
        f"{tone.purpose}, jitter and {'unlike cores' if of_cores else 'spurs'}",
        (*_LEVEL, "snr_db", "sfdr_dbc", *of_cores),
        tone.notes,
    )
    return with_shorter(full, _SINE_SAMPLES)


def _corner_tone_hz(corner_hz: float | None, rate_hz: float) -> float:
    if corner_hz is None or corner_hz < _FAR_CORNER_SHARE * rate_hz:
        return min(corner_hz or math.inf, HIGHEST_TONE_SHARE * rate_hz)
    tones_hz = (share * rate_hz for share in _UNDERSAMPLED_SHARES)
    return min(tones_hz, key=lambda tone_hz: abs(tone_hz - corner_hz))
