"""The weighted fit: tones whose baseline, amplitudes and phases move or jump, in one record.

`fit_tones` is far quicker, but holds only for steady tones and samples of equal weight.
`scipy.optimize.least_squares` would hold a column for every slip and a row for every sample at
once, where this goes through the record in chunks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from station.analysis.fit.probes import powers_of
from station.analysis.fit.slow_curves import Choice, SlowCurve
from station.analysis.fit.steady import RESOLUTION_BINS, Tones
from station.analysis.records import CHUNK_SAMPLES, Complexes, Floats, Ints, Mask
from station.analysis.spectrum import folded_bins
from station.analysis.thresholds import MOST_ROUNDS

# Each sample has a few dozen columns, which must stay in the cache together.
_CHUNK_SAMPLES = CHUNK_SAMPLES // 16
# Movement is chosen from the means of this many blocks: ten to a cycle of the quickest hum tried.
_MOST_BLOCKS = 256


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
    def starting_from(cls, fit: Tones, row: int, orders: Ints) -> "MovingTones":
        driven = orders.shape[1]
        whole = Segments(np.zeros(1, dtype=np.intp), np.zeros((1, driven)))
        rad, amplitudes = fit.rad[row, :driven].copy(), fit.amplitudes[row].copy()
        tones = cls(fit.length, orders, ~fit.hidden[row], fit.offset[row], rad, amplitudes, whole)
        tones.curves = [Choice(SlowCurve(len(tones.block_times)))] * (1 + 2 * driven)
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
        still = Choice(SlowCurve(len(self.block_times)))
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
        return folded_bins(np.delete(lines, own) - lines[own], self.length)

    def block_errors(self, rest: Floats) -> Floats:
        """Return, for each curve, the means of what `rest` would add to it, block by block."""
        edges, driven = self._block_edges, self.driven
        sums = np.zeros((len(edges) - 1, driven), dtype=complex)
        for chunk in self._chunks():
            own, cuts = _cuts(edges[:-1], chunk.places)
            terms = rest[chunk.places, None] * (chunk.phasors[:, :driven] / chunk.gains).conj()
            sums[own] += np.add.reduceat(terms, cuts)
        sizes = np.diff(edges)
        gains = 1 + np.stack(self.curve_values(self.block_times)[1 : 1 + driven], axis=1)
        envelopes = gains + sums / sizes[:, None] / self.amplitudes[:driven]
        baseline = np.add.reduceat(rest, edges[:-1]) / sizes
        phases_rad = np.unwrap(np.angle(envelopes), axis=0)
        return np.vstack([baseline, (np.abs(envelopes) - gains).T, phases_rad.T])

    def curve_values(self, times: Floats) -> list[Floats]:
        return [curve.basis(times) @ coefficients for curve, coefficients, _ in self.curves]

    def fit(self, record: Floats, weights: Floats | Mask) -> None:
        """Refine everything by Gauss-Newton, until a step gains under 0.1 % of the error."""
        for _ in range(MOST_ROUNDS):
            gain, energy = self._step(record, weights)
            if gain < 1e-3 * energy or energy < 1e-28 * (record @ record):
                break

    def _step(self, record: Floats, weights: Floats | Mask) -> tuple[float, float]:
        """Take one step. Return the energy that it should remove, and the error's before it."""
        starts, driven = self.segments.starts, self.driven
        products, by_segment = np.zeros(1), None
        for chunk in self._chunks():
            # The rows are the slopes by each tone's phase, by each parameter, and the error.
            rows = np.vstack([*self._slopes(chunk), record[chunk.places] - chunk.wave])
            weighted = rows * weights[chunk.places]
            products = products + weighted[driven:] @ rows[driven:].T
            if by_segment is None:
                by_segment = np.zeros((len(starts), driven, len(rows)))
            if len(starts) > 1:
                own, cuts = _cuts(starts, chunk.places)
                sums = np.add.reduceat(weighted[:driven, None] * rows, cuts, axis=2)
                by_segment[own] += sums.transpose(2, 0, 1)
        assert by_segment is not None
        # There may be thousands of segments, so their own phases are eliminated first.
        own_gram, shared = np.split(by_segment[1:], [driven], axis=2)
        absorbed = np.linalg.pinv(own_gram, hermitian=True) @ shared
        left = products - np.einsum("sti,stj->ij", shared, absorbed)
        step = _solve(left[:-1, :-1], left[:-1, -1])
        shifts_rad = np.vstack([np.zeros(driven), absorbed @ np.append(-step, 1)])
        self.segments = Segments(starts, self.segments.phases_rad + shifts_rad)
        self._take(step)
        return products[-1, -1] - left[-1, -1] + step @ left[:-1, -1], products[-1, -1]

    @property
    def _block_edges(self) -> Ints:
        blocks = min(_MOST_BLOCKS, self.length // 4)
        return np.arange(blocks + 1) * self.length // blocks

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
            phasors = powers_of(turns, self.orders)
            gains = 1 + moves[1 : 1 + driven].T
            phasors[:, :driven] *= gains
            wave = self.offset + moves[0] + 2 * (phasors @ self.amplitudes).real
            yield _Chunk(slice(first, first + len(places)), times, phasors, gains, bases, wave)

    def _slopes(self, chunk: _Chunk) -> list[Floats]:
        """Return the wave's derivatives: by each tone's phase, then as `_take` reads them."""
        driven, phasors = self.driven, chunk.phasors[:, self.is_fitted].T
        by_gain = 2 * (chunk.phasors[:, :driven] * self.amplitudes[:driven]).real / chunk.gains
        by_phase = -2 * (chunk.phasors @ (self.amplitudes[:, None] * self.orders)).imag
        carriers = [np.ones(len(chunk.times)), *by_gain.T, *by_phase.T]
        rows = [
            by_phase.T,
            carriers[0],
            2 * phasors.real,
            -2 * phasors.imag,
            by_phase.T * chunk.times,
        ]
        rows += [basis.T * carrier for basis, carrier in zip(chunk.bases, carriers, strict=True)]
        for index, (curve, *_) in enumerate(self.curves):
            # Hum that falls on a fitted line is part of that line.
            hum = curve.hum_cycles
            if hum and np.abs(self.gaps_bins(index) - hum).min() > RESOLUTION_BINS:
                rows.append(curve.hum_basis(chunk.times).T * carriers[index])
        return rows

    def _take(self, step: Floats) -> None:
        fitted = int(self.is_fitted.sum())
        sizes = [1, fitted, fitted, self.driven, *(curve.terms for curve, *_ in self.curves)]
        offset, real, imaginary, turn_rad, *moves, _hum = np.split(step, np.cumsum(sizes))
        self.offset += offset[0]
        self.amplitudes[self.is_fitted] += real + 1j * imaginary
        self.driven_rad += turn_rad * 2 / self.length
        self.curves = [
            Choice(curve, coefficients + move)
            for (curve, coefficients, _), move in zip(self.curves, moves, strict=True)
        ]


def _cuts(starts: Ints, places: slice) -> tuple[slice, Ints]:
    """Return which stretches lie in a chunk, and where in it each begins."""
    own = slice(*np.searchsorted(starts, [places.start + 1, places.stop]) - [1, 0])
    return own, np.maximum(starts[own] - places.start, 0)


def _solve(gram: Floats, sums: Floats) -> Floats:
    # A ridge shares out what coinciding products, or a product on Nyquist, leave undecided.
    scale = np.sqrt(np.diag(gram))
    scale = np.where(scale > 1e-6 * scale[0], scale, np.inf)
    scaled = gram / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    return np.asarray(np.linalg.solve(scaled, sums / scale) / scale)
