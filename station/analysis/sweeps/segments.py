"""The segmented model of a converter's code edges, and its fit to codes with known inputs.

An edge's error is a sum: a smooth bend, a weight for each bit, an entry for the value of each
segment of the bits, a step for each unit capacitor of the top segment, and a step at each of a few
odd codes. Every sample then informs many edges.
Each family of terms is shrunk towards zero by the spread that the samples show it to have
(empirical Bayes), so the terms that a converter does not need add little noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse
from scipy.linalg import block_diag, cholesky
from scipy.linalg.lapack import dtrtri

from station.analysis.converter import Converter
from station.analysis.records import Floats, Ints, UnmeasurableError
from station.analysis.sweeps.tally import CodeRange
from station.analysis.thresholds import EXTREME_SIGMAS

MOST_BITS = 16
"""A finer converter is modelled in cells of several codes, which hide its DNL."""

SEGMENT_BITS = 6
"""Each table of the model has 64 entries, so 8,192 samples give each of them over a hundred."""
# Every converter has a bow and an S-bend, so those are never shrunk. The rest are there if needed.
_FREE_DEGREE, _HIGHEST_DEGREE = 3, 15
# The density of the inputs is averaged this far, for a sixty-fourth of one code's variance.
_DENSITY_REACH_LSB = 32
# Only a bound on the time taken.
_ROUNDS = 12
# A round that moves the fit by less, in variances of its own noise, is the last.
_SETTLED_SQUARES = 0.1
# No family is taken to be surer than this share of one term's own sampling variance.
_LEAST_VARIANCE = 0.1
FEWEST_CELLS = 8
"""The terms that are never shrunk take four, and leave nothing to measure in many fewer."""
# Less noise than this does not blur an edge, and would only make the bins that model it too many.
_LEAST_NOISE_LSB = 0.1

_Sparse: TypeAlias = "sparse.csr_array[np.float64] | sparse.dia_array[np.float64]"


class Terms:
    """The model's terms at the lower edge of each tested cell, and the upper edge of the last."""

    def __init__(self, converter: Converter, tested_codes: CodeRange) -> None:
        bits = min(converter.bits, MOST_BITS)
        self.shift = converter.bits - bits
        # Only whole cells are tested.
        first = -(converter.min_code - tested_codes[0] >> self.shift)
        words = np.arange(first, (tested_codes[1] + 1 - converter.min_code >> self.shift) + 1)
        self.first_code = converter.min_code + (first << self.shift)
        self.cells = len(words) - 1
        if self.cells < FEWEST_CELLS:
            raise UnmeasurableError("too few codes: the sine covers too little of the range")

        upper = min(SEGMENT_BITS, (bits + 1) // 2)
        lower_segments = -(-(bits - upper) // SEGMENT_BITS)
        cuts = [*np.linspace(0, bits - upper, lower_segments + 1).astype(int), bits]
        entries, bit_patterns, size = [], [], 0
        for low, high in pairwise(cuts):
            values = np.arange(2 ** (high - low))
            entries.append(size + (words >> low) % len(values))
            bit_patterns.append((values[:, None] >> np.arange(high - low) & 1) - 0.5)
            size += len(values)
        places = np.column_stack(entries).reshape(-1)
        rows = np.arange(0, len(places) + 1, len(entries))
        self.tables = sparse.csr_array((np.ones(len(places)), places, rows), (len(words), size))
        """Marks the entries that each edge uses."""
        self.smooth = np.ascontiguousarray(
            chebvander(np.linspace(-1, 1, len(words)), _HIGHEST_DEGREE), dtype=float
        )
        units = np.tri(size, 2**upper - 1, 2**upper - size - 1)
        self.patterns: Floats = np.hstack([block_diag(*bit_patterns), units, np.eye(size)])
        """The entries that each of the other terms makes: bits, units, and single entries."""
        family_sizes = [_FREE_DEGREE + 1, _HIGHEST_DEGREE - _FREE_DEGREE, bits, 2**upper - 1]
        family_sizes += map(len, bit_patterns)
        self.families = np.repeat(np.arange(len(family_sizes)), family_sizes)
        """Of each term. Family 0 is not shrunk."""

    def cells_of(self, codes: Ints) -> Ints:
        return np.asarray((codes - self.first_code) >> self.shift)

    def project(self, columns: Floats, dense: Floats, tables: _Sparse) -> Floats:
        """Return the sum of each term times `columns`, over the edges. `dense` terms come first."""
        return np.concatenate([dense.T @ columns, self.patterns.T @ (tables.T @ columns)])

    def gram(self, stiffness: _Sparse, dense: Floats, tables: _Sparse) -> Floats:
        """Return the normal equations of the terms, from those of the edges."""
        mixed = self.project(np.asarray(stiffness @ dense), dense, tables)
        entries = self.patterns.T @ np.asarray((tables.T @ (stiffness @ tables)) @ self.patterns)
        return np.hstack([mixed, np.vstack([mixed[dense.shape[1] :].T, entries])])


@dataclass(frozen=True)
class Model:
    """Errors are in LSB, against the fitted sine's scale."""

    terms: Terms
    odd_cells: Ints
    """The cells that have a width of their own."""
    weights: Floats
    covariance: Floats
    spreads: Floats
    """The variance of each family's terms."""
    errors_lsb: Floats
    """Of each edge."""
    worst_step: int
    """The cell at which a further step would explain the most."""

    @property
    def widths_lsb(self) -> Floats:
        return np.asarray(np.diff(self.errors_lsb) + 1)

    def widths_of(self, codes: Ints) -> Floats:
        """Return the width of each of these codes, or 1 for those that are not resolved."""
        if self.terms.shift:
            return np.ones(len(codes))
        widths_lsb = np.pad(self.widths_lsb, 1, constant_values=1)
        return widths_lsb.take(self.terms.cells_of(codes) + 1, mode="clip")

    def analog_noise_lsb(self, codes: Ints, noise_lsb: float) -> float:
        """Return the noise of these samples without their quantisation."""
        widths = self.widths_of(codes)
        return float(max(noise_lsb**2 - np.mean(widths**2) / 12, _LEAST_NOISE_LSB**2) ** 0.5)

    def levels(self, codes: Ints) -> Floats:
        """Return the input at the middle of each of these codes."""
        errors_lsb = self.errors_lsb
        if not self.terms.shift:
            errors_lsb = (errors_lsb[:-1] + errors_lsb[1:]) / 2
        return np.asarray(codes + errors_lsb.take(self.terms.cells_of(codes), mode="clip"))

    def draws_lsb(self, count: int, random: np.random.Generator) -> Floats:
        """Return, as rows, errors of the edges that the samples could as well have come from."""
        noise = random.standard_normal((count, len(self.weights)))
        weights = self.weights + noise @ _cholesky(self.covariance).T
        return _errors_lsb(self.terms, self.odd_cells, weights)


def fit_model(
    terms: Terms,
    codes: Ints,
    inputs: Floats,
    noise_lsb: float,
    suspects: Mapping[int, float],
    earlier: Model | None,
) -> Model:
    """Fit the edges to samples.

    `suspects` are cells that may have a width of their own, each with the standard deviations that
    prove it. `earlier` says how wide each code is, which sets its weight.
    """
    stiffness, pulls = _evidence(terms, codes, inputs, noise_lsb, earlier)
    odd = np.array(sorted(suspects), dtype=np.intp)
    # The edges of codes that never come are all the same edge.
    acting = np.arange(terms.cells + 1)
    if earlier and not terms.shift:
        gone = np.flatnonzero(earlier.widths_lsb < 1e-9)
        acting[gone[~np.isin(gone, terms.cells_of(codes))]] = terms.cells
        acting = np.minimum.accumulate(acting[::-1])[::-1]
    dense, tables = np.hstack([acting[:, None] > odd, terms.smooth[acting]]), terms.tables[acting]
    pulls = pulls - stiffness @ (acting - np.arange(len(acting)))
    gram, sums = terms.gram(stiffness, dense, tables), terms.project(pulls, dense, tables)
    families = np.concatenate([np.zeros(len(odd), dtype=int), terms.families])

    spreads = earlier.spreads if earlier else None
    while True:
        weights, covariance, spreads = shrunk_fit(gram, sums, families, spreads)
        sigmas = np.abs(weights[: len(odd)]) / np.sqrt(covariance.diagonal()[: len(odd)])
        sigmas /= [suspects[cell] for cell in odd]
        if not (sigmas < 1).any():
            break
        # Neighbouring steps share their evidence, so only the weakest of them goes at a time.
        is_near = np.abs(odd[:, None] - odd) <= 2
        is_weakest = np.where(is_near, sigmas, np.inf).argmin(axis=1) == np.arange(len(odd))
        dropped = np.flatnonzero(is_weakest & (sigmas < 1))
        odd, sums, families = (np.delete(each, dropped) for each in (odd, sums, families))
        gram = np.delete(np.delete(gram, dropped, axis=0), dropped, axis=1)

    errors_lsb = _errors_lsb(terms, odd, weights[None])[0]
    left = np.cumsum(pulls - stiffness @ errors_lsb[acting])[:-1]
    worst_step = int(np.argmax(left**2 / (stiffness.diagonal()[:-1] + stiffness.diagonal().mean())))
    return Model(terms, odd, weights, covariance, spreads, errors_lsb, worst_step)


def _errors_lsb(terms: Terms, odd_cells: Ints, weights: Floats) -> Floats:
    """Return the edges' errors, in a row for each row of weights."""
    ends = len(odd_cells) + np.array([0, _HIGHEST_DEGREE + 1])
    steps, smooth, others = np.split(weights, ends, axis=1)
    rows = smooth @ terms.smooth.T
    ideal = np.arange(terms.cells + 1.0)
    for row, own_steps, entries in zip(rows, steps, others @ terms.patterns.T, strict=True):
        row += terms.tables @ entries
        for cell, step in zip(odd_cells, own_steps, strict=True):
            row[cell + 1 :] += step
        # Where a bit weighs less than all those below it, the codes under its carry never come.
        if not terms.shift and np.diff(row).min() < -1:
            row[:] = np.minimum.accumulate((row + ideal)[::-1])[::-1] - ideal
    return np.asarray(rows)


def _evidence(
    terms: Terms, codes: Ints, inputs: Floats, noise_lsb: float, earlier: Model | None
) -> tuple["sparse.dia_array[np.float64]", Floats]:
    """Return the normal equations of the edges' errors, as if each were free.

    A code's mean input gives its middle, and its hits give its width. Both are needed: the means
    cannot see codes that are wide and narrow by turns, and where the inputs are uneven, the errors
    of the two cancel.
    """
    cells = terms.cells_of(codes)
    inside = (cells >= 0) & (cells < terms.cells)
    hits = np.bincount(cells[inside], minlength=terms.cells)
    sums = np.bincount(cells[inside], (inputs - codes)[inside], terms.cells)
    if terms.shift:
        weights = np.append(hits, 0) / noise_lsb**2
        return sparse.diags_array(weights), np.append(sums, 0) / noise_lsb**2

    widths, variances = np.ones(terms.cells), np.full(terms.cells, noise_lsb**2)
    middles: Floats = terms.first_code + np.arange(terms.cells, dtype=float)
    if earlier:
        widths, middles = earlier.widths_lsb.clip(0.5), earlier.levels(middles.astype(np.intp))
        variances = earlier.analog_noise_lsb(codes, noise_lsb) ** 2 + widths.clip(1) ** 2 / 12
    ordered = np.sort(inputs)
    # The density changes quickly near the sine's peaks. Elsewhere it must take in the inputs that
    # noise brings to a code, or a code with hits would be due none, and grow without bound.
    farthest = max(_DENSITY_REACH_LSB, EXTREME_SIGMAS * noise_lsb)
    reach = (np.minimum(middles - ordered[0], ordered[-1] - middles) / 3).clip(1, farthest)
    low, high = middles - reach, middles + reach
    due = (np.searchsorted(ordered, high) - np.searchsorted(ordered, low)) / (2 * reach)

    of_middle, of_width = hits / variances / 4, due / widths
    to_middle, to_width = sums / variances / 2, (hits - due) / widths
    diagonal = np.convolve(of_middle + of_width, [1, 1])
    beside = of_middle - of_width
    stiffness = sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1])
    return stiffness, np.convolve(to_middle, [1, 1]) + np.convolve(to_width, [-1, 1])


def shrunk_fit(
    gram: Floats, sums: Floats, families: Ints, spreads: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Return the weights, their covariance, and each family's variance by MacKay's iteration."""
    sizes = np.bincount(families)
    sampling = sizes / (np.bincount(families, gram.diagonal()) + 1e-9)
    spreads = 10 * sampling if spreads is None else spreads.copy()
    spreads[0] = 1e8 * sampling[0]
    weights = np.zeros(len(sums))
    for _ in range(_ROUNDS):
        try:
            # The covariance is root.T @ root, of which a round needs only the diagonal.
            root = dtrtri(_cholesky(gram, 1 / spreads[families]), lower=1, overwrite_c=1)[0]
        except np.linalg.LinAlgError:
            raise UnmeasurableError("too few levels: the samples leave the model open") from None
        before, weights = weights, root @ sums @ root
        if (weights - before) @ gram @ (weights - before) < _SETTLED_SQUARES:
            break
        determined = sizes - np.bincount(families, np.einsum("ij,ij->j", root, root)) / spreads
        found = np.bincount(families, weights**2) / determined.clip(1e-3)
        spreads[1:] = np.maximum(found, _LEAST_VARIANCE * sampling)[1:]
    return weights, root.T @ root, spreads


def _cholesky(symmetric: Floats, added_diagonal: Floats | float = 0.0) -> Floats:
    """Return the lower factor. In LAPACK's own order, that is four times as fast as NumPy's."""
    matrix = symmetric.copy().T
    np.fill_diagonal(matrix, matrix.diagonal() + added_diagonal)
    return np.asarray(cholesky(matrix, lower=True, overwrite_a=True, check_finite=False))
