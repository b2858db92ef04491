"""From a histogram's counts to the edges of its codes, given the shape of the stimulus."""

import numpy as np

from station.analysis.records import Floats, Ints, UnmeasurableError
from station.analysis.sweeps.cycles import Stimulus
from station.analysis.sweeps.tally import CodeRange, Tally

# A judgement: up to this share of the samples, past a gap this wide, are glitches and no sweep.
_WILD_SHARE, _WILD_GAP_CODES = 1e-3, 32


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


def best_fit_inl_lsb(inl_lsb: Floats) -> Floats:
    """Return INL against the least-squares line, in place of the one through the end points."""
    places = np.arange(len(inl_lsb)) - (len(inl_lsb) - 1) / 2
    return np.asarray(inl_lsb - inl_lsb.mean() - places * (inl_lsb @ places) / (places @ places))


def likelier_stimulus(
    counts: Ints, low: int, high: int, stimulus: Stimulus, inl_lsb: Floats
) -> Stimulus | None:
    other: Stimulus = "ramp" if stimulus == "sine" else "sine"
    if np.ptp(inl_lsb) < 0.02 * len(inl_lsb):
        return None
    other_inl_lsb = code_edges_lsb(counts, low, high, other)[0] - np.arange(len(inl_lsb))
    return other if 3 * np.ptp(other_inl_lsb) < np.ptp(inl_lsb) else None


def density_per_lsb(stimulus: Stimulus, from_centre_lsb: Floats, amplitude_lsb: float) -> Floats:
    """Return the share of the samples that a code one LSB wide gets, at each of these places."""
    if stimulus == "ramp":
        return np.full(len(from_centre_lsb), 1 / (2 * amplitude_lsb))
    room = np.maximum(amplitude_lsb**2 - from_centre_lsb**2, amplitude_lsb)
    return np.asarray(1 / (np.pi * np.sqrt(room)))


def tested_range(tally: Tally, stimulus: Stimulus, code_range: CodeRange | None) -> tuple[int, int]:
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
    below = np.cumsum(counts)
    wild = _wild_codes(counts, below)
    counts = counts[wild:]
    if stimulus == "sine":
        outer = np.searchsorted(below[wild:], 0.08 * below[-1]) + 1
        turn = int(counts[:outer].argmax())
    elif at_limit and not wild:
        turn = 0
    else:
        turn = int(np.argmax(counts >= np.median(counts[counts > 0]) / 2))
    if turn == 0:
        return wild + 1
    tail = np.cumsum(counts[:turn][::-1])
    return wild + turn + 1 + 3 * int(np.searchsorted(tail, tail[-1] / 2) + 1)


def _wild_codes(counts: Ints, below: Ints) -> int:
    """Return how many leading codes hold only a few samples, far apart from all the others."""
    outermost = np.searchsorted(below, _WILD_SHARE * below[-1], "right")
    if outermost <= _WILD_GAP_CODES:
        return 0
    hit = np.flatnonzero(counts[: outermost + 1])
    past_a_gap = hit[1:][np.diff(hit) > _WILD_GAP_CODES]
    return int(past_a_gap[-1]) if len(past_a_gap) else 0
