"""INL and DNL from a short record of a sine, by a segmented model of the converter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from station.analysis.converter import Converter, unchanging_bits
from station.analysis.flaws.miscoding import find_miscoding
from station.analysis.records import Floats, Ints, UnmeasurableError
from station.analysis.sweeps.misfit import (
    MISFIT_SIGMAS,
    Scatter,
    crowded_cells,
    edge_scatter,
    odd_cells,
    with_counted_edges,
)
from station.analysis.sweeps.monotonicity import find_reversal
from station.analysis.sweeps.segments import SEGMENT_BITS, Model, Terms, fit_model
from station.analysis.sweeps.sine_inputs import SineInputs
from station.analysis.sweeps.source_bend import check_source_thd, source_doubts
from station.analysis.sweeps.source_harmonics import SourceHarmonics
from station.analysis.sweeps.tally import as_codes
from station.analysis.thresholds import MOST_ROUNDS, SHORTEST_FIT, SURE_SIGMAS
from station.doubts import Doubt, Flag, flags_of
from station.text import first_few

# By then the model's error is below what it leaves out.
MOST_SAMPLES = 2**20
# The scatter of edges that is assumed where the samples cannot tell, and the least misfit.
# `benchmarks/linearity.py misfits` shows that they part a SAR from a flash converter.
_USUAL_SCATTER_LSB, _MISFIT_LSB = 0.05, 0.12
# Wide codes that share six low bits with a carry, or with one another, are by design.
_PATTERN = 2**SEGMENT_BITS
# A judgement of how far a gap between the inputs can move a wide code.
_MOST_MISPLACED_CODES = 6
# With two extremes from each draw, about five lie beyond the 95 % point that is wanted.
_DRAWS = 48
# A code that is wider by less than a whole LSB is measured, and is no reason to distrust the rest.
_STEP_LSB = 1.0


@dataclass(frozen=True)
class Linearity:
    """The result of `measure_linearity`.

    Attributes
    ----------
    tested_codes : (int, int)
        The first and last code that the result covers. It leaves out the end codes, and those
        that clipping or noise blurs at the peaks of the sine.
    codes : ndarray
        The codes at whose lower edges `inl_lsb` is given: each tested code and the one above.
        Past 16 bits, it is the first of every ``2 ** (bits - 16)`` codes.
    inl_lsb : ndarray
        The end-point integral nonlinearity. Up to 16 bits, its differences are the DNL.
    inl_min_lsb, inl_max_lsb : float
        The extremes of `inl_lsb`.
    inl_min_ppm, inl_max_ppm : float
        The same, in millionths of the converter's full range.
    inl_uncertainty_lsb : float
        One standard deviation of those extremes: the truth is within two, 95 % of the time.
    dnl_min_lsb, dnl_max_lsb, dnl_uncertainty_lsb : float or None
        The same for the differential nonlinearity, or None past 16 bits.
    noise_rms : float
        What the model leaves of each sample, in LSB, with the quantisation.
    fits_model : bool
        False if the residual shows errors that the model lacks. The figures then prove no pass.
    samples : int
        How many samples were looked at.
    flags : tuple of str
        What is wrong with the record, as words for a program.
    warnings : tuple of str
        Reasons to doubt the result, as sentences.
    """

    tested_codes: tuple[int, int]
    codes: Ints
    inl_lsb: Floats
    inl_min_lsb: float
    inl_max_lsb: float
    inl_min_ppm: float
    inl_max_ppm: float
    inl_uncertainty_lsb: float
    dnl_min_lsb: float | None
    dnl_max_lsb: float | None
    dnl_uncertainty_lsb: float | None
    noise_rms: float
    fits_model: bool
    samples: int
    flags: tuple[Flag, ...]
    warnings: tuple[str, ...]


def measure_linearity(
    codes: ArrayLike,
    *,
    converter: Converter,
    usable_codes: tuple[int, int] | None = None,
    source_thd_dbc: float | None = None,
) -> Linearity:
    """Measure INL and DNL from a sine, by fitting a segmented model of the converter.

    What the fitted sine leaves is explained as a smooth bend plus one error for each value of
    the upper bits and of the lower bits. Every sample then informs many codes, so far fewer are
    needed than for a histogram. A small fault of a single code goes unseen.

    Parameters
    ----------
    codes : array_like
        One channel's codes: one record, or several captures as rows. The sine may be clipped
        and may wander. Only the first 2**20 samples are used.
    converter : Converter
        The converter's resolution and coding.
    usable_codes : (int, int), optional
        The lowest and highest code that a good converter gives, if not all of its codes.
    source_thd_dbc : float, optional
        The generator's own THD. If that could be much of the INL, the result is flagged
        ``source-limited``.

    Returns
    -------
    Linearity
        The INL curve, the extremes of INL and DNL with their uncertainties, and whether the
        converter fits the model.

    Raises
    ------
    UnmeasurableError
        If the record is too short, flat or not finite, is not whole codes within the
        converter's range, or is not a sine that sweeps them.
    ValueError
        If `source_thd_dbc` is above 0.

    Examples
    --------
    The top bit of this 12-bit converter weighs 2 LSB too much. One code is then 3 LSB wide, and
    INL steps from -1 to +1 LSB there:

    >>> import numpy as np
    >>> from station.analysis import Converter, measure_linearity
    >>> edges = np.arange(1, 4096) - 0.5
    >>> edges[2047:] += 2
    >>> noise = np.random.default_rng(0).normal(0, 0.5, 8192)
    >>> codes = np.searchsorted(edges, 2048 + 2100 * np.sin(0.0617 * np.arange(8192)) + noise)
    >>> result = measure_linearity(codes, converter=Converter(12, "unsigned"))
    >>> print(f"{result.inl_min_lsb:.0f} {result.inl_max_lsb:.0f} {result.dnl_max_lsb:.0f}")
    -1 1 2
    """
    check_source_thd(source_thd_dbc)
    sine = sine_inputs(codes, converter, usable_codes)
    return linearity_of(sine, converter, source_thd_dbc)


def sine_inputs(
    codes: ArrayLike, converter: Converter, usable_codes: tuple[int, int] | None
) -> SineInputs:
    records = as_codes(codes, converter, SHORTEST_FIT)[0][:, :MOST_SAMPLES]
    records = records[: MOST_SAMPLES // records.shape[1]]
    if miscoding := find_miscoding(records[0], converter):
        raise UnmeasurableError(Doubt(f"miscoded: {miscoding.doubt}", "miscoded"))
    return SineInputs(records, usable_codes or (converter.min_code, converter.max_code))


def linearity_of(
    sine: SineInputs,
    converter: Converter,
    source_thd_dbc: float | None,
    source: SourceHarmonics | None = None,
) -> Linearity:
    """Measure the linearity, without the harmonics of `source` if they are known."""
    sine.refuse_few_levels()
    terms = Terms(converter, sine.tested_codes)
    model, odd = _fit(sine, terms, crowded_cells(terms, sine.codes[sine.trusted]))
    if len(odd):
        # A wide code that lies in a gap between the inputs is not crowded, and shows only now.
        model, odd = _fit(sine, terms, np.union1d(model.odd_cells, odd))
    trusted, tested = sine.trusted, sine.trusted & sine.inside

    # Hum and spurs keep a fixed phase between a rise and a fall, and could pass for scatter.
    lines_lsb, noise_lsb = sine.interference(model.widths_of(sine.codes) < 1 + _STEP_LSB)
    codes, inputs = sine.codes[trusted], sine.inputs[trusted]
    scatter = edge_scatter(
        model, codes, inputs + lines_lsb[trusted], sine.is_rising[trusted], noise_lsb
    )
    misfits = find_reversal(sine.codes[tested], sine.inputs[tested]).doubts()
    misfits = misfits or _misfits(model, odd, scatter, sine)
    errors_lsb, counted_lsb = with_counted_edges(model, odd, codes, inputs, sine.noise_lsb)
    edge_codes = terms.first_code + (np.arange(len(errors_lsb)) << terms.shift)
    bend_lsb, bend_sigmas_lsb = np.zeros(len(edge_codes)), np.zeros((0, len(edge_codes)))
    if source:
        bend_lsb, bend_sigmas_lsb = source.bend_lsb(sine, edge_codes + errors_lsb)
    inl_lsb = _end_point_inl(errors_lsb + bend_lsb, terms.shift)
    inl_sigma_lsb, dnl_sigma_lsb = np.hypot(
        _uncertainties_lsb(model, scatter, bend_lsb, bend_sigmas_lsb),
        [counted_lsb, 2**0.5 * counted_lsb],
    ).tolist()

    doubts = [*sine.doubts(), *misfits]
    doubts += source_doubts(
        inl_lsb, inl_sigma_lsb, float(np.ptp(edge_codes)), sine.amplitude_lsb, source_thd_dbc
    )
    inl_min_lsb, inl_max_lsb, dnl_min_lsb, dnl_max_lsb = _extremes(inl_lsb).tolist()
    return Linearity(
        tested_codes=sine.tested_codes,
        codes=edge_codes,
        inl_lsb=inl_lsb,
        inl_min_lsb=inl_min_lsb,
        inl_max_lsb=inl_max_lsb,
        inl_min_ppm=1e6 * inl_min_lsb / converter.codes,
        inl_max_ppm=1e6 * inl_max_lsb / converter.codes,
        inl_uncertainty_lsb=inl_sigma_lsb,
        dnl_min_lsb=None if terms.shift else dnl_min_lsb,
        dnl_max_lsb=None if terms.shift else dnl_max_lsb,
        dnl_uncertainty_lsb=None if terms.shift else dnl_sigma_lsb,
        noise_rms=sine.noise_lsb,
        fits_model=not misfits,
        samples=len(sine.codes),
        flags=flags_of(doubts),
        warnings=tuple(doubts),
    )


def _fit(sine: SineInputs, terms: Terms, maybe_wide: Ints) -> tuple[Model, Ints]:
    """Fit the model and the sine by turns. Return the model, and the cells that it leaves odd."""
    model, colour = None, 1.0
    suspects = dict.fromkeys(maybe_wide.tolist(), MISFIT_SIGMAS)
    for _ in range(MOST_ROUNDS):
        codes, inputs = sine.codes[sine.trusted], sine.inputs[sine.trusted]
        noise_lsb = sine.credible_noise_lsb * colour**0.5
        earlier, model = model, fit_model(terms, codes, inputs, noise_lsb, suspects, model)
        sine.follow(model.levels(sine.codes))
        colour = sine.noise_colour()
        if earlier:
            # Until the first fit has explained the converter, all of its errors count as noise.
            suspects = {cell: suspects[cell] for cell in model.odd_cells.tolist()}
        # A step that was the best of all places needs more proof than one at a crowded code.
        suspects = {model.worst_step: SURE_SIGMAS} | suspects
        if earlier and np.array_equal(earlier.odd_cells, model.odd_cells):
            moved_lsb = np.std(model.errors_lsb - earlier.errors_lsb)
            if moved_lsb < 4 * sine.noise_lsb / len(codes) ** 0.5:
                break
    assert model
    codes, inputs = sine.codes[sine.trusted], sine.inputs[sine.trusted]
    return model, odd_cells(model, codes, inputs, sine.credible_noise_lsb, colour)


def _misfits(model: Model, odd: Ints, scatter: Scatter, sine: SineInputs) -> list[Doubt]:
    terms = model.terms
    steps_lsb = np.abs(model.weights[: len(model.odd_cells)])
    stepped, steps_lsb = model.odd_cells[steps_lsb > _STEP_LSB], steps_lsb[steps_lsb > _STEP_LSB]
    patterns = (stepped + (terms.first_code >> terms.shift)) % _PATTERN
    # Where the inputs leave a gap, a wide code can be misplaced by up to its own width.
    slack = 0 if terms.shift else np.minimum(steps_lsb - _STEP_LSB, _MOST_MISPLACED_CODES)
    is_at_carry = np.minimum(patterns, _PATTERN - 1 - patterns) <= slack
    is_regular = is_at_carry | (np.bincount(patterns)[patterns] > 1)
    odd = np.union1d(stepped[~is_regular], odd)
    # Past 16 bits no edge is claimed, and only errors as large as the noise matter.
    least_lsb = sine.noise_lsb / 2 if terms.shift else _MISFIT_LSB
    if stuck := unchanging_bits(sine.codes[sine.inside], int(np.ptp(sine.tested_codes)) // 2):
        found = f"bit {', '.join(map(str, stuck))} never changes"
    elif scatter.exceeds(least_lsb):
        found = f"its edges scatter about it by {scatter.variance**0.5:.2f} LSB rms"
    elif len(odd):
        codes = terms.first_code + (odd << terms.shift)
        found = f"it departs from it near code {first_few(codes)}"
    else:
        return []
    return [Doubt(f"the converter does not fit the model: {found}. Use the histogram", "misfit")]


def _end_point_inl(errors_lsb: Floats, shift: int) -> Floats:
    """Return the INL of these edges, in units of their own mean code width."""
    gain = 1 + (errors_lsb[-1] - errors_lsb[0]) / (len(errors_lsb) - 1 << shift)
    line_lsb = np.linspace(errors_lsb[0], errors_lsb[-1], len(errors_lsb))
    return np.asarray((errors_lsb - line_lsb) / gain)


def _extremes(inl_lsb: Floats) -> Floats:
    dnl_lsb = np.diff(inl_lsb)
    return np.array([inl_lsb.min(), inl_lsb.max(), max(dnl_lsb.min(), -1), dnl_lsb.max()])


def _uncertainties_lsb(
    model: Model, scatter: Scatter, bend_lsb: Floats, bend_sigmas_lsb: Floats
) -> Floats:
    """Return one standard deviation of the extremes of INL, and of DNL.

    An extreme has no formula, so it is taken from converters that would give the same samples.
    The seed is fixed, so that a record always gives one result.
    """
    random = np.random.default_rng(0)
    draws_lsb = model.draws_lsb(_DRAWS, random)
    trials_lsb = np.linspace(0, 2 * abs(scatter.variance) ** 0.5 + 5 * _USUAL_SCATTER_LSB, 256)
    misses = (trials_lsb**2 - scatter.variance) / (scatter.error + 1e-9)
    odds = -(misses**2) / 2 - 3 * np.log1p(trials_lsb / _USUAL_SCATTER_LSB / 2)
    if model.terms.shift and not scatter.exceeds(0):
        odds[1:] = -np.inf
    chances = np.cumsum(np.exp(odds - odds.max()))
    scatters_lsb = trials_lsb[np.searchsorted(chances / chances[-1], random.random(_DRAWS))]
    # One run of noise, shifted for each draw, is as good as many.
    noise, found = random.standard_normal(len(model.errors_lsb)), []
    if len(bend_sigmas_lsb):
        draws_lsb += bend_lsb + random.normal(size=(_DRAWS, len(bend_sigmas_lsb))) @ bend_sigmas_lsb
    for number, scatter_lsb in enumerate(scatters_lsb):
        draw_lsb = draws_lsb[number] + scatter_lsb * np.roll(noise, number * len(noise) // _DRAWS)
        found.append(_extremes(_end_point_inl(draw_lsb, model.terms.shift)))
    own = _extremes(_end_point_inl(model.errors_lsb + bend_lsb, model.terms.shift))
    errors = (np.array(found) - own).T
    return np.asarray(np.quantile(np.abs(errors).reshape(2, -1), 0.95, axis=1) / 2)
