"""The tones that `learn` gives a board: one in its pass band, and one at each corner."""

import math

from station.analysis.coherence import coherent_frequency
from station.survey.facts import (
    Channels,
    pass_band_tone_hz,
    peaking,
)
from station.survey.proposals import (
    HIGHEST_TONE_SHARE,
    LEVEL_SHARE,
    SINE_SHARE,
    LeftOut,
    Proposals,
    ProposedStep,
    SurveyedBoard,
    tail_note,
    to_figures,
)

_SINE_SAMPLES, _TONE_SAMPLES, _SHORT_CAPTURE = 4096, 1024, 256
# A filter with its corner past the first of these does next to nothing in the band, so its tone is
# undersampled. Each of the others stays clear of DC and Nyquist on a clock that is 4 % off.
_FAR_CORNER_SHARE, _UNDERSAMPLED_SHARES = 0.8, (0.7, 1.3, 1.7, 2.3, 2.7, 3.3, 3.7, 4.3)
# A corner's tone is judged only by its level, so it waits out a tail only if that is this short.
_BRIEF_TAIL_S = 0.4
# Corners within this factor of one another share a tone.
_LIKE_CORNERS = 1.45
_MOST_CORNER_TONES = 3


def sine_proposals(surveyed: SurveyedBoard) -> Proposals:
    yield from (_pass_band_tone(surveyed, channels) for channels in surveyed.by_range)
    for channels in surveyed.by_stimulus:
        yield from _corner_tones(surveyed, channels)


def _pass_band_tone(surveyed: SurveyedBoard, channels: Channels) -> ProposedStep:
    wanted_hz = pass_band_tone_hz(channels, surveyed.rate_hz)
    frequency_hz = surveyed.voltages.generator.nearest_hz(wanted_hz)
    if (longest := surveyed.survey.longest_capture) < _SHORT_CAPTURE:
        # Coherent tones lie so far apart that the step would refuse to move to the nearest.
        frequency_hz = coherent_frequency(frequency_hz, surveyed.rate_hz, longest)
    frequency_hz = to_figures(frequency_hz, 2)
    table = surveyed.table(
        channels,
        frequency_hz=frequency_hz,
        span=surveyed.voltages.inside(channels, SINE_SHARE),
        samples=surveyed.samples(_SINE_SAMPLES, frequency_hz),
        settle_s=surveyed.quiet_s(channels, frequency_hz),
    )
    notes = {
        "frequency_hz": "in the pass band, with its harmonics",
        "amplitude_vpp": "about 1 dB under full scale, where that is safe",
        "settle_s": tail_note(channels),
    }
    return ProposedStep(table, "noise, distortion, gain and the clock", notes=notes)


def _corner_tones(surveyed: SurveyedBoard, channels: Channels) -> Proposals:
    highest_hz = HIGHEST_TONE_SHARE * surveyed.rate_hz
    if unseen := [each.name for each in channels if not each.corner_hz]:
        why = f"it lies above {surveyed.survey.frequencies_hz[-1]:.0f} Hz, so a wrong part may pass"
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
        yield ProposedStep(
            table, f"the gain {where}", ("amplitude_dbfs",), notes if middle_hz > highest_hz else {}
        )


def _corner_tone_hz(corner_hz: float | None, rate_hz: float) -> float:
    if corner_hz is None or corner_hz < _FAR_CORNER_SHARE * rate_hz:
        return min(corner_hz or math.inf, HIGHEST_TONE_SHARE * rate_hz)
    tones_hz = (share * rate_hz for share in _UNDERSAMPLED_SHARES)
    return min(tones_hz, key=lambda tone_hz: abs(tone_hz - corner_hz))
