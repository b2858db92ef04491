"""Fit tones across their slips, so that the rest of the record can still be measured."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from station.analysis.fit.moving import MovingTones, Segments
from station.analysis.flaws.code_size import code_size
from station.analysis.flaws.glitches import SHORTEST_STALE, least_glitch
from station.analysis.flaws.slips import block_samples, runs_of
from station.analysis.records import Complexes, Floats, Ints, Mask, robust_rms
from station.doubts import Doubt
from station.text import first_few

# For each tone. With fewer samples a stretch has no phase to speak of, and is left out.
_SHORTEST_SEGMENT = 8


class Joined(NamedTuple):
    """Tones whose phase is fitted afresh after each slip."""

    tones: MovingTones
    is_stale: Mask
    found: Ints = np.zeros(0, np.intp)
    """Where the search put the slips."""

    @property
    def places(self) -> Ints:
        """Where each slip and each run of stale samples begins."""
        stale = [first for first, _ in runs_of(self.is_stale)]
        places = np.union1d(self._jumps()[0], stale).astype(np.intp)
        return places if len(places) else self.found

    def doubt(self) -> Doubt:
        """Say what happened at each place."""
        (breaks, jumps_rad), rad = self._jumps(), self.tones.driven_rad
        kinds = np.full(len(breaks), "samples are lost or repeated", dtype=object)
        for shift, words in ((1, "a sample is lost"), (-1, "a sample is repeated")):
            misses_rad = np.abs(np.angle(np.exp(1j * (jumps_rad - shift * rad))))
            kinds[(misses_rad < np.minimum(rad, 1) / 10).all(axis=1)] = words
        found = [f"{kind} at {first_few(breaks[kinds == kind])}" for kind in sorted({*kinds})]
        if spans := [f"{first} to {stop - 1}" for first, stop in runs_of(self.is_stale)]:
            found.append(f"samples {first_few(spans)} are stale, or of another signal")
        found = found or [f"samples are lost, repeated or stale near {first_few(self.found)}"]
        cure = "The figures leave that out. Check the buffer, and that the link keeps up"
        return Doubt(f"{', and '.join(found)}. {cure}", "slipped")

    def _jumps(self) -> tuple[Ints, Floats]:
        """Return the breaks that are not at stale samples, and the jump of each tone's phase."""
        starts, phases_rad = self.tones.segments
        near = starts[1:, None] + np.arange(-_SHORTEST_SEGMENT, _SHORTEST_SEGMENT)
        is_apart = ~self.is_stale.take(near, mode="clip").any(axis=1)
        return starts[1:][is_apart], np.diff(phases_rad, axis=0)[is_apart]


def join_slips(
    record: Floats, steady: MovingTones, rad: Floats, slips: Ints, is_sound: Mask
) -> Joined:
    """Place `slips` to the sample, and fit the tones across them.

    `rad` holds the tones' frequencies between the slips, and `is_sound` is False at glitches.
    """
    starts = np.union1d(0, slips)
    sizes = np.diff(starts, append=len(record))
    phasors = _segment_phasors(record - steady.offset, starts, rad, is_sound)
    usual = np.quantile(np.abs(phasors), 0.5, axis=0, weights=sizes, method="inverted_cdf")
    # A stretch is foreign if its tones are over twice or under half as large, or it hardly moves.
    has_tones = (np.abs(np.log2(np.abs(phasors) / usual + 1e-9)) < 1).all(axis=1)
    has_tones &= sizes >= _SHORTEST_SEGMENT * len(rad)
    has_tones &= np.add.reduceat(np.diff(record, prepend=np.nan) != 0, starts) > SHORTEST_STALE
    has_tones[sizes.argmax()] = True
    is_foreign = ~has_tones.repeat(sizes)
    starts = np.append(0, starts[has_tones][1:])
    amplitudes = np.zeros_like(steady.amplitudes)
    amplitudes[: len(rad)] = usual
    tones = replace(
        steady,
        driven_rad=rad.copy(),
        amplitudes=amplitudes,
        segments=Segments(starts, np.angle(phasors[has_tones])),
        curves=steady.curves.copy(),
    )

    # The first fit keeps clear of the slips, which are known only to a few samples.
    tones.fit(record, is_sound & ~is_foreign & ~_near(slips, SHORTEST_STALE, len(record)))
    for _ in range(2):
        tones.segments = _placed(record, tones, is_sound & ~is_foreign)
        errors = np.abs(record - tones.waveform())
        is_wild = errors > least_glitch(robust_rms(errors[~is_foreign]), code_size(record)) / 2
        is_stale = _stale(record, is_wild & is_sound, is_foreign, slips)
        tones.fit(record, is_sound & ~is_stale)
    return Joined(tones, is_stale, slips)


def _segment_phasors(centred: Floats, starts: Ints, rad: Floats, is_sound: Mask) -> Complexes:
    """Return each tone's amplitude in each segment, with time counted from the record's middle."""
    angles = np.outer(rad, np.arange(len(centred)) - (len(centred) - 1) / 2)
    columns = np.vstack([2 * np.cos(angles), -2 * np.sin(angles)]) * is_sound
    gram = np.array([np.add.reduceat(columns * each, starts, axis=1) for each in columns]).T
    sums = np.add.reduceat(columns * centred, starts, axis=1).T
    real, imaginary = np.hsplit((np.linalg.pinv(gram) @ sums[:, :, None])[:, :, 0], 2)
    return np.asarray(real + 1j * imaginary)


def _placed(record: Floats, tones: MovingTones, is_usable: Mask) -> Segments:
    """Move each break to where the tones before it and those after it together fit best."""
    starts, phases_rad = tones.segments
    # One wave has the phases of the even segments, and the other those of the odd ones, each
    # carried on to the middle of its neighbours.
    middles = (starts + np.append(starts[1:], len(record))) // 2
    if len(starts) == 1:
        return tones.segments
    costs = []
    for parity in (0, 1):
        own = Segments(np.append(0, middles[parity + 1 : -1 : 2]), phases_rad[parity::2])
        costs.append((record - replace(tones, segments=own).waveform()) ** 2)
    gains = np.cumsum((costs[0] - costs[1]) * is_usable)
    reach, placed = 2 * block_samples(np.abs(tones.driven_rad).tolist()), starts.copy()
    for index, (before, after) in enumerate(pairwise(middles), 1):
        if not is_usable[starts[index] - 2 : starts[index]].any():
            continue  # It follows stale samples, and the phase may not change at all.
        first, stop = max(before, starts[index] - reach), min(after, starts[index] + reach)
        placed[index] = first + 1 + np.argmin(gains[first:stop] * (1 if index % 2 else -1))
    return Segments(placed, phases_rad)


def _stale(record: Floats, is_wild: Mask, is_foreign: Mask, slips: Ints) -> Mask:
    """Mark the stretches without the tones, and the wild samples and held values at each slip."""
    is_stale = np.where(_near(slips, 2 * _SHORTEST_SEGMENT, len(record)), is_wild, is_foreign)
    # The signal may pass through a stale value, which is then not wild.
    runs = np.cumsum(np.diff(record, prepend=np.nan) != 0)
    is_held = (np.bincount(runs) >= SHORTEST_STALE) & (np.bincount(runs, is_stale) > 1)
    # The first sample of a held value is the last sound one.
    return np.asarray(is_stale | (is_held[runs] & (np.diff(runs, prepend=runs[0]) == 0)))


def _near(places: Ints, reach: int, length: int) -> Mask:
    """Mark the samples within `reach` of any of these places."""
    is_near = np.zeros(length, dtype=bool)
    is_near[(places[:, None] + np.arange(-reach, reach)).clip(0, length - 1)] = True
    return is_near
