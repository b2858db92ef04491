"""Least-squares fit of tones whose baseline, amplitudes and phases move, to one record.

`fit_tones` is far quicker, but holds only for steady tones and samples of equal weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from station.analysis.fit.slow_curves import Choice, SlowCurve
from station.analysis.fit.steady import RESOLUTION_BINS, ToneFit
from station.analysis.records import Complexes, Floats, Ints, Mask

_CHUNK_SAMPLES = 8192
_MOST_BLOCKS = 256
_SHORTEST_BLOCK = 4
_MOST_ROUNDS = 8
_MOST_FITTED_BREAKS = 12


class Segments(NamedTuple):
    """Stretches of a record with no break in them, and each driven tone's phase in each."""

    starts: Ints
    phases_rad: Floats

    def at(self, places: Ints) -> Floats:
        return np.asarray(self.phases_rad[np.searchsorted(self.starts, places, "right") - 1])


class _Chunk(NamedTuple):
    places: slice
    times: Floats
    phasors: Complexes
    """Over samples and tones: each tone's unit phasor, times its gain."""
    gains: Floats
    bases: list[Floats]
    wave: Floats


@dataclass
class MovingTones:
    """The curves are the baseline, then each driven tone's amplitude, then each one's phase."""

    length: int
    orders: Ints
    is_fitted: Mask
    offset: float
    driven_rad: Floats
    amplitudes: Complexes
    segments: Segments
    curves: list[Choice] = field(default_factory=list)

    @classmethod
    def starting_from(cls, fit: ToneFit, row: int, orders: Ints) -> "MovingTones":
        driven = orders.shape[1]
        whole = Segments(np.zeros(1, dtype=np.intp), np.zeros((1, driven)))
        rad, amplitudes = fit.rad[row, :driven].copy(), fit.amplitudes[row].copy()
        tones = cls(fit.length, orders, ~fit.hidden[row], fit.offset[row], rad, amplitudes, whole)
        tones.curves = [Choice(SlowCurve(tones.block_times), np.zeros(0))] * (1 + 2 * driven)
        return tones

    @property
    def driven(self) -> int:
        return len(self.driven_rad)

    @property
    def block_times(self) -> Floats:
        edges = self._block_edges
        return np.asarray((edges[:-1] + edges[1:]) / self.length - 1)

    def without_products(self) -> "MovingTones":
        driven = self.driven
        return replace(self, orders=self.orders[:driven], amplitudes=self.amplitudes[:driven])

    def steady(self) -> "MovingTones":
        """Return the same tones with no movement and no breaks."""
        still = Choice(SlowCurve(self.block_times), np.zeros(0))
        whole = Segments(self.segments.starts[:1], np.zeros((1, self.driven)))
        return replace(self, segments=whole, curves=[still] * len(self.curves))

    def waveform(self) -> Floats:
        wave = np.empty(self.length)
        for chunk in self._chunks():
            wave[chunk.places] = chunk.wave
        return wave

    def gaps_bins(self, curve: int) -> Floats:
        """Return how far each other line is from the one that a curve moves, which may be DC."""
        rad = (self.orders @ self.driven_rad)[self.is_fitted]
        lines = np.concatenate([rad, -rad, [0]])
        own = (curve - 1) % self.driven if curve else len(lines) - 1
        gaps_rad = np.angle(np.exp(1j * (np.delete(lines, own) - lines[own])))
        return np.asarray(np.abs(gaps_rad) * self.length / (2 * np.pi))

    def block_errors(self, rest: Floats) -> Floats:
        """Return, for each curve, the means of what `rest` would add to it, block by block."""
        edges, driven = self._block_edges, self.driven
        sums = np.zeros((len(edges) - 1, driven), dtype=complex)
        for chunk in self._chunks():
            first, stop = chunk.places.start, chunk.places.stop
            cuts = np.append(first, edges[(edges > first) & (edges < stop)]) - first
            terms = rest[chunk.places, None] * (chunk.phasors[:, :driven] / chunk.gains).conj()
            block = np.searchsorted(edges, first, "right") - 1
            sums[block : block + len(cuts)] += np.add.reduceat(terms, cuts)
        sizes = np.diff(edges)
        gains = 1 + np.stack(self.curve_values(self.block_times)[1 : 1 + driven], axis=1)
        envelopes = gains + sums / sizes[:, None] / self.amplitudes[:driven]
        baseline = np.add.reduceat(rest, edges[:-1]) / sizes
        phases_rad = np.unwrap(np.angle(envelopes), axis=0)
        return np.vstack([baseline, (np.abs(envelopes) - gains).T, phases_rad.T])

    def curve_values(self, times: Floats) -> list[Floats]:
        return [curve.basis(times) @ coefficients for curve, coefficients, _ in self.curves]

    def fit(self, record: Floats, weights: Floats | Mask) -> None:
        """Refine everything by Gauss-Newton, until a step gains under one sample's error."""
        for _ in range(_MOST_ROUNDS):
            gram, sums, energy = np.zeros(1), np.zeros(1), 0.0
            for chunk in self._chunks():
                scale = np.sqrt(weights[chunk.places], dtype=float)
                columns = self._slopes(chunk) * scale
                rest = (record[chunk.places] - chunk.wave) * scale
                gram, sums = gram + columns @ columns.T, sums + columns @ rest
                energy += float(rest @ rest)
            step = _solve(gram, sums)
            self._take(step)
            # The next step would gain far less, unless this one took much of the error.
            if step @ sums < 1e-3 * energy or energy < 1e-28 * (record @ record):
                break

    @property
    def _block_edges(self) -> Ints:
        blocks = min(_MOST_BLOCKS, self.length // _SHORTEST_BLOCK)
        return np.arange(blocks + 1) * self.length // blocks

    @property
    def _free_starts(self) -> Ints:
        """The breaks whose jumps are fitted. With many, each segment is too short to wander."""
        breaks = self.segments.starts[1:]
        return breaks if len(breaks) <= _MOST_FITTED_BREAKS else breaks[:0]

    def _chunks(self) -> Iterator[_Chunk]:
        driven = self.driven
        for first in range(0, self.length, _CHUNK_SAMPLES):
            places = np.arange(first, min(first + _CHUNK_SAMPLES, self.length))
            from_middle = places - (self.length - 1) / 2
            times = from_middle * 2 / self.length
            bases = [curve.basis(times) for curve, *_ in self.curves]
            moves = np.stack([a @ b.coefficients for a, b in zip(bases, self.curves, strict=True)])
            phases_rad = np.outer(from_middle, self.driven_rad) + self.segments.at(places)
            turns = np.exp(1j * (phases_rad + moves[1 + driven :].T))
            phasors = _products(turns, self.orders)
            gains = 1 + moves[1 : 1 + driven].T
            phasors[:, :driven] *= gains
            wave = self.offset + moves[0] + 2 * (phasors @ self.amplitudes).real
            yield _Chunk(slice(first, first + len(places)), times, phasors, gains, bases, wave)

    def _slopes(self, chunk: _Chunk) -> Floats:
        """Return the wave's derivative by each parameter, in the order that `_take` reads."""
        driven, phasors = self.driven, chunk.phasors[:, self.is_fitted].T
        by_gain = 2 * (chunk.phasors[:, :driven] * self.amplitudes[:driven]).real / chunk.gains
        by_phase = -2 * (chunk.phasors @ (self.amplitudes[:, None] * self.orders)).imag
        carriers = [np.ones(len(chunk.times)), *by_gain.T, *by_phase.T]
        rows = [carriers[0], 2 * phasors.real, -2 * phasors.imag, by_phase.T * chunk.times]
        rows += [basis.T * carrier for basis, carrier in zip(chunk.bases, carriers, strict=True)]
        places = np.arange(chunk.places.start, chunk.places.stop)
        rows += [by_phase.T * (places >= start) for start in self._free_starts]
        for index, (curve, *_) in enumerate(self.curves):
            # Hum that falls on a fitted line is part of that line.
            hum = curve.hum_cycles
            if hum and np.abs(self.gaps_bins(index) - hum).min() > RESOLUTION_BINS:
                rows.append(curve.hum_basis(chunk.times).T * carriers[index])
        return np.vstack(rows)

    def _take(self, step: Floats) -> None:
        fitted = int(self.is_fitted.sum())
        sizes = [1, fitted, fitted, self.driven, *(curve.terms for curve, *_ in self.curves)]
        sizes.append(len(self._free_starts) * self.driven)
        offset, real, imaginary, turn_rad, *moves, jumps_rad, _hum = np.split(
            step, np.cumsum(sizes)
        )
        if len(jumps_rad):
            shifts_rad = np.vstack(
                [0 * turn_rad, jumps_rad.reshape(-1, self.driven).cumsum(axis=0)]
            )
            self.segments = Segments(self.segments.starts, self.segments.phases_rad + shifts_rad)
        self.offset += offset[0]
        self.amplitudes[self.is_fitted] += real + 1j * imaginary
        self.driven_rad += turn_rad * 2 / self.length
        self.curves = [
            Choice(curve, coefficients + move)
            for (curve, coefficients, _), move in zip(self.curves, moves, strict=True)
        ]


def _products(turns: Complexes, orders: Ints) -> Complexes:
    """Return exp(j · orders · phases) from exp(j · phases), with no further exponentials."""
    products = np.ones((len(orders), len(turns)), dtype=complex)
    for turn, own_orders in zip(turns.T, orders.T, strict=True):
        powers = {1: turn, -1: turn.conj()}
        for power in range(2, own_orders.max() + 1):
            powers[power] = powers[power - 1] * turn
        for product, order in zip(products, own_orders, strict=True):
            if order:
                product *= powers[order]
    return products.T


def _solve(gram: Floats, sums: Floats) -> Floats:
    # A ridge shares out what coinciding products, or a product on Nyquist, leave undecided.
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 1e-6 * scale[0], scale, np.inf)
    scaled = gram / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    return np.asarray(np.linalg.solve(scaled, sums / scale) / scale)
