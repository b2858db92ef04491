"""Tell a generator's harmonics from a converter's, by a second record through a divider.

A divider leaves the generator's harmonics as they are beside the tone, and the converter's do not
stay so. One fit takes in all the records: one transfer curve, which is the segmented model, one
set of harmonics, and an offset, an amplitude and a phase for each record.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse

from station.analysis.converter import Converter
from station.analysis.fit.probes import powers_of
from station.analysis.records import Complexes, Floats
from station.analysis.sweeps.segments import Terms, shrunk_fit
from station.analysis.sweeps.sine_inputs import SineInputs

HARMONICS = np.arange(2, 11)
"""The harmonics that are subtracted. IEEE 1241 counts as many."""

# The second and third harmonics of both the generator and the board are never taken for granted.
_FREE = 2
# The harmonics whose movement is followed. A generator's higher ones are too small to matter.
_FOLLOWED = 4
# Judgements of what no record shows: how far the harmonics move at the least, and what share of
# the divider's effect on them one pole may miss.
_LEAST_MOVEMENT, _DIVIDER_DOUBT = 0.001, 0.1
# These give a 95 % point to about 5 %.
_DRAWS = 400


class DividedRecords(NamedTuple):
    """One channel's records of one sine, in the order of taking them."""

    direct: SineInputs
    divided: SineInputs
    again: SineInputs
    """Direct once more. It shows how far the generator's harmonics moved meanwhile."""
    divider_lag: float = 0.0
    """(ωτ)² of the divider's pole at the tone, or minus that of its zero."""


@dataclass(frozen=True)
class SourceHarmonics:
    """In the direct record, each of `HARMONICS` is Re(phasor × exp(j × order × the tone's phase)).

    Phasors are shares of the tone.
    """

    phasors: Complexes
    covariance: Floats
    """Of their real parts, and then of their imaginary parts."""
    board_phasors: Complexes
    """What is left of the direct record's harmonics."""
    waveform_lsb: Floats
    """The generator's harmonics at each sample of the direct record."""

    def thd(self, highest: int = HARMONICS[-1]) -> float:
        """Return the generator's own, as a share of the tone."""
        return float(np.linalg.norm(self.phasors[highest >= HARMONICS]))

    def reach(self, highest: int) -> float:
        """Return how far the board's true THD may be from what is left, at 95 %, as a share."""
        # The seed is fixed, so that the same records always give one result.
        random = np.random.default_rng(0)
        parts = random.multivariate_normal(np.zeros(len(self.covariance)), self.covariance, _DRAWS)
        counted = highest >= HARMONICS
        errors = _as_phasors(parts)[:, counted]
        left = self.board_phasors[counted]
        misses = np.linalg.norm(left + errors, axis=1) - np.linalg.norm(left)
        return float(np.quantile(np.abs(misses), 0.95))

    def bend_lsb(self, sine: SineInputs, inputs: Floats) -> tuple[Floats, Floats]:
        """Return what the harmonics add to these inputs of the pure sine, and rows of ± 1 σ.

        Only those in phase bend a curve, since the rest differ between a rise and a fall.
        """
        # The harmonics of a sine are the Chebyshev polynomials of its value.
        shapes = chebvander((inputs - sine.centre_lsb) / sine.amplitude_lsb, HARMONICS[-1])
        shapes = sine.amplitude_lsb * shapes[:, HARMONICS].T
        in_phase = self.covariance[: len(HARMONICS), : len(HARMONICS)]
        return self.phasors.real @ shapes, np.linalg.cholesky(in_phase).T @ shapes


class _Record:
    """The samples of one record that are clear of its peaks, beside the sine that they follow."""

    def __init__(self, sine: SineInputs) -> None:
        # Until its bend is taken out, that counts as noise.
        kept = sine.trusted & sine.inside
        errors = (sine.inputs - sine.codes)[kept]
        bend = Chebyshev.fit(sine.codes[kept], errors, HARMONICS[-1], full=True)[0]
        sine.follow(np.asarray(sine.codes + bend(sine.codes.clip(*sine.tested_codes)), float))
        self.variance = sine.credible_noise_lsb**2 * sine.noise_colour()

        # Choosing the samples by their codes would choose their noise too.
        low, high = sine.tested_codes + np.array([2, -2]) * sine.noise_lsb
        kept = sine.trusted & sine.inside & (low < sine.inputs) & (sine.inputs < high)
        baseline, self.amplitude, phase_rad = sine.course[:, kept]
        self.tone = np.array([np.ones_like(phase_rad), np.cos(phase_rad), np.sin(phase_rad)])
        self.pure = baseline + self.amplitude * self.tone[1]
        self.errors = sine.codes[kept] - self.pure
        self.turns = _turns(phase_rad)

        basis = np.vstack([self.turns.real, -self.turns.imag, self.tone])
        weights = np.linalg.lstsq(basis @ basis.T, basis @ self.errors)[0]
        self.harmonics = _as_phasors(weights) / sine.amplitude_lsb
        """The generator's and the converter's together."""
        self.due_codes = np.rint(self.pure + weights @ basis).astype(np.intp)
        """Each code without its noise, which a curve over the codes themselves would explain."""


def separate_source(sines: DividedRecords, converter: Converter) -> SourceHarmonics:
    """Return the generator's harmonics. The two amplitudes must differ by a half or more."""
    direct, size = sines.direct, len(HARMONICS)
    records = [_Record(each) for each in sines[:3]]
    ratio = direct.amplitude_lsb / sines.divided.amplitude_lsb
    through_divider = _through_divider(sines.divider_lag)
    gains = np.array([np.ones(size), through_divider, np.ones(size)])
    rows = np.hstack([_rows(each, n, gains[n], direct) for n, each in enumerate(records)])
    # Whoever makes the high harmonics, each is expected in proportion to what the records show.
    shown = np.abs(records[0].harmonics) + np.abs(records[1].harmonics) / ratio
    scales = np.append(np.ones(_FREE), shown[_FREE:] / (shown[_FREE:].max() + 1e-30))
    low, high = zip(*(each.tested_codes for each in sines[:3]), strict=True)
    terms = Terms(converter, (min(low), max(high)))
    means, covariance = _fit(terms, records, rows, scales)

    own, moved = slice(2 * size), slice(4 * size, 4 * size + 2 * _FOLLOWED)
    phasors = _as_phasors(means) / direct.amplitude_lsb
    # What the last record shows beyond its noise is the generator's own unsteadiness.
    movement = (means[moved] @ means[moved]) / (means[own] @ means[own] + 1e-30)
    unsure = max(movement, _LEAST_MOVEMENT**2) + np.abs(_DIVIDER_DOUBT * (through_divider - 1)) ** 2
    unseen = np.tile(unsure * np.abs(phasors * ratio / (ratio - 1)) ** 2, 2)
    _, amplitude, phase_rad = direct.course
    return SourceHarmonics(
        phasors,
        covariance[own, own] / direct.amplitude_lsb**2 + np.diag(unseen),
        records[0].harmonics - phasors,
        amplitude * (phasors @ _turns(phase_rad)).real,
    )


def _turns(phase_rad: Floats) -> Complexes:
    return np.asarray(powers_of(np.exp(1j * phase_rad)[:, None], HARMONICS[:, None]).T)


def _as_phasors(parts: Floats) -> Complexes:
    """Join real parts, and the imaginary parts that follow them."""
    size = len(HARMONICS)
    return np.asarray(parts[..., :size] + 1j * parts[..., size : 2 * size])


def _through_divider(lag: float) -> Complexes:
    """Return what a pole or a zero does to each harmonic, beside what it does to the tone."""
    gains = 1 + 1j * abs(lag) ** 0.5 * np.append(1, HARMONICS)
    gains = 1 / gains if lag > 0 else gains
    return np.asarray(gains[1:] / abs(gains[0]) * np.exp(-1j * HARMONICS * np.angle(gains[0])))


def _rows(record: _Record, number: int, gains: Complexes, direct: SineInputs) -> Floats:
    """Return each sample's error, four rows for each harmonic, the movement, and the tones."""
    share = record.amplitude / direct.amplitude_lsb
    source = share * gains[:, None] * record.turns
    # The board bends with its input. It may also have an error that follows the input's slope, as
    # from a capacitance that depends on the voltage.
    across = ((record.pure - direct.centre_lsb) / direct.amplitude_lsb).clip(-1.5, 1.5)
    powers = chebvander(across, HARMONICS[-1]).T
    board = [powers[HARMONICS], 2 * share * record.tone[2] * powers[HARMONICS - 1]]
    # The harmonics are taken to move evenly from the first record to the last.
    moving = source[:_FOLLOWED] * number / 2
    tones = np.zeros((3, *record.tone.shape))
    tones[number] = record.tone
    # The first record's offset and amplitude are the scale of the curve, and so are not fitted.
    tones = tones.reshape(9, -1)[2:]
    harmonics = [source.real, -source.imag, *board, moving.real, -moving.imag]
    return np.vstack([record.errors, *harmonics, tones])


def _fit(
    terms: Terms, records: list[_Record], rows: Floats, scales: Floats
) -> tuple[Floats, Floats]:
    """Return the weight of each row but the first, and their covariance.

    The high harmonics of the generator, of the board's bend and of its slope are each a family
    that is shrunk as those of `terms` are. `scales` is each one's share within its family.
    """
    codes = np.concatenate([each.due_codes for each in records])
    weights = np.concatenate([np.full(len(each.pure), 1 / each.variance) for each in records])
    places = terms.cells_of(codes).clip(0, terms.cells), np.arange(len(codes))
    by_cell = sparse.csr_array((weights, places), (terms.cells + 1, len(codes)))
    products = (rows * weights) @ rows.T
    mixed = terms.project(by_cell @ rows.T, terms.smooth, terms.tables)
    curve = terms.gram(sparse.diags_array(by_cell.sum(axis=1)), terms.smooth, terms.tables)
    gram = np.block([[products[1:, 1:], mixed[:, 1:].T], [mixed[:, 1:], curve]])
    sums = np.concatenate([products[0, 1:], mixed[:, 0]])
    first, is_high = terms.families.max() + 1, np.arange(len(HARMONICS)) >= _FREE
    families = [np.outer(first + np.array([0, 0, 1, 2]), is_high).ravel()]
    families += [np.full(2 * _FOLLOWED, first + 3), np.zeros(7, dtype=int), terms.families]
    sizes = np.ones(len(sums))
    sizes[: 4 * len(scales)] = np.tile(scales, 4)
    # Families that mimic one another must start wide, or the first to move would take everything.
    spreads = np.full(first + 4, np.var(records[0].errors))
    means, covariance, _ = shrunk_fit(
        gram * np.outer(sizes, sizes), sums * sizes, np.concatenate(families), spreads
    )
    return means * sizes, covariance * np.outer(sizes, sizes)
