"""What the segmented model leaves: single codes that stand out, and a scatter of all the edges."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d
from scipy.special import gammainc, gammaincc

from station.analysis.records import Floats, Ints, Mask
from station.analysis.sweeps.segments import SEGMENT_BITS, Model, Terms
from station.analysis.thresholds import SURE_SIGMAS

MISFIT_SIGMAS = 5
"""Noise reaches this three times in 10^7 tries, and every channel of every good board has a few."""

# `benchmarks/linearity.py`, with `misfits` and `flags`, measures the rates that these values give.
# A code that is within this of the model is not worth naming, however sure that is.
_TOLERATED_LSB, _TOLERATED_SPREAD = 0.4, 1.5
# Odds of 8,000 to one against chance, as a natural logarithm, besides those for trying every code.
_SURPRISE = 9
# One sample counts for no more than this many variances, so that it cannot make a code odd alone.
_MOST_SQUARES = 14
# One fault disturbs the table entries of its segment, so only the worst within one is named.
_NEIGHBOURHOOD = 2 * 2**SEGMENT_BITS + 1
# Only a bound on the time taken: each odd code costs the model a term.
_MOST_ODD_CODES = 16
# A code is tried as a wide one if it has this many times its neighbours' hits, at this chance.
_CROWDED, _CROWDED_CHANCE = 1.5, 0.01
# An odd code takes its width from its neighbours, so their edges are counted one by one too.
_COUNTED_EDGES = np.arange(-8, 10)
# Bins of half the noise sample a Gaussian blur with no aliasing to speak of.
_BINS_A_BLUR = 2
# The scatter's error comes from this many blocks, which give it to 6 %.
_BLOCKS = 128
# Past 16 bits, errors are averaged in this many bands, of 32 samples each in a usual record.
_BANDS = 2048
# This many neighbours give a code's expected hits with a twentieth of its own variance.
_LOCAL = 21


@dataclass(frozen=True)
class Scatter:
    """The variance of the edges about the model, in LSB², with its standard error."""

    variance: float
    error: float

    def exceeds(self, least_lsb: float) -> bool:
        """Return whether the edges are shown to scatter, and by more than this rms."""
        return self.variance > max(MISFIT_SIGMAS * self.error, least_lsb**2)


def crowded_cells(terms: Terms, codes: Ints) -> Ints:
    """Return the cells that may be wide, since they have far more hits than those around them."""
    if terms.shift:
        return np.arange(0)
    cells = terms.cells_of(codes)
    hits = np.bincount(cells[(cells >= 0) & (cells < terms.cells)], minlength=terms.cells)
    due = _CROWDED * uniform_filter1d(hits.astype(float), _LOCAL)
    found = np.flatnonzero(hits > due + 1)
    chances = gammainc(hits[found], due[found])
    order = np.argsort(chances)[:_MOST_ODD_CODES]
    return found[order[chances[order] < _CROWDED_CHANCE]]


def odd_cells(model: Model, codes: Ints, inputs: Floats, noise_lsb: float, colour: float) -> Ints:
    """Return the cells whose hits or inputs the model cannot explain.

    Slow noise, whose `colour` is above 1, is shared by a code's samples, so they prove less.
    """
    terms = model.terms
    if terms.shift:
        return np.arange(0)
    cells = terms.cells_of(codes)
    inside = (cells >= 0) & (cells < terms.cells)
    cells, squares = cells[inside], (inputs - model.levels(codes))[inside] ** 2
    hits = np.bincount(cells, minlength=terms.cells)

    # Jitter makes more noise where the sine is steep, so each code is held to its own region's.
    blur_lsb, steps = model.analog_noise_lsb(codes, noise_lsb), model.widths_lsb**2 / 12
    usual = np.bincount(cells, squares.clip(max=_MOST_SQUARES * noise_lsb**2), terms.cells)
    region = terms.cells // 16 + 1
    local = uniform_filter1d(usual - hits * steps, region)
    local /= uniform_filter1d(hits.astype(float), region) + 1e-9
    variances = np.maximum(local, blur_lsb**2) + steps + _gap_variances(model, inputs, blur_lsb)
    spread = np.bincount(cells, (squares / variances[cells]).clip(max=_MOST_SQUARES), terms.cells)

    below, density = _expected(model, inputs, blur_lsb)
    due, slack = np.diff(below), _TOLERATED_LSB * np.maximum(density[:-1], density[1:])
    # Exact chances are slow, so they are worked out only for codes that are some way out.
    out = np.flatnonzero(spread - hits + (hits - due) ** 2 / (due + 1) > _SURPRISE)
    hits, due, slack, spread = hits[out], due[out], slack[out], spread[out]
    too_spread = np.where(spread > _TOLERATED_SPREAD * hits, gammaincc(hits / 2, spread / 2), 1)
    too_many = np.where(hits > 0, gammainc(hits.clip(1), due + slack + 0.05), 1)
    too_few = gammaincc(hits + 1, (due - slack).clip(0))
    surprise = np.zeros(terms.cells)
    surprise[out] = -np.log(too_spread * np.minimum(too_many, too_few) + 1e-300)
    is_odd = surprise > (np.log(terms.cells) + _SURPRISE) * colour**0.5
    found = np.flatnonzero(is_odd & (surprise == maximum_filter1d(surprise, _NEIGHBOURHOOD)))
    return found[np.argsort(-surprise[found])[:_MOST_ODD_CODES]]


def with_counted_edges(
    model: Model, cells: Ints, codes: Ints, inputs: Floats, noise_lsb: float
) -> tuple[Floats, float]:
    """Return the edges' errors with those around `cells` measured one by one, and their σ.

    An edge lies where as many inputs are below it as there are samples with a lower code.
    """
    terms, errors_lsb = model.terms, model.errors_lsb.copy()
    if terms.shift or not len(cells):
        return errors_lsb, 0.0
    edges = np.unique((cells[:, None] + _COUNTED_EDGES).clip(0, terms.cells))
    below = np.searchsorted(np.sort(codes), terms.first_code + edges)
    levels = np.interp(below - 0.5, np.arange(len(inputs)), np.sort(inputs))
    errors_lsb[edges] = levels - (terms.first_code + edges - 0.5)
    # The inputs are this far apart where a sine is steepest.
    gap_lsb = np.pi * np.ptp(inputs) / 2 / len(inputs)
    return errors_lsb, float(np.sqrt(gap_lsb * noise_lsb / np.pi**0.5 + gap_lsb**2 / 4))


def edge_scatter(
    model: Model, codes: Ints, inputs: Floats, is_rising: Mask, noise_lsb: float
) -> Scatter:
    """Measure the scatter as what the sine's rises and its falls agree on.

    The two share the converter's errors, but not the noise, whatever its spectrum.
    """
    measure = _mean_errors if model.terms.shift else _edge_errors
    (first, first_hits), (second, second_hits) = (
        _local(*measure(model, codes[half], inputs[half], noise_lsb))
        for half in (is_rising, ~is_rising)
    )
    # Without this, the few codes where the sine dwells would decide alone.
    hits = first_hits + second_hits
    weights = 1 / (hits + hits.mean() + 1e-9)
    scale = weights @ (first_hits * second_hits)
    if scale <= 0:
        return Scatter(0.0, np.inf)
    products = weights * first * second / scale
    count = min(_BLOCKS, len(products) // 2)
    blocks = np.add.reduceat(products, np.linspace(0, len(products), count + 1)[:-1].astype(int))
    return Scatter(float(blocks.sum()), float(blocks.std(ddof=1) * count**0.5))


def _local(errors: Floats, hits: Floats) -> tuple[Floats, Floats]:
    """Take out what neighbours share, since hum can move a whole region in both halves alike."""
    shared = uniform_filter1d(errors, _LOCAL) / (uniform_filter1d(hits, _LOCAL) + 1e-9)
    return errors - hits * shared, hits


def _edge_errors(
    model: Model, codes: Ints, inputs: Floats, noise_lsb: float
) -> tuple[Floats, Floats]:
    """Return the excess of samples below each edge, and what one LSB of its error would give."""
    terms = model.terms
    hits = np.bincount(terms.cells_of(codes).clip(-1, terms.cells) + 1, minlength=terms.cells + 2)
    below, density = _expected(model, inputs, model.analog_noise_lsb(codes, noise_lsb))
    return np.cumsum(hits)[:-1] - below, density


def _mean_errors(model: Model, codes: Ints, inputs: Floats, _: float) -> tuple[Floats, Floats]:
    """Return the summed errors and the hits in bands of codes, where edges are too fine to see."""
    bands = model.terms.cells_of(codes) * _BANDS // model.terms.cells
    inside = (bands >= 0) & (bands < _BANDS)
    errors = (inputs - model.levels(codes))[inside]
    hits = np.bincount(bands[inside], minlength=_BANDS)
    return np.bincount(bands[inside], errors, _BANDS).astype(float), hits.astype(float)


def _expected(model: Model, inputs: Floats, blur_lsb: float) -> tuple[Floats, Floats]:
    """Return how many of these very inputs should fall below each edge, and their density there."""
    edges, step_lsb = _edges(model), blur_lsb / _BINS_A_BLUR
    centres, counts = _binned(edges, inputs, step_lsb)
    hits = gaussian_filter1d(counts, _BINS_A_BLUR)
    below = np.interp(edges, centres + step_lsb / 2, np.cumsum(hits))
    return below, np.interp(edges, centres, hits / step_lsb)


def _gap_variances(model: Model, inputs: Floats, blur_lsb: float) -> Floats:
    """Return how much more than the noise each code's inputs should scatter about its middle.

    A sine that nearly repeats leaves gaps between its inputs. Only a large noise reaches a code
    in such a gap, so its large residuals say nothing more than its hits do.
    """
    edges, step_lsb = _edges(model), blur_lsb / _BINS_A_BLUR
    centres, counts = _binned(edges, inputs, step_lsb)
    sigmas = np.arange(-SURE_SIGMAS * _BINS_A_BLUR, SURE_SIGMAS * _BINS_A_BLUR + 1) / _BINS_A_BLUR
    chances = np.exp(-(sigmas**2) / 2)
    hits, squares = (
        np.diff(
            np.interp(edges, centres + step_lsb / 2, np.convolve(counts, each, "same").cumsum())
        )
        for each in (chances, chances * sigmas**2)
    )
    return np.asarray(blur_lsb**2 * (squares / (hits + 1e-6) - 1).clip(0))


def _edges(model: Model) -> Floats:
    ideal = model.terms.first_code - 0.5 + np.arange(len(model.errors_lsb))
    return np.asarray(ideal + model.errors_lsb)


def _binned(edges: Floats, inputs: Floats, step_lsb: float) -> tuple[Floats, Floats]:
    """Return the centres of bins that reach well past the edges, and the inputs in each."""
    spare = (SURE_SIGMAS + 2) * _BINS_A_BLUR
    start = edges[0] - spare * step_lsb
    size = int((edges[-1] - edges[0]) / step_lsb) + 2 * spare
    places = ((inputs - start) / step_lsb).clip(0, size - 1).astype(np.intp)
    counts = np.bincount(places, minlength=size).astype(np.float64)
    return start + step_lsb * (np.arange(size) + 0.5), counts
