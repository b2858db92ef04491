"""What is wrong with one record of tones, and the record without its slips and slow movement."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from station.analysis.fit.drift import Movement, fit_movement
from station.analysis.fit.moving import MovingTones
from station.analysis.flaws.clipping import tone_clipping
from station.analysis.flaws.search import FlawSearch
from station.analysis.records import Floats
from station.analysis.sines.joining import Joined, join_slips
from station.doubts import Doubt
from station.text import first_few

# A judgement: an error 10 dB above the noise between neighbouring samples may hide further slips.
_UNEXPLAINED_POWER = 10


@dataclass
class Flaws:
    doubts: list[Doubt] = field(default_factory=list)
    movement: Movement = field(default_factory=Movement)
    slips: tuple[int, ...] = ()
    is_broken: bool = False
    """Whether slips remain that could not be placed, and so are in the figures."""
    rebuilt: Floats | None = None
    """Steady tones plus the record's own error, if it has slips or movement."""


def find_flaws(
    record: Floats,
    steady: MovingTones,
    sample_rate_hz: float,
    rails: tuple[float, float],
    error_power: Callable[[Floats], float],
) -> Flaws:
    """Find slips, drift, glitches and clipping in one record.

    `error_power` gives the mean square of a residual in the band that counts.
    """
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
    flaws.movement = fit_movement(tones, record, is_sound & ~is_stale, duration_s, error_power)
    flaws.doubts += flaws.movement.doubts()
    is_rebuilt, rest = bool(flaws.doubts), record - tones.waveform()
    if len(slips):
        power = np.mean(rest[is_sound & ~is_stale] ** 2)
        flaws.is_broken = bool(power > _UNEXPLAINED_POWER * search.noise_rms[0] ** 2)
    if flaws.movement.may_be_hum:
        sentence = "the baseline moves as mains hum would, and that counts as noise"
        flaws.doubts.append(Doubt(f"{sentence}. A record of over 40 ms can tell hum from settling"))
    if len(glitches):
        sentence = f"a glitch at sample {first_few(glitches)} counts as noise"
        flaws.doubts.append(Doubt(sentence, "glitch"))
    drive = tones.without_products().waveform()
    flaws.doubts += tone_clipping(record[~is_stale], drive[~is_stale], rails)
    if is_rebuilt:
        rest[is_stale] = np.resize(rest[~is_stale], is_stale.sum())
        flaws.rebuilt = tones.steady().waveform() + rest
    return flaws
