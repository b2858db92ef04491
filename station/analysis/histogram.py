"""DNL, INL and missing codes, with their uncertainty, by the histogram test of IEEE 1241."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from station.analysis.converter import Converter
from station.analysis.flaws.clipping import NO_RAILS
from station.analysis.records import Floats, Ints, run_numbers
from station.analysis.sweeps.code_edges import (
    best_fit_inl_lsb,
    code_edges_lsb,
    density_per_lsb,
    likelier_stimulus,
    tested_range,
)
from station.analysis.sweeps.counting_noise import dnl_sigma_lsb, inl_sigma_lsb, noise_doubts
from station.analysis.sweeps.cycles import Stimulus
from station.analysis.sweeps.empty_codes import hits_to_prove, sort_empty_codes, unproven_doubts
from station.analysis.sweeps.order import check_order
from station.analysis.sweeps.source_bend import check_source_thd, source_doubts
from station.analysis.sweeps.tally import Tally, tally_codes
from station.analysis.thresholds import EXTREME_SIGMAS
from station.doubts import Doubt, Flag, flags_of

__all__ = ["CONFIDENCE", "Histogram", "Stimulus", "code_edges_lsb", "measure_histogram"]

CONFIDENCE = 0.99
"""The default for proving a code missing."""
# The last code that was seen and the first that was not may each be a code out of place.
_OVERRUN_LSB = 2
_STEPS_OVER = Doubt(
    "the sine repeats on the same few samples and steps over codes, so DNL is overstated. "
    "Use a frequency unrelated to the sample rate, or a slower one"
)


@dataclass(frozen=True)
class Histogram:
    """The result of `measure_histogram`.

    Codes are in the record's own coding, and ranges include both ends.

    Attributes
    ----------
    first_code : int
        The lowest code in the record.
    counts : ndarray
        The hits on each code, from `first_code` up.
    cycle_counts : ndarray
        The hits within whole cycles of the stimulus, which DNL and INL come from.
    tested_codes : (int, int)
        The range that DNL and INL cover. It leaves out the end codes, and those that noise
        blurs at the peaks of the stimulus.
    dnl_lsb : ndarray
        The differential nonlinearity of each tested code.
    inl_lsb : ndarray
        The end-point integral nonlinearity, at the lower edge of each tested code and the upper
        edge of the last. It is zero at both ends.
    hits_per_lsb : ndarray
        The hits within whole cycles that each tested code would get if it were one LSB wide.
    codes_exercised : int
        How many codes have at least one hit.
    missing_codes : ndarray
        The empty codes that are shown to be under 1/8 LSB wide, at `confidence`.
    unproven_codes : ndarray
        The empty codes that had too few samples to tell, or that the sine stepped over.
    unreached_codes : tuple of (int, int)
        The ranges of the converter's codes that lie beyond the stimulus.
    confidence : float
        The confidence that was asked for.
    samples : int
        How many samples were counted.
    samples_needed : int
        How many samples it takes to prove any tested code missing.
    dnl_min_lsb, dnl_max_lsb, inl_min_lsb, inl_max_lsb : float
        The extremes of `dnl_lsb` and `inl_lsb`.
    dnl_uncertainty_lsb : float
        One standard deviation, for a code one LSB wide where the fewest hits are expected.
    inl_uncertainty_lsb : float
        One standard deviation, as an rms over the code edges.
    stuck_bits : tuple of int
        The bits that never change, though the input swept far enough. Bit 0 is the LSB.
    gain_error_pct, offset_error_lsb : float or None
        The errors against `applied_codes`, or None if that was not given.
    warnings : tuple of str
        Reasons to doubt the result.
    flags : tuple of str
        What is wrong with the record, as words for a program.
    reversal_lsb : float or None
        The farthest that a code's input lies below that of a lower code. It is 0 for a converter
        that is monotonic as far as the noise shows, and None if the samples' order shows no sweep.
    crossed_bits : tuple of int
        The two bits whose exchange would explain that, if any do.
    best_fit_inl_min_lsb, best_fit_inl_max_lsb : float
        The extremes of INL against the least-squares line.
    """

    first_code: int
    counts: Ints
    cycle_counts: Ints
    tested_codes: tuple[int, int]
    dnl_lsb: Floats
    inl_lsb: Floats
    hits_per_lsb: Floats
    codes_exercised: int
    missing_codes: Ints
    unproven_codes: Ints
    unreached_codes: tuple[tuple[int, int], ...]
    confidence: float
    samples: int
    samples_needed: int
    dnl_min_lsb: float
    dnl_max_lsb: float
    inl_min_lsb: float
    inl_max_lsb: float
    dnl_uncertainty_lsb: float
    inl_uncertainty_lsb: float
    stuck_bits: tuple[int, ...]
    gain_error_pct: float | None
    offset_error_lsb: float | None
    warnings: tuple[str, ...]
    flags: tuple[Flag, ...] = ()
    reversal_lsb: float | None = None
    crossed_bits: tuple[int, ...] = ()
    best_fit_inl_min_lsb: float = np.nan
    best_fit_inl_max_lsb: float = np.nan


def measure_histogram(
    codes: ArrayLike | Tally,
    *,
    stimulus: Stimulus = "sine",
    converter: Converter | None = None,
    applied_codes: tuple[float, float] | None = None,
    confidence: float = CONFIDENCE,
    usable_codes: tuple[int, int] | None = None,
    source_thd_dbc: float | None = None,
) -> Histogram:
    """Measure DNL, INL and missing codes by the histogram (code density) method.

    Parameters
    ----------
    codes : array_like
        One channel's codes: one record, or several captures of the same stimulus as rows.
    stimulus : {"sine", "ramp"}, optional
        The waveform that swept the codes.
    converter : Converter, optional
        The converter's range of codes. Without it, unreached codes are not reported.
    applied_codes : (float, float), optional
        The lowest and highest input, as an ideal converter without limits would read them.
        Gain and offset error need it. With it, end codes that the input went past count as
        missing and not as unreached.
    confidence : float, optional
        An empty code is missing only if the chance that a code 1/8 LSB wide stays empty is
        below ``1 - confidence``. Otherwise it is unproven.
    usable_codes : (int, int), optional
        The lowest and highest code that a good converter gives, if not all of its codes. Those
        outside are counted with the nearer end, and are never missing.
    source_thd_dbc : float, optional
        The generator's own THD. If that could be much of the INL, the result is flagged
        ``source-limited``.

    Returns
    -------
    Histogram
        The counts, DNL and INL with their uncertainties, and the empty codes.

    Raises
    ------
    UnmeasurableError
        If the record is too short, flat or not finite, is not whole codes within the
        converter's range, or covers too few or too many codes.
    ValueError
        If `stimulus` is unknown, `confidence` is not between 0 and 1, or `source_thd_dbc` is
        above 0.

    References
    ----------
    .. [1] IEEE Std 1241, "Terminology and Test Methods for Analog-to-Digital Converters".

    Examples
    --------
    Sweep an 8-bit converter that gives 101 in place of 100. One code has no width and the
    next is 2 LSB wide, so DNL runs from -1 to +1 LSB:

    >>> import numpy as np
    >>> from station.analysis import Converter, measure_histogram
    >>> codes = np.repeat(np.arange(256), 64)
    >>> codes[codes == 100] = 101
    >>> result = measure_histogram(codes, stimulus="ramp", converter=Converter(8, "unsigned"))
    >>> result.missing_codes.tolist()
    [100]
    >>> print(f"{result.dnl_min_lsb:+.2f} {result.dnl_max_lsb:+.2f}")
    -1.00 +1.00
    """
    if stimulus not in ("sine", "ramp") or not 0 < confidence < 1:
        raise ValueError("the stimulus is 'sine' or 'ramp', and the confidence is between 0 and 1")
    check_source_thd(source_thd_dbc)
    tally = codes if isinstance(codes, Tally) else tally_codes(codes, converter)
    extremes = tally.first_code, tally.first_code + len(tally.counts) - 1
    stuck_bits = tally.stuck_bits(converter, applied_codes)
    if usable_codes:
        tally = tally.within(usable_codes)
    code_range = usable_codes
    if converter and not code_range:
        code_range = converter.min_code, converter.max_code
    low, high = tested_range(tally, stimulus, code_range)
    tested, first_tested = slice(low, high + 1), tally.first_code + low

    whole, samples = tally.parts.sum(axis=0), int(tally.counts.sum())
    edges, amplitude_lsb, centre_lsb = code_edges_lsb(whole, low, high, stimulus)
    dnl_lsb, inl_lsb = np.diff(edges) - 1, edges - np.arange(len(edges))
    middles = (edges[:-1] + edges[1:]) / 2 - centre_lsb
    hits_per_lsb = density_per_lsb(stimulus, middles, amplitude_lsb) * whole.sum()

    sine_amplitude_lsb = amplitude_lsb if stimulus == "sine" else None
    missing, unproven, steps_over = sort_empty_codes(
        tally, tested, hits_per_lsb, confidence, stuck_bits, sine_amplitude_lsb
    )
    missing_codes, unproven_codes = (first_tested + np.flatnonzero(m) for m in (missing, unproven))
    needed = int(samples * hits_to_prove(confidence, len(dnl_lsb)) / hits_per_lsb.min()) + 1

    # A sine that repeats on the same samples makes the same error in every cycle.
    parts = tally.parts if len(tally.parts) > 1 and not steps_over else tally.even_and_odd()
    inl_uncertainty_lsb = inl_sigma_lsb(parts, tested, hits_per_lsb)
    gap_lsb = int(np.bincount(run_numbers(unproven_codes)).max(initial=0))
    if steps_over:
        inl_uncertainty_lsb = float(np.hypot(inl_uncertainty_lsb, gap_lsb / 12**0.5))

    gain_error_pct = offset_error_lsb = None
    if applied_codes:
        gain = amplitude_lsb / ((applied_codes[1] - applied_codes[0]) / 2)
        applied_centre = sum(applied_codes) / 2
        mid_code = converter.mid_code if converter else applied_centre
        centre_code = first_tested - 0.5 + centre_lsb
        gain_error_pct = float(100 * (gain - 1))
        offset_error_lsb = float(centre_code - mid_code - gain * (applied_centre - mid_code))

    unreached = tally.unreached(code_range)
    if applied_codes:
        # Samples piled up on the last code that was seen tell how far past it the input went.
        margin_lsb = _OVERRUN_LSB + EXTREME_SIGMAS * (inl_uncertainty_lsb + 1 / hits_per_lsb.min())
        overrun = tuple(
            (start, end)
            for start, end in unreached
            if max(centre_code - start, end - centre_code) + margin_lsb < amplitude_lsb
        )
        unreached = tuple(codes for codes in unreached if codes not in overrun)
        beyond = [np.arange(start, end + 1) for start, end in overrun]
        missing_codes = np.sort(np.concatenate([missing_codes, *beyond]))
    fit = tally.fit or tally.fit_sweep(stimulus, converter, code_range or NO_RAILS)
    reversal, order_doubts = check_order(fit, tally.records, stimulus, extremes)
    lost_bit = reversal.lost_bit if reversal else None
    if lost_bit is not None and (not converter or lost_bit < converter.bits):
        stuck_bits, unreached = tuple(sorted({*stuck_bits, lost_bit})), ()
    doubts = [*fit.clipping, *order_doubts, *noise_doubts(inl_lsb, inl_uncertainty_lsb, gap_lsb)]
    if ranges := " and ".join(f"{start} to {end}" for start, end in unreached):
        doubts.append(Doubt(f"the stimulus never reached codes {ranges}", "unreached"))
    if steps_over:
        doubts.append(_STEPS_OVER)
    else:
        doubts += unproven_doubts(len(unproven_codes), needed, samples)
    if other := likelier_stimulus(whole, low, high, stimulus, inl_lsb):
        sentence = f"the counts fit a {other} far better than a {stimulus}. Check the stimulus"
        doubts.append(Doubt(sentence))
    if stimulus == "sine" and not tally.whole_cycles:
        sentence = "under two cycles: DNL and INL hold only if the record is one whole cycle"
        doubts.append(Doubt(sentence))

    reversal_lsb = reversal.size_lsb if reversal else None
    # Counts cannot show codes that are out of order, and each of two is out by half their fall.
    inl_uncertainty_lsb = float(np.hypot(inl_uncertainty_lsb, (reversal_lsb or 0) / 2))
    if source_thd_dbc is not None or (stimulus == "sine" and not other and not order_doubts):
        doubts += source_doubts(
            inl_lsb, inl_uncertainty_lsb, len(dnl_lsb), amplitude_lsb, source_thd_dbc
        )
    best_fit_lsb = best_fit_inl_lsb(inl_lsb)
    return Histogram(
        first_code=tally.first_code,
        counts=tally.counts,
        cycle_counts=whole,
        tested_codes=(first_tested, tally.first_code + high),
        dnl_lsb=dnl_lsb,
        inl_lsb=inl_lsb,
        hits_per_lsb=hits_per_lsb,
        codes_exercised=int(np.count_nonzero(tally.counts)),
        missing_codes=missing_codes,
        unproven_codes=unproven_codes,
        unreached_codes=unreached,
        confidence=confidence,
        samples=samples,
        samples_needed=needed,
        dnl_min_lsb=float(dnl_lsb.min()),
        dnl_max_lsb=float(dnl_lsb.max()),
        inl_min_lsb=float(inl_lsb.min()),
        inl_max_lsb=float(inl_lsb.max()),
        dnl_uncertainty_lsb=dnl_sigma_lsb(parts, tested, hits_per_lsb),
        inl_uncertainty_lsb=inl_uncertainty_lsb,
        stuck_bits=stuck_bits,
        gain_error_pct=gain_error_pct,
        offset_error_lsb=offset_error_lsb,
        warnings=tuple(doubts),
        flags=flags_of(doubts),
        reversal_lsb=reversal_lsb,
        crossed_bits=reversal.crossed_bits if reversal else (),
        best_fit_inl_min_lsb=float(best_fit_lsb.min()),
        best_fit_inl_max_lsb=float(best_fit_lsb.max()),
    )
