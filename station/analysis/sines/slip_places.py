"""Where one record of tones has lost, repeated or stale samples, and by how much it slipped.

`analysis.slips` only notices slips, quickly and for any stimulus. Here each is placed to the
sample, so that the rest of the record can still be measured.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.analysis import slips
from station.analysis.fit.moving import MovingTones, Segments
from station.analysis.flaws.code_size import code_size
from station.analysis.records import MAD_TO_SIGMA, Complexes, Floats, Ints, Mask
from station.analysis.sines.discontinuities import (
    MOST_BREAKS,
    SIGMAS,
    at_faulty_levels,
    find_discontinuities,
)
from station.doubts import Doubt
from station.text import first_few

_SHORTEST_SEGMENT = 8
_SHORTEST_STALE = 3
_SEARCH_ROUNDS = 8
_LONGEST_SEARCHED = 2**18
_LEAST_SHIFT_SAMPLES = 0.2
_SIGNIFICANT_VARIANCES = 50
_FREQUENCY_ROUNDS = 4


class Slips(NamedTuple):
    segments: Segments
    driven_rad: Floats
    amplitudes: Complexes
    offset: float
    is_stale: Mask
    noise_rms: float = 0.0
    """What a few neighbouring samples show, and so free of slips that were not found."""
    is_gentle: bool = False
    """Whether no break shows from one sample to the next."""

    @property
    def places(self) -> Ints:
        stale = [first for first, _ in _runs(self.is_stale)]
        return np.sort(np.append(self.segments.starts[1:], stale)).astype(np.intp)

    def fitted(self, steady: MovingTones, record: Floats) -> MovingTones:
        """Return the tones with these breaks, and their products fitted afresh."""
        amplitudes = np.zeros_like(steady.amplitudes)
        amplitudes[: steady.driven] = self.amplitudes
        tones = replace(
            steady,
            offset=self.offset,
            driven_rad=self.driven_rad.copy(),
            amplitudes=amplitudes,
            segments=self.segments,
            curves=steady.curves.copy(),
        )
        tones.fit(record, ~self.is_stale)
        return tones

    def doubts(self) -> list[Doubt]:
        turns = np.exp(1j * np.diff(self.segments.phases_rad, axis=0))
        kinds = np.full(len(turns), "samples are lost or repeated", dtype=object)
        for shift, words in ((1, "a sample is lost"), (-1, "a sample is repeated")):
            misses_rad = np.abs(np.angle(turns * np.exp(-1j * shift * self.driven_rad)))
            kinds[(misses_rad < 0.1 * np.minimum(self.driven_rad, 1)).all(axis=1)] = words
        breaks = self.segments.starts[1:]
        found = [f"{kind} at {first_few(breaks[kinds == kind])}" for kind in sorted({*kinds})]
        if spans := [f"{first} to {stop - 1}" for first, stop in _runs(self.is_stale)]:
            found.append(f"samples {first_few(spans)} are stale")
        cure = "The figures leave that out. Check the buffer, and that the link keeps up"
        return [Doubt(f"{', and '.join(found)}. {cure}", "slipped")]


def find_slips(record: Floats, driven_rad: Floats) -> Slips | None:
    """Return the record's slips, if it has any. The frequencies need only be near."""
    step, places = code_size(record), np.arange(len(record))
    abrupt, is_usable, driven_rad, noise_rms = find_discontinuities(record, driven_rad, step)
    block = slips.block_samples(np.sort(driven_rad))
    breaks = abrupt
    if len(record) >= slips.FEWEST_BLOCKS * block:
        gentle = slips.phase_slips(record[None], np.sort(driven_rad))
        breaks = np.union1d(abrupt, gentle[~_is_near(gentle, abrupt, 2 * block)])
    # In a long record, a slip that is too weak for both searches is not worth the memory.
    if len(breaks) > MOST_BREAKS or (not len(breaks) and len(record) > _LONGEST_SEARCHED):
        return None
    breaks = breaks[~at_faulty_levels(record, breaks)]
    starts, is_usable = _tone_segments(record, breaks, is_usable, driven_rad)
    if not len(starts):
        return None

    tried = []
    for _ in range(_SEARCH_ROUNDS):
        found = _fit_segments(record, starts, is_usable, driven_rad)
        tried.append(starts.tolist())
        starts, driven_rad = _confirmed(record, is_usable, found, 2 * block), found.driven_rad
        if starts.tolist() in tried:
            if not len(missed := _missed_breaks(record, is_usable, found, noise_rms)):
                break
            starts = np.union1d(starts, missed)
            if starts.tolist() in tried:
                break
    confirmed = _confirmed(record, is_usable, found, 2 * block)
    confirmed = np.append(0, confirmed[1:][~at_faulty_levels(record, confirmed[1:])])
    if not np.array_equal(confirmed, found.segments.starts):
        found = _fit_segments(record, confirmed, is_usable, driven_rad)

    rest = record - _wave(found, places, found.segments.at(places))
    cycles = driven_rad.min() * len(record) / (2 * np.pi)
    is_stale = _stale(record, rest, abrupt, confirmed[1:], step, cycles)
    is_gentle = not (is_stale.any() or _is_near(confirmed[1:], abrupt, _SHORTEST_SEGMENT).any())
    found = found._replace(is_stale=is_stale, noise_rms=noise_rms, is_gentle=is_gentle)
    jumps_rad = np.abs(np.angle(np.exp(1j * np.diff(found.segments.phases_rad, axis=0))))
    # In a few cycles, a gentle jump cannot be told from a baseline that moves.
    is_whole_sample = (jumps_rad > np.minimum(driven_rad, 1) / 2).any()
    if is_gentle and (cycles < slips.FEWEST_BLOCKS or not is_whole_sample):
        return None
    return found


def _tone_segments(record: Floats, breaks: Ints, is_usable: Mask, rad: Floats) -> tuple[Ints, Mask]:
    """Return the starts of the stretches that hold the tones, and leave the others' samples out."""
    starts = np.union1d(0, breaks[breaks < len(record)])
    sizes = np.diff(starts, append=len(record))
    is_flat = np.maximum.reduceat(record, starts) == np.minimum.reduceat(record, starts)
    is_kept = (np.add.reduceat(is_usable, starts) >= _SHORTEST_SEGMENT * len(rad)) & ~is_flat
    kept = starts[is_kept]
    kept[:1] = 0
    return kept, is_usable & np.repeat(is_kept, sizes)


def _fit_segments(record: Floats, starts: Ints, is_usable: Mask, rad: Floats) -> Slips:
    """Fit tones with their own phase in each segment, and one offset and frequency for all."""
    length, driven = len(record), len(rad)
    sizes = np.diff(starts, append=length)
    middles = starts + (sizes - 1) / 2
    times, values = np.arange(length) - np.repeat(middles, sizes), record * is_usable

    def fitted(columns: list[Floats], inverse: Floats, row: NDArray[Any]) -> tuple[Floats, Floats]:
        sums = np.stack([np.add.reduceat(column * row, starts) for column in columns], axis=1)
        parts = (inverse @ sums[:, :, None])[:, :, 0]
        wave = sum(np.repeat(a, sizes) * b for a, b in zip(parts.T, columns, strict=True))
        return parts, row - wave

    offset = 0.0
    for _ in range(_FREQUENCY_ROUNDS):
        columns = [wave(each * times) * is_usable for wave in (np.cos, np.sin) for each in rad]
        gram = np.array([[np.add.reduceat(a * b, starts) for a in columns] for b in columns]).T
        inverse = np.linalg.pinv(gram, hermitian=True)
        parts, rest = fitted(columns, inverse, values - offset * is_usable)
        slopes = [is_usable * 1.0]
        for tone in range(driven):
            cosine, sine = (np.repeat(parts[:, each], sizes) for each in (tone, driven + tone))
            slopes.append(times * (sine * columns[tone] - cosine * columns[driven + tone]))
        free = np.array([fitted(columns, inverse, each)[1] for each in slopes])
        scale = np.linalg.norm(free, axis=1) + 1e-30
        change = np.linalg.lstsq(free @ free.T / np.outer(scale, scale), free @ rest / scale)[0]
        if change @ change < rest @ rest / length:
            break
        fitted_rad = rad
        offset, rad = offset + change[0] / scale[0], rad + change[1:] / scale[1:]
    else:
        rad = fitted_rad

    phasors = (parts[:, :driven] - 1j * parts[:, driven:]) / 2
    phases_rad = np.angle(phasors) - np.outer(middles - (length - 1) / 2, rad)
    amplitudes = np.average(np.abs(phasors), axis=0, weights=sizes).astype(complex)
    return Slips(Segments(starts, phases_rad), rad, amplitudes, offset, ~is_usable)


def _wave(found: Slips, places: Ints, phases_rad: Floats) -> Floats:
    angles = np.outer(places - (len(found.is_stale) - 1) / 2, found.driven_rad) + phases_rad
    return np.asarray(found.offset + 2 * np.cos(angles) @ found.amplitudes.real)


def _confirmed(record: Floats, is_usable: Mask, found: Slips, reach: int) -> Ints:
    """Return the starts of the segments whose phase jumps, each moved to where it does.

    A tone that wanders has other phases on either side too, but both are as wrong at the break.
    """
    starts, phases_rad = found.segments
    edges, kept = np.append(starts, len(record)), [0]
    for index in range(1, len(starts)):
        before, start, after = edges[index - 1 : index + 2]
        first = max(start - reach, kept[-1] + 1, before + (start - before) // 4)
        places = np.arange(first, min(start + reach, after - (after - start) // 4))
        left, right = (
            (record[places] - _wave(found, places, each)) ** 2 * is_usable[places]
            for each in phases_rad[index - 1 : index + 1]
        )
        errors = right.sum() + np.append(0, np.cumsum(left - right))
        least = errors.min()
        gain = min(errors[0], errors[-1]) - least
        if gain > least * max(0.5, _SIGNIFICANT_VARIANCES / max(len(places), 1)):
            kept.append(first + int(errors.argmin()))
    return np.array(kept, dtype=np.intp)


def _missed_breaks(record: Floats, is_usable: Mask, found: Slips, noise_rms: float) -> Ints:
    """Return the place in each segment where a jump in time of a sample would fit far better."""
    places, starts = np.arange(len(record)), found.segments.starts
    wave = _wave(found, places, found.segments.at(places))
    later = _wave(found, places, found.segments.at(places) + 1e-3 * found.driven_rad)
    slopes = (later - wave) * 1e3 * is_usable
    scores, weights = np.cumsum((record - wave) * slopes), np.cumsum(slopes**2)
    missed = []
    for first, stop in pairwise([*starts, len(record)]):
        score, weight = (each[first:stop] - each[first] for each in (scores, weights))
        share = weight / (weight[-1] + 1e-30)
        information = np.maximum(weight * (1 - share), 1e-30)
        shifts = (score - share * score[-1]) / information
        gains = (shifts**2 * information)[_SHORTEST_SEGMENT:-_SHORTEST_SEGMENT]
        if gains.max(initial=0) > _SIGNIFICANT_VARIANCES * noise_rms**2:
            place = gains.argmax() + _SHORTEST_SEGMENT
            if abs(shifts[place]) > _LEAST_SHIFT_SAMPLES:
                missed.append(first + place + 1)
    return np.array(missed, dtype=np.intp)


def _stale(
    record: Floats, rest: Floats, abrupt: Ints, breaks: Ints, step: float, cycles: float
) -> Mask:
    """Mark a stretch at either end that is not the signal, and values held while it moves on.

    Other wild samples are glitches, and count as error.
    """
    length, sizes = len(record), np.abs(rest)
    is_wild = sizes > SIGMAS * np.median(sizes) * MAD_TO_SIGMA + 2 * step
    wild_counts, is_stale = np.append(0, np.cumsum(is_wild)), np.zeros(length, dtype=bool)
    for first, stop in [*((0, each) for each in abrupt), *((each, length) for each in abrupt)]:
        size, inner_end = stop - first, stop - 1 if first == 0 else first
        is_foreign = wild_counts[stop] - wild_counts[first] > 0.6 * size
        if size >= _SHORTEST_STALE and is_foreign and is_wild[inner_end]:
            is_stale[first:stop] = True

    # Between two slips that are close together, the phase cannot be found.
    reach = 2 * _SHORTEST_SEGMENT
    near = np.clip(breaks[:, None] + np.arange(-reach, reach), 0, length - 1)
    is_stale[near] |= is_wild[near]

    firsts = np.flatnonzero(np.diff(record, prepend=np.nan))
    stops = np.append(firsts[1:], length)
    is_held = (stops - firsts >= _SHORTEST_STALE) & (wild_counts[stops] - wild_counts[firsts] >= 2)
    values, counts = np.unique(record[firsts[is_held]], return_counts=True)
    # Clipping and a wide code hold a value too, but in every cycle.
    is_held &= ~np.isin(record[firsts], values[counts > max(cycles / 4, 2)])
    for first, stop in zip(firsts[is_held], stops[is_held], strict=True):
        is_stale[first + (first > 0 and not is_wild[first]) : stop] = True
    return is_stale


def _is_near(places: Ints, others: Ints, reach: int) -> Mask:
    return np.asarray(
        np.searchsorted(others, places + reach) > np.searchsorted(others, places - reach)
    )


def _runs(marks: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(pairwise(edges))[::2]
