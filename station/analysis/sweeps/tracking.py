"""The input at each sample of a sine that may be clipped, may wander, and may have slipped.

A record is cut into stretches of a few dozen cycles. Each gets a sine of its own, whose phase,
amplitude and baseline are polynomials of no higher degree than the samples call for.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.fft import rfft
from scipy.linalg import solve_triangular

from station.analysis.records import Floats, Mask
from station.analysis.spectrum import peak_bins

_STRETCH_SAMPLES, _STRETCH_CYCLES = 4096, 16
_FEWEST_SAMPLES, _FEWEST_CYCLES = 128, 2
_HIGHEST_DEGREE = 10
# Movement that is slow against the tone cannot mimic a harmonic, and so leaves INL alone.
_CYCLES_PER_DEGREE = 3
_HIGHEST_HARMONIC = 5
_MOST_ROUNDS = 10
_WILD_MEDIANS = 8
_SHORTEST_BLOCK = 32


@dataclass(frozen=True)
class Stretch:
    """Samples that one sine fits. It is `baseline + amplitude * cos(phase_rad)`."""

    start: int
    phase_rad: Floats
    amplitude: Floats
    baseline: Floats
    inputs: Floats
    """The sine, with those of its harmonics that differ between its rise and its fall."""
    parameters: int

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + len(self.inputs))

    @property
    def rad(self) -> float:
        """The mean frequency, in radians a sample."""
        return float(self.phase_rad[-1] - self.phase_rad[0]) / (len(self.inputs) - 1)


def strongest_rad(record: Floats) -> float:
    """Return the frequency of a record's strongest tone, in radians a sample."""
    bins = peak_bins(rfft(record - record.mean())[None], 1, len(record) // 2)[0]
    return float(2 * np.pi * bins / len(record))


def follow_sine(levels: Floats, usable: Mask, place: slice) -> list[Stretch]:
    """Return the stretches of the record at `place`. Only `usable` samples are fitted."""
    length, rad = place.stop - place.start, strongest_rad(levels[place])
    count = max(int(length / max(_STRETCH_SAMPLES, _STRETCH_CYCLES * 2 * np.pi / rad)), 1)
    pending = list(pairwise(np.linspace(place.start, place.stop, count + 1).astype(int).tolist()))
    shortest = max(_FEWEST_SAMPLES, _FEWEST_CYCLES * 2 * np.pi / rad)
    stretches = []
    while pending:
        start, stop = pending.pop(0)
        own, kept = levels[start:stop], usable[start:stop]
        own_rad = strongest_rad(own) if stop - start >= 2 * shortest else rad
        stretch = fit_sine(own, kept, own_rad, start)
        if stop - start >= 2 * shortest and _has_lost_the_phase(stretch, own, kept):
            middle = (start + stop) // 2
            pending[:0] = [(start, middle), (middle, stop)]
        else:
            stretches.append(stretch)
    return stretches


def fit_sine(
    levels: Floats, usable: Mask, rad: float, start: int = 0, *, steady: bool = False
) -> Stretch:
    """Fit a sine whose frequency is `rad` to within half a bin, and pass over wild samples."""
    phase_rad = rad * np.arange(len(levels))
    # Single precision is several times faster, and is enough for a first guess.
    turned = (phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi))).astype(np.float32)
    centred = levels - levels.mean()
    phasor = complex(centred @ np.cos(turned), -centred @ np.sin(turned))
    amplitude = np.full(len(levels), 2 * abs(phasor) / len(levels) + 1e-9)
    stretch = Stretch(start, phase_rad + np.angle(phasor), amplitude, levels, levels, 0)
    kept = usable
    for _ in range(_MOST_ROUNDS):
        before, stretch = stretch, refit(stretch, levels, kept, steady=steady)
        errors = np.abs(levels - stretch.inputs)
        usual = _typical(errors, usable)
        was_kept, kept = kept, usable & (errors <= _WILD_MEDIANS * usual + 1)
        # A step leaves an error of the order of its square.
        step_rad = np.abs(stretch.phase_rad - before.phase_rad).max()
        is_trimmed = errors[was_kept].std() < 1.5 * usual if was_kept.any() else True
        if amplitude[0] * step_rad**2 < usual / 4 and (is_trimmed or (kept == was_kept).all()):
            break
    return stretch


def refit(stretch: Stretch, levels: Floats, usable: Mask, *, steady: bool = False) -> Stretch:
    """Return the stretch after one Gauss-Newton step towards its own `levels`."""
    length, phase_rad = len(levels), stretch.phase_rad
    cycles = abs(stretch.rad) * length / (2 * np.pi)
    degree = 0 if steady else int(min(cycles / _CYCLES_PER_DEGREE, length / 64, _HIGHEST_DEGREE))
    shapes = _polynomials(length, degree + 1)
    cosine, sine = np.cos(phase_rad), np.sin(phase_rad)
    slope = -stretch.amplitude * sine

    # A converter's static errors are the same on the rise and on the fall, so harmonics that
    # change sign between the two belong to the input.
    harmonics = [np.zeros(length), sine]
    for _ in range(0 if steady else _HIGHEST_HARMONIC - 1):
        harmonics.append(2 * cosine * harmonics[-1] - harmonics[-2])
    first = len(harmonics) - 1
    columns = np.empty((first + 3 * (degree + 1), length))
    for column, values in zip(columns, [slope, *harmonics[2:]], strict=False):
        column[:] = values
    np.multiply(shapes[1:], slope, out=columns[first::3])
    np.multiply(shapes[:-1], cosine, out=columns[first + 1 :: 3])
    columns[first + 2 :: 3] = shapes[:-1]

    # The phase's wander so far is fitted afresh, so that a lower degree can drop it.
    straight_rad = np.linspace(phase_rad[0], phase_rad[-1], length)
    undone = slope * (phase_rad - straight_rad)
    weights = _significant_weights(columns, levels + undone, usable, first + 3)
    turns, amplitudes, baselines = (weights[first + each :: 3] for each in range(3))
    amplitude = amplitudes @ shapes[: len(amplitudes)]
    return Stretch(
        stretch.start,
        straight_rad + weights[0] + turns @ shapes[1 : len(turns) + 1],
        amplitude,
        baselines @ shapes[: len(baselines)],
        weights @ columns[: len(weights)] - undone,
        len(weights),
    )


def _significant_weights(columns: Floats, target: Floats, usable: Mask, fewest: int) -> Floats:
    """Return the least-squares weights of as many leading columns as Schwarz's criterion keeps."""
    kept, count = columns * usable.astype(float), max(int(usable.sum()), 2)
    gram = kept @ kept.T
    # The ridge settles the share of a harmonic that aliases onto another column.
    gram += np.diag(1e-11 * gram.diagonal() + 1e-9)
    if fewest == len(columns):
        return np.asarray(np.linalg.solve(gram, kept @ target), dtype=float)
    lower = np.linalg.cholesky(gram)
    parts = solve_triangular(lower, kept @ target, lower=True, check_finite=False)

    def weights_of(size: int) -> Floats:
        upper = lower[:size, :size].T
        return np.asarray(solve_triangular(upper, parts[:size], check_finite=False))

    left = np.sum((target * usable - weights_of(len(columns)) @ kept) ** 2)
    sizes = np.arange(fewest, len(columns) + 1, 3)
    lefts = left + np.append(np.cumsum(parts[::-1] ** 2)[::-1], 0)[sizes]
    return weights_of(sizes[np.argmin(count * np.log(lefts + 1e-9) + sizes * np.log(count))])


def _has_lost_the_phase(stretch: Stretch, levels: Floats, usable: Mask) -> bool:
    """Return whether most of what the sine leaves is an error of its phase, cycle by cycle."""
    errors, sine = (levels - stretch.inputs) * usable, np.sin(stretch.phase_rad) * usable
    period = min(2 * np.pi / max(abs(stretch.rad), 1e-9), len(levels))
    starts = np.arange(0, len(levels), max(round(period), _SHORTEST_BLOCK))
    along, scale = np.add.reduceat(errors * sine, starts), np.add.reduceat(sine**2, starts)
    return bool(np.sum(along**2 / (scale + 1e-9)) > errors @ errors / 2)


def _typical(sizes: Floats, usable: Mask) -> float:
    """Return about the median of the usable ones."""
    some = np.sort(sizes[usable][:: len(sizes) // 512 | 1])
    return float(some[len(some) // 2]) if len(some) else 0.0


@lru_cache(maxsize=8)
def _polynomials(length: int, degree: int) -> Floats:
    return np.ascontiguousarray(legvander(np.linspace(-1, 1, length), degree).T, dtype=float)
