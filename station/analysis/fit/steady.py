"""Least-squares fit of tones whose frequencies are sums of multiples of a few unknown ones.

This is the four-parameter sine fit of IEEE 1241, widened to carry harmonics and intermodulation
products, and run on many records at once. Time is counted from the middle of the record, so the
normal equations have a closed form and each round reads the samples only once.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from station.analysis.records import Complexes, Floats, Ints, Mask
from station.analysis.spectrum import folded_bins

RESOLUTION_BINS = 0.75
"""Closer lines are not told apart. At this distance they still overlap by sinc(0.75) = 0.3."""
CLEAR_BINS = 3
"""Lines this far apart overlap by at most 1 / 3π, and so hardly disturb one another's fit."""

# Only a bound on the time taken. A clean tone needs one round or two.
_MAX_ROUNDS = 30
# The guess at what a further round would gain is rough, so it is taken this many times over.
_MARGIN = 100


@dataclass(frozen=True)
class Tones:
    """Steady tones, over records and then tones. Each is 2·Re(amplitude · exp(j · rad · time))."""

    length: int
    offset: Floats
    rad: Floats
    """Radians per sample, before folding."""
    amplitudes: Complexes
    hidden: Mask
    """The tones not fitted: products on DC or on a driven tone, and spare ones near any other."""

    def waveform(self, dtype: type[np.floating] = np.float64, part: slice = slice(None)) -> Floats:
        """Return the fitted records, or a part of them."""
        starts, within = self._factors
        first, stop, _ = part.indices(self.length)
        size = within.shape[2]
        own = starts[:, first // size : -(-stop // size)]
        wave = own.astype(dtype, copy=False) @ within.astype(dtype, copy=False)
        return np.asarray(wave.reshape(len(wave), -1)[:, first % size :][:, : stop - first])

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """Two matrices whose product is the records, in blocks."""
        # The offset is a tone of no frequency, which saves a pass over the samples.
        is_drawn = self.amplitudes.any(axis=0)
        rad = np.column_stack([self.rad[:, is_drawn], np.zeros(len(self.rad))])
        blocks = _BlockedPhasors(rad, self.length)
        amplitudes = np.column_stack([2 * self.amplitudes[:, is_drawn], self.offset])
        starts = np.ascontiguousarray(amplitudes[:, None, :] * blocks.starts.conj())
        return starts.view(float), blocks.within.view(float).mT


@dataclass(frozen=True)
class ToneFit(Tones):
    """Tones that were fitted to every sample, so that their powers are exact."""

    overlaps: Floats
    """Σ cos((rad₁ ∓ rad₂) · time) for each pair of tones: the differences, then the sums."""

    @cached_property
    def bins(self) -> Floats:
        """Where each tone appears in the spectrum."""
        return folded_bins(self.rad, self.length)

    @cached_property
    def tone_powers(self) -> Floats:
        return np.asarray(2 * np.abs(self.amplitudes) ** 2)

    @cached_property
    def coincident(self) -> Mask:
        """For each pair of tones, whether they appear at one frequency."""
        return np.abs(self.bins[:, :, None] - self.bins[:, None, :]) < RESOLUTION_BINS

    def power(self, groups: Mask) -> Floats:
        """Return the mean square, over the record, of the sum of each group of tones.

        `groups` is over (records,) groups and tones. Summing first counts coinciding tones once.
        """
        members = groups * self.amplitudes[:, None, :]
        same, mirror = np.split(self.overlaps, 2, axis=2)
        total = (members.conj() @ same + members @ mirror) * members
        return np.asarray(np.maximum(2 * total.sum(axis=2).real / self.length, 0))


def fit_tones(
    rows: Floats,
    start_bins: Floats,
    orders: Ints,
    *,
    spare: int = 0,
    refine: bool = True,
) -> ToneFit:
    """Fit DC and tones at the frequencies `orders @ driven` to each row, by least squares.

    `start_bins` estimates the driven frequencies, by row and driven tone, to within half a bin.
    They are refined by Gauss-Newton. `orders` is indexed by tone and driven tone, and lists the
    driven tones first. The last `spare` tones are fitted only where they are clear of the others.
    Without `refine`, one row of `start_bins` may serve all the rows, which is much faster.
    """
    length = rows.shape[1]
    bin_rad = 2 * np.pi / length
    driven_rad = start_bins * bin_rad
    driven = start_bins.shape[1]
    # DC comes first, and each tone is a pair of exponentials, at plus and minus its frequency.
    all_orders = np.concatenate([np.zeros((1, driven)), orders, -orders])
    tones = slice(1, len(orders) + 1)
    differences, pair_index = _distinct_differences(all_orders.tobytes(), driven)
    energy = np.einsum("ij,ij->i", rows, rows)
    hidden, crowded = crowding(driven_rad @ orders.T, driven, spare, length)
    if crowded and refine and len(orders) > driven:
        # Fit the driven tones alone first, or closely spaced products would absorb the error
        # of the starting frequencies.
        driven_rad = fit_tones(rows, start_bins, orders[:driven]).rad
        hidden, _ = crowding(driven_rad @ orders.T, driven, spare, length)
    for _ in range(_MAX_ROUNDS):
        all_rad = driven_rad @ all_orders.T
        used = ~np.concatenate([np.zeros_like(hidden[:, :1]), hidden, hidden], axis=1)
        sums, moments = (
            np.concatenate([half, half[:, 1:].conj()], axis=1) * used
            for half in _BlockedPhasors(all_rad[:, : tones.stop], length).project(rows)
        )
        pairs = used[:, :, None] & used[:, None, :]
        gram, slope, curvature = (
            kernel[:, pair_index] * pairs
            for kernel in _dirichlet(driven_rad @ differences.T, length)
        )
        # Coinciding products would make the equations singular. A ridge term splits their sum.
        ridge = np.where(np.abs(all_orders).sum(axis=1) > 1, 1e-9, 1e-14) * length + ~used
        inverse = np.linalg.inv(gram + ridge[:, :, None] * np.eye(len(all_orders)))
        amplitudes = inverse @ sums[:, :, None]
        if not refine:
            break

        # Gauss-Newton, with the amplitudes projected out.
        effect = 1j * all_orders * amplitudes
        adjoint = effect.conj().transpose(0, 2, 1)
        mimicked = -1j * slope @ effect
        mimicked_adjoint = mimicked.conj().transpose(0, 2, 1)
        gradient = (adjoint @ moments[:, :, None] - mimicked_adjoint @ amplitudes).real
        absorbed = inverse @ mimicked
        hessian = (-adjoint @ curvature @ effect - mimicked_adjoint @ absorbed).real
        step_rad = np.linalg.solve(hessian + 1e-200 * np.eye(driven), gradient)[:, :, 0]
        step_rad = np.clip(step_rad, -bin_rad / 2, bin_rad / 2)

        # Stop when a step would reduce the residual energy by far less than one sample's share.
        left = energy * (1 - 1e-13) - (amplitudes[:, :, 0].conj() * sums).sum(axis=1).real
        gain = np.abs((step_rad * gradient[:, :, 0]).sum(axis=1))
        enough = np.maximum(0.02 * left / length, 1e-21 * energy)
        if np.all(gain < enough):
            break
        driven_rad = driven_rad + step_rad
        amplitudes = amplitudes - absorbed @ step_rad[:, :, None]
        # With well separated tones, the next step would gain only about left / energy times as
        # much as this one, so it can often be skipped.
        if not crowded and np.all(_MARGIN * np.maximum(left, gain) * gain < enough * energy):
            break
    rad = driven_rad @ orders.T
    offset, overlaps = amplitudes[:, 0, 0].real, gram[:, tones, 1:]
    return ToneFit(length, offset, rad, amplitudes[:, tones, 0], hidden, overlaps)


@lru_cache(maxsize=8)
def _distinct_differences(packed_orders: bytes, driven: int) -> tuple[Floats, Ints]:
    """Return the few distinct differences between orders, and each pair's place among them."""
    orders = np.frombuffer(packed_orders).reshape(-1, driven)
    every = (orders[None, :] - orders[:, None]).reshape(-1, driven)
    distinct, index = np.unique(every, axis=0, return_inverse=True)
    return distinct, index.reshape(len(orders), len(orders))


def crowding(rad: Floats, driven: int, spare: int, length: int) -> tuple[Mask, bool]:
    """Return the products to leave out, and whether any two components lie close together."""
    bins = folded_bins(rad, length)
    to_earlier = np.abs(bins[:, :, None] - bins[:, None, :])
    tones = np.arange(rad.shape[1])
    to_earlier[:, tones >= tones[:, None]] = np.inf
    to_fixed = np.minimum(bins, to_earlier[:, :, :driven].min(axis=2))
    to_any = np.minimum(np.minimum(to_fixed, length - 2 * bins), to_earlier.min(axis=2))
    hidden = to_fixed < RESOLUTION_BINS
    hidden[:, :driven] = False
    if spare:
        # Several spare tones around a driven one could mimic a change in its frequency.
        hidden[:, -spare:] |= ((to_fixed < CLEAR_BINS) | (to_any < RESOLUTION_BINS))[:, -spare:]
    return hidden, bool((to_any < CLEAR_BINS).any())


def _dirichlet(rad: Floats, length: int) -> tuple[Floats, Floats, Floats]:
    """Return Σ cos(rad · time) over the record, and its first two derivatives in `rad`."""
    turns = np.round(rad / (2 * np.pi))
    half = rad / 2 - np.pi * turns
    # The closed forms cancel badly near zero, where their Taylor series take over.
    near = np.abs(half) * length < 1e-3
    sine = np.where(near, 1, np.sin(half))
    cotangent = np.cos(half) / sine
    spread = length * (length**2 - 1) / 12
    value = np.where(near, length - 2 * spread * half**2, np.sin(length * half) / sine)
    slope = np.where(
        near, -2 * spread * half, (length * np.cos(length * half) / sine - value * cotangent) / 2
    )
    curvature = np.where(near, -spread, (1 - length**2) / 4 * value - cotangent * slope)
    if length % 2:
        return value, slope, curvature
    # With an even length the times are half-integers, so each whole turn flips the sign.
    sign = 1 - 2 * (turns.astype(int) & 1)
    return sign * value, sign * slope, sign * curvature


class _BlockedPhasors:
    """exp(−j · rad · time), factored into the starts of blocks and the steps within one.

    That needs about 2√N exponentials for a tone instead of N, and turns the sums over a record
    into matrix products.
    """

    def __init__(self, rad: Floats, length: int) -> None:
        self._size = 1 << length.bit_length() // 2
        self._start_times = np.arange(0, length, self._size) - (length - 1) / 2
        self.within = _phasor_powers(rad, 0, 1, self._size)
        self.starts = _phasor_powers(rad, self._start_times[0], self._size, len(self._start_times))

    def project(self, rows: Floats) -> tuple[Complexes, Complexes]:
        """Return Σ x · exp(−j · rad · time), and the same sum weighted by time."""
        if padding := -rows.shape[1] % self._size:
            rows = np.pad(rows, ((0, 0), (0, padding)))
        steps = np.arange(self._size)[:, None]
        columns = np.concatenate([self.within, steps * self.within], axis=2)
        products = rows.reshape(len(rows), -1, self._size) @ columns.view(float)
        terms = products.view(complex).reshape(len(rows), self.starts.shape[1], 2, -1)
        terms *= self.starts[:, :, None, :]
        weights = np.stack([np.ones_like(self._start_times), self._start_times])
        summed = (weights @ products).view(complex).reshape(len(rows), 2, 2, -1)
        return summed[:, 0, 0], summed[:, 1, 0] + summed[:, 0, 1]


def _phasor_powers(rad: Floats, first_time: float, time_step: int, count: int) -> Complexes:
    factors = np.empty((len(rad), count, rad.shape[1]), dtype=complex)
    factors[:, 0] = np.exp(-1j * rad * first_time)
    factors[:, 1:] = np.exp(-1j * rad * time_step)[:, None, :]
    return np.cumprod(factors, axis=1, out=factors)
