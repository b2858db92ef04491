"""DNL, INL and missing codes, with their uncertainty, by the histogram test of IEEE 1241."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from station.analysis.converter import Converter
from station.analysis.cycles import sorted_sine_inputs
from station.analysis.records import Floats, Ints, Mask, UnmeasurableError
from station.analysis.tally import CodeRange, Tally, tally_codes

Stimulus = Literal["sine", "ramp"]

CONFIDENCE = 0.99
_OVERRUN_LSB = 2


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
        The hits that each tested code would get if it were one LSB wide.
    codes_exercised : int
        How many codes have at least one hit.
    missing_codes : ndarray
        The codes that are shown to be missing, at `confidence`.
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
        One standard deviation, at the code with the fewest expected hits.
    inl_uncertainty_lsb : float
        One standard deviation, as an rms over the code edges.
    stuck_bits : tuple of int
        The bits that never change, though the input swept far enough. Bit 0 is the LSB.
    gain_error_pct, offset_error_lsb : float or None
        The errors against `applied_codes`, or None if that was not given.
    warnings : tuple of str
        Reasons to doubt the result.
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


def measure_histogram(
    codes: ArrayLike,
    *,
    stimulus: Stimulus = "sine",
    converter: Converter | None = None,
    applied_codes: tuple[float, float] | None = None,
    confidence: float = CONFIDENCE,
    usable_codes: tuple[int, int] | None = None,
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
        An empty code is missing only if the chance that a faultless converter leaves any such
        code empty is below ``1 - confidence``. Otherwise it is unproven.
    usable_codes : (int, int), optional
        The lowest and highest code that a good converter gives, if not all of its codes. Those
        outside are counted with the nearer end, and are never missing.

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
        If `stimulus` is unknown, or `confidence` is not between 0 and 1.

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
    tally = tally_codes(codes, converter)
    stuck_bits = tally.stuck_bits(converter, applied_codes)
    if usable_codes:
        tally = tally.within(usable_codes)
    code_range = usable_codes
    if converter and not code_range:
        code_range = converter.min_code, converter.max_code
    low, high = _tested_range(tally, stimulus, code_range)
    tested = slice(low, high + 1)

    def edges_lsb(counts: Ints) -> tuple[Floats, float, float]:
        return code_edges_lsb(counts, low, high, stimulus)

    whole = tally.even + tally.odd
    edges, amplitude_lsb, centre_lsb = edges_lsb(whole)
    dnl_lsb, inl_lsb = np.diff(edges) - 1, edges - np.arange(len(edges))
    middles = (edges[:-1] + edges[1:]) / 2 - centre_lsb
    density = _density_per_lsb(stimulus, middles, amplitude_lsb)
    hits_per_lsb = density * tally.counts.sum()

    empty = tally.counts[tested] == 0
    provable = _provable(hits_per_lsb, confidence)
    stepped_over = np.zeros_like(empty)
    if stimulus == "sine" and (empty & provable).any():
        below = np.cumsum(tally.counts)[tested]
        stepped_over = empty & _stepped_over(tally.records, below, hits_per_lsb, amplitude_lsb)
    missing = empty & provable & ~stepped_over
    first_tested = tally.first_code + low
    unproven_codes = first_tested + np.flatnonzero(empty & ~missing)
    needed = samples_to_prove(density, confidence)

    # Even and odd samples measure the same converter, so their difference gives the uncertainty.
    dispersion = np.sum((tally.even - tally.odd)[tested] ** 2.0) / whole[tested].sum()
    inl_difference = edges_lsb(tally.even)[0] - edges_lsb(tally.odd)[0]

    gain_error_pct = offset_error_lsb = None
    if applied_codes:
        gain = amplitude_lsb / ((applied_codes[1] - applied_codes[0]) / 2)
        applied_centre = sum(applied_codes) / 2
        mid_code = converter.mid_code if converter else applied_centre
        centre_code = first_tested - 0.5 + centre_lsb
        gain_error_pct = float(100 * (gain - 1))
        offset_error_lsb = float(centre_code - mid_code - gain * (applied_centre - mid_code))

    unreached, missing_codes = tally.unreached(code_range), first_tested + np.flatnonzero(missing)
    if applied_codes:
        # Samples piled up on the last code that was seen tell how far past it the input went.
        overrun = tuple(
            (start, end)
            for start, end in unreached
            if max(centre_code - start, end - centre_code) + _OVERRUN_LSB < amplitude_lsb
        )
        unreached = tuple(codes for codes in unreached if codes not in overrun)
        beyond = [np.arange(start, end + 1) for start, end in overrun]
        missing_codes = np.sort(np.concatenate([missing_codes, *beyond]))
    warnings = [f"the stimulus never reached codes {start} to {end}" for start, end in unreached]
    if stepped_over.any():
        warnings.append(
            "the sine repeats on the same few samples and steps over codes, so DNL is overstated. "
            "Use a frequency unrelated to the sample rate, or a slower one"
        )
    elif len(unproven_codes):
        warnings.append(
            f"{len(unproven_codes)} empty codes are unproven: that takes {needed} samples, "
            f"and there are {tally.counts.sum()}"
        )
    if other := _likelier_stimulus(whole, low, high, stimulus, inl_lsb):
        warnings.append(
            f"the counts fit a {other} far better than a {stimulus}. Check the stimulus"
        )
    if stimulus == "sine" and not tally.whole_cycles:
        warnings.append("under two cycles: DNL and INL hold only if the record is one whole cycle")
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
        samples=int(tally.counts.sum()),
        samples_needed=needed,
        dnl_min_lsb=float(dnl_lsb.min()),
        dnl_max_lsb=float(dnl_lsb.max()),
        inl_min_lsb=float(inl_lsb.min()),
        inl_max_lsb=float(inl_lsb.max()),
        dnl_uncertainty_lsb=float(np.sqrt(dispersion / (density.min() * whole.sum()))),
        inl_uncertainty_lsb=float(np.sqrt(np.mean(inl_difference**2)) / 2),
        stuck_bits=stuck_bits,
        gain_error_pct=gain_error_pct,
        offset_error_lsb=offset_error_lsb,
        warnings=tuple(warnings),
    )


def code_edges_lsb(
    counts: Ints, low: int, high: int, stimulus: Stimulus
) -> tuple[Floats, float, float]:
    """Return the code transition levels, and the stimulus's amplitude and centre.

    The levels are the edges of `counts[low : high + 1]`, from the cumulative histogram. All are in
    LSB from the first edge, with the last edge fixed at its ideal place.
    """
    below = np.cumsum(counts)[low - 1 : high + 1] / counts.sum()
    edges = -np.cos(np.pi * below) if stimulus == "sine" else 2 * below - 1
    if edges[-1] == edges[0]:
        raise UnmeasurableError(f"not a {stimulus}: hardly a sample lies between the extremes")
    amplitude = (len(edges) - 1) / (edges[-1] - edges[0])
    return (edges - edges[0]) * amplitude, amplitude, -edges[0] * amplitude


def samples_to_prove(density: Floats, confidence: float) -> int:
    """Return how many samples a faultless converter needs to hit every code, at `confidence`.

    `density` is each code's chance of being hit by one sample.
    """
    samples = -np.log(1 - confidence) / density.min()
    # Newton's method on a convex function, from below.
    for _ in range(4):
        empty = np.exp(-density * samples)
        samples += np.log(empty.sum() / (1 - confidence)) * empty.sum() / (density @ empty)
    return int(samples) + 1


def _likelier_stimulus(
    counts: Ints, low: int, high: int, stimulus: Stimulus, inl_lsb: Floats
) -> Stimulus | None:
    other: Stimulus = "ramp" if stimulus == "sine" else "sine"
    if np.ptp(inl_lsb) < 0.02 * len(inl_lsb):
        return None
    other_inl_lsb = code_edges_lsb(counts, low, high, other)[0] - np.arange(len(inl_lsb))
    return other if 3 * np.ptp(other_inl_lsb) < np.ptp(inl_lsb) else None


def _density_per_lsb(stimulus: Stimulus, from_centre_lsb: Floats, amplitude_lsb: float) -> Floats:
    if stimulus == "ramp":
        return np.full(len(from_centre_lsb), 1 / (2 * amplitude_lsb))
    room = np.maximum(amplitude_lsb**2 - from_centre_lsb**2, amplitude_lsb)
    return np.asarray(1 / (np.pi * np.sqrt(room)))


def _provable(hits_per_lsb: Floats, confidence: float) -> Mask:
    """Flag the codes that expect enough hits to be called missing if they are empty.

    The best-sampled codes are taken first, until their chances of being empty by luck add up to 1 −
    `confidence`.
    """
    chance = np.exp(-hits_per_lsb)
    ranked = np.sort(chance)
    allowed = np.searchsorted(np.cumsum(ranked), 1 - confidence)
    return np.asarray(chance < (ranked[allowed] if allowed < len(ranked) else np.inf))


def _stepped_over(
    records: list[NDArray[Any]], below: Ints, hits_per_lsb: Floats, amplitude_lsb: float
) -> Mask:
    """Flag the codes near which the sampled inputs leave a gap of most of an LSB."""
    gaps = np.flatnonzero(np.diff(sorted_sine_inputs(records)) * amplitude_lsb > 0.9)
    return np.asarray(
        np.searchsorted(gaps, below + hits_per_lsb) > np.searchsorted(gaps, below - hits_per_lsb)
    )


def _tested_range(
    tally: Tally, stimulus: Stimulus, code_range: CodeRange | None
) -> tuple[int, int]:
    """Return the first and last index of the codes whose width the histogram can measure."""
    counts = tally.counts
    last = len(counts) - 1
    at_bottom = code_range is not None and tally.first_code == code_range[0]
    at_top = code_range is not None and tally.first_code + last == code_range[1]
    low = _end_codes_to_skip(counts, stimulus, at_bottom)
    high = last - _end_codes_to_skip(counts[::-1], stimulus, at_top)
    if high - low < 1:
        raise UnmeasurableError(
            f"too few codes: the record stays around {tally.first_code + counts.argmax()}, "
            f"with no {stimulus} to sweep it"
        )
    return low, high


def _end_codes_to_skip(counts: Ints, stimulus: Stimulus, at_limit: bool) -> int:
    """Return how many codes at the start of `counts` to leave out, at the stimulus's peak.

    The end code collects everything beyond it. Where the peak lies inside the range, noise also
    spreads a tail outwards and distorts the counts for a few standard deviations inwards.
    """
    if stimulus == "sine":
        outer = np.searchsorted(np.cumsum(counts), 0.08 * counts.sum()) + 1
        turn = int(counts[:outer].argmax())
    else:
        turn = 0 if at_limit else int(np.argmax(counts >= np.median(counts[counts > 0]) / 2))
    if turn == 0:
        return 1
    tail = np.cumsum(counts[:turn][::-1])
    return turn + 1 + 3 * int(np.searchsorted(tail, tail[-1] / 2) + 1)
