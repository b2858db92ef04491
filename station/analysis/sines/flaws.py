"""What is wrong with one record of tones, and the record without its slips and slow movement."""

from dataclasses import dataclass, field

import numpy as np

from station.analysis.fit.drift import Movement, fit_movement
from station.analysis.fit.moving import MovingTones
from station.analysis.flaws.clipping import Rails, tone_clipping
from station.analysis.flaws.search import FlawSearch
from station.analysis.flaws.slips import held_share
from station.analysis.records import Floats
from station.analysis.sines.joining import Joined, join_slips
from station.analysis.spectrum import FrequencyBand
from station.analysis.thresholds import POOR_FIT_SHARE
from station.doubts import Doubt
from station.text import first_few

# A judgement: an error 10 dB above the noise between neighbouring samples may hide further slips.
_UNEXPLAINED_POWER = 10
# A judgement: with more of it left out than this, the figures are not those of the record.
_MOST_STALE_SHARE = 0.25
# No source drifts this far. A gain that doubles halfway through a record gives 67.
_MOST_DRIFT_PCT = 50


@dataclass
class Flaws:
    doubts: list[Doubt] = field(default_factory=list)
    movement: Movement = field(default_factory=Movement)
    slips: tuple[int, ...] = ()
    is_broken: bool = False
    """Whether slips remain that could not be placed, or too little lies between them."""
    rebuilt: Floats | None = None
    """Steady tones plus the record's own error, if it has slips or movement."""


def find_flaws(
    record: Floats,
    steady: MovingTones,
    sample_rate_hz: float,
    rails: Rails,
    band: FrequencyBand | None,
) -> Flaws:
    """Find slips, drift, glitches and clipping in one record."""
    drive = steady.without_products().waveform()
    if share := held_share(record, drive):
        return Flaws(_held_doubts(share) + tone_clipping(record, drive, rails))
    search = FlawSearch(record[None], "sine", steady.driven_rad)
    glitches, is_sound = search.outliers[0].glitches, np.ones(len(record), dtype=bool)
    is_sound[glitches] = False
    flaws, joined = Flaws(), Joined(steady, np.zeros(len(record), dtype=bool))
    if len(slips := search.slips()):
        joined = join_slips(record, steady, search.rad_between_slips(0), slips, is_sound)
        flaws.slips = tuple(joined.places.tolist())
        flaws.doubts.append(joined.doubt())
    tones, is_stale = joined.tones, joined.is_stale
    duration_s = len(record) / sample_rate_hz
    flaws.movement = fit_movement(tones, record, is_sound & ~is_stale, duration_s, band)
    flaws.doubts += flaws.movement.doubts()
    is_rebuilt, rest = bool(flaws.doubts), record - tones.waveform()
    if len(slips):
        most_power = _UNEXPLAINED_POWER * search.noise_rms[0] ** 2
        is_stale_often, kept = is_stale.mean() > _MOST_STALE_SHARE, rest[is_sound & ~is_stale]
        flaws.is_broken = bool(is_stale_often or np.mean(kept**2) > most_power)
    if flaws.is_broken and np.var(record - drive) > POOR_FIT_SHARE * np.var(drive):
        flaws.doubts.append(Doubt("the record is in pieces that are not one tone", "unexplained"))
    elif (change_pct := flaws.movement.amplitude_pct) > _MOST_DRIFT_PCT:
        sentence = f"one tone does not explain an amplitude that changes by {change_pct:.0f} %"
        flaws.doubts.append(Doubt(f"{sentence}. Check for a change of range", "unexplained"))
    if flaws.movement.may_be_hum:
        sentence = "the baseline moves as mains hum would, and that counts as noise"
        flaws.doubts.append(Doubt(f"{sentence}. A record of over 40 ms can tell hum from settling"))
    if len(glitches):
        sentence = f"a glitch at sample {first_few(glitches)} counts as noise"
        flaws.doubts.append(Doubt(sentence, "glitch"))
    drive, counted = tones.without_products().waveform(), ~is_stale | flaws.is_broken
    flaws.doubts += tone_clipping(record[counted], drive[counted], rails)
    if is_rebuilt:
        rest[is_stale] = np.resize(rest[~is_stale], is_stale.sum())
        flaws.rebuilt = tones.steady().waveform() + rest
    return flaws


def _held_doubts(share: float) -> list[Doubt]:
    held = f"{100 * share:.0f} % of the samples repeat the one before, and the figures include that"
    cure = "Check that the board is not read faster than it converts"
    return [
        Doubt(f"{held}. {cure}", "slipped"),
        Doubt("one tone does not explain samples that stand still while it moves", "unexplained"),
    ]
