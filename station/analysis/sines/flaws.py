"""What is wrong with one record of tones, and the record without its slips and slow movement."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from station.analysis.fit.drift import SHORTEST_RECORD, Movement, fit_movement
from station.analysis.fit.moving import MovingTones
from station.analysis.flaws.clipping import tone_clipping
from station.analysis.flaws.code_size import code_size
from station.analysis.glitches import find_glitches, sample_noise_rms
from station.analysis.records import Floats, Ints, Mask
from station.analysis.sines.slip_places import find_slips
from station.doubts import Doubt
from station.text import first_few

_FEWEST_CYCLES = 1.9
_GLITCH_REACH = 4
# An error this many times the noise between neighbouring samples may hide further slips.
_UNEXPLAINED_POWER = 10
# By how much slips must lessen the error, with no, one and two reasons to doubt them.
_LEAST_GAINS = (1.01, 1.3, 3)


@dataclass
class Flaws:
    doubts: list[Doubt] = field(default_factory=list)
    movement: Movement = field(default_factory=Movement)
    slips: tuple[int, ...] = ()
    is_broken: bool = False
    """Whether slips remain that could not be placed, and so are in the figures."""
    rebuilt: Floats | None = None
    """Steady tones plus the record's own error, if it has slips or movement."""


class _Explanation(NamedTuple):
    tones: MovingTones
    movement: Movement
    rest: Floats
    """Zero at the stale samples."""
    is_stale: Mask

    @property
    def power(self) -> float:
        return float(self.rest @ self.rest / np.count_nonzero(~self.is_stale))


def find_flaws(
    record: Floats,
    steady: MovingTones,
    sample_rate_hz: float,
    rails: tuple[float, float],
    error_power: Callable[[Floats], float],
) -> Flaws:
    """`error_power` gives the mean square that counts of a residual."""
    has_cycles = steady.driven_rad.min() * len(record) / (2 * np.pi) > _FEWEST_CYCLES

    def explained(tones: MovingTones, is_stale: Mask) -> _Explanation:
        movement, rest = Movement(), (record - tones.waveform()) * ~is_stale
        if has_cycles and len(record) >= SHORTEST_RECORD:
            is_sound = ~is_stale
            is_sound[_glitches(record, rest)] = False
            duration_s = len(record) / sample_rate_hz
            movement = fit_movement(tones, record, is_sound, duration_s, error_power)
        if movement.doubts():
            rest = (record - tones.waveform()) * ~is_stale
        return _Explanation(tones, movement, rest, is_stale)

    slips = find_slips(record, steady.driven_rad) if has_cycles else None
    joined = explained(slips.fitted(steady, record), slips.is_stale) if slips else None
    flaws, best = Flaws(), explained(steady, np.zeros(len(record), dtype=bool))
    if slips and joined:
        is_broken = bool(joined.power > _UNEXPLAINED_POWER * slips.noise_rms**2)
        # Wander, distortion or rumble can pass for slips, but is explained as well without them.
        least_gain = _LEAST_GAINS[is_broken + slips.is_gentle]
        if best.power > least_gain * joined.power:
            places = tuple(slips.places.tolist())
            flaws, best = Flaws(slips.doubts(), slips=places, is_broken=is_broken), joined

    tones, flaws.movement, rest, is_stale = best
    flaws.doubts += flaws.movement.doubts()
    is_rebuilt = bool(flaws.doubts)
    if flaws.movement.may_be_hum:
        sentence = "the baseline moves as mains hum would, and that counts as noise"
        flaws.doubts.append(Doubt(f"{sentence}. A record of over 40 ms can tell hum from settling"))
    if len(glitches := _glitches(record, rest)):
        sentence = f"a glitch at sample {first_few(glitches)} counts as noise"
        flaws.doubts.append(Doubt(sentence, "glitch"))
    drive = tones.without_products().waveform()
    flaws.doubts += tone_clipping(record[~is_stale], drive[~is_stale], rails)
    if is_rebuilt:
        rest[is_stale] = np.resize(rest[~is_stale], is_stale.sum())
        flaws.rebuilt = tones.steady().waveform() + rest
    return flaws


def _glitches(record: Floats, rest: Floats) -> Ints:
    """Return the places of the lone wild samples, at the very ends too."""
    model = record - rest
    noise_rms = sample_noise_rms(record, model)
    unit = max(code_size(record), noise_rms / 4, 1e-30)
    record, model = (np.pad(each / unit, _GLITCH_REACH, mode="edge") for each in (record, model))
    for end in (slice(_GLITCH_REACH), slice(-_GLITCH_REACH, None)):
        model[end] = record[end] - np.median((record - model)[_GLITCH_REACH:-_GLITCH_REACH][end])
    return find_glitches(record, noise_rms / unit, model) - _GLITCH_REACH
