"""Find the clipping of a pulse, whose top is flat by nature.

A top is clipped if it lies on a converter's rail, lacks the noise of the rest of the record, or
is met by an edge that was bound for well beyond it.
"""

from math import erf

import numpy as np
from scipy.special import bdtrc

from station.analysis.flaws.clipping import FEWEST_PILED, PILE_CHANCE, find_limits
from station.analysis.flaws.code_size import code_size
from station.analysis.pulses.noise import NOISE_SAMPLES, roughness_rms
from station.analysis.pulses.plateaus import SETTLED_SHARE
from station.analysis.records import ROUNDING_LSB, Floats
from station.doubts import Doubt

# Noise of 0.42 codes rms, before it is rounded, zigzags by two codes at about 1.5 % of samples.
_LEAST_NOISE_CODES, _ZIGZAG_SHARE = 0.42, 0.015
# Samples this many deviations from an extreme may belong to a level that lies on it.
_LEVEL_SIGMAS = 4
# Each step of an edge is read this far in favour of a sound edge: √2 standard errors of a step.
_EDGE_SIGMAS = 2
# The angle of a raised cosine rises evenly, to within this share once it is rounded.
_COSINE_TOLERANCE = 0.02


def pulse_clipping(record: Floats, most_noise_rms: float = np.inf) -> list[Doubt]:
    """Return a doubt if a pulse is clipped. `most_noise_rms` is a known bound on its noise."""
    # A longer record is thinned out, to bound the time and the memory.
    record = record[:: len(record) // (8 * NOISE_SAMPLES) + 1]
    swing = float(np.ptp(record))
    # Single precision resolves about a millionth.
    code = max(code_size(record), 1e-6 * swing)
    piles = {}
    for limit in find_limits(record):
        depths = np.abs(record - limit.level)
        # Where two codes share the samples, they are flicker and no pile.
        is_flicker = np.count_nonzero(depths < 1.5 * code) >= 1.5 * limit.samples
        if limit.samples >= FEWEST_PILED and not is_flicker:
            piles[limit] = depths
    if not piles:
        return []
    is_free = np.all([depths > 0 for depths in piles.values()], axis=0)
    noise_rms = _analog_noise_rms(np.where(is_free, record, np.nan), code, most_noise_rms)
    levels = [
        f"{limit.level:.6g}"
        for limit, depths in piles.items()
        if (limit.is_rail and _meets_rail_abruptly(depths))
        or (noise_rms and _is_too_quiet(depths, noise_rms, code))
        or _is_cut_off(depths / swing, code / swing, noise_rms / swing)
    ]
    if not levels:
        return []
    words = f"clipping: the wave stops at {' and '.join(levels)}, so its figures are withheld"
    return [Doubt(f"{words}. Lower the amplitude, or move the offset", "clipped")]


def _analog_noise_rms(free: Floats, code: float, most_rms: float) -> float:
    """Return the noise before rounding, or 0 if flicker could explain it. Piles are NaN."""
    slopes = np.diff(free)
    # Neither a smooth wave nor a level between two codes zigzags by more than one code.
    turns = (slopes[:-2] * slopes[1:-1] < 0) & (slopes[1:-1] * slopes[2:] < 0)
    zigzags = np.count_nonzero(turns & (np.abs(slopes[1:-1]) > 1.5 * code))
    fewest = max(FEWEST_PILED, _ZIGZAG_SHARE * np.count_nonzero(~np.isnan(slopes)))
    rms = min(roughness_rms(free), most_rms)
    if zigzags < fewest or not rms or most_rms < code * ROUNDING_LSB:
        return 0.0
    # The estimate is rough, and too high a one would make any level look too quiet.
    return float(np.sqrt(max((0.8 * rms) ** 2 - code**2 / 12, (_LEAST_NOISE_CODES * code) ** 2)))


def _meets_rail_abruptly(depths: Floats) -> bool:
    """Tell clipping from a quiet level on a rail's code, which is reached one code at a time."""
    near, on_edges = (np.count_nonzero((depths > 0) & (depths < reach)) for reach in (4, 100))
    is_abrupt = near <= 1 + on_edges / 8
    return bool(is_abrupt and np.mean(depths == 0) > 0.1 and (depths % 1 == 0).all())


def _is_too_quiet(depths: Floats, noise_rms: float, code: float) -> bool:
    """Return whether more samples have the extreme value than this noise would leave there."""
    # The best that an unclipped level can do is to lie on the middle of that code.
    share = erf(code / 2 / noise_rms / 2**0.5)
    near = np.count_nonzero(depths < _LEVEL_SIGMAS * noise_rms)
    return bool(bdtrc(np.count_nonzero(depths == 0) - 1, near, share) < PILE_CHANCE)


def _is_cut_off(depths: Floats, code: float, noise_rms: float) -> bool:
    """Return whether the edges that end at a limit were on their way past it.

    `depths` are distances from the limit. They and the others are shares of the swing.
    """
    at = depths == 0
    firsts = np.flatnonzero(~at[2:-3] & at[3:-2] & at[4:-1] & at[5:]) + 3
    third, second, last = (depths[firsts - back] for back in (3, 2, 1))
    is_edge = (third < 1 - SETTLED_SHARE) & (third > second) & (second > last + 4 * code)
    edges = np.stack([third, second, last])[:, is_edge]
    earlier, later = -np.diff(edges, axis=0)
    # An edge that goes on slowing at the same rate ends this far beyond the limit.
    error = code + _EDGE_SIGMAS * noise_rms
    ratio = np.clip((later - error) / (earlier + error), 0, 0.8)
    is_cut = later * ratio / (1 - ratio) - edges[2] > SETTLED_SHARE + later / 3
    if not noise_rms:
        # An ideal ramp ends abruptly too, and so does a raised cosine, whose angle is a ramp.
        turns = np.diff(np.arccos(1 - 2 * edges), axis=0)
        is_cut &= np.abs(earlier - later) > 2.5 * code
        is_cut &= np.abs(turns[1] / turns[0] - 1) > _COSINE_TOLERANCE
    return bool(is_cut.sum() > len(firsts) / 2)
