"""What the order of a histogram's samples shows, which its counts cannot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis.converter import Converter
from station.analysis.fit.probes import BLURRED_SHARE, FUNDAMENTAL, fit_probes
from station.analysis.flaws.clipping import Rails, sweep_clipping
from station.analysis.flaws.miscoding import crossed_top_bits, find_miscoding, lost_top_bit
from station.analysis.flaws.search import FlawSearch
from station.analysis.records import MIN_SAMPLES, Floats, Ints
from station.analysis.spectrum import strongest_rad
from station.analysis.sweeps.cycles import Stimulus, Swing
from station.analysis.sweeps.monotonicity import Reversal, find_reversal
from station.analysis.thresholds import STRAY_RATIO
from station.doubts import Doubt

# Enough to show a fall of one LSB in the low bits, under a few LSB of noise.
_SAMPLES, _CYCLES, _MOST_RECORDS = 8192, 2.5, 4
# A line is fitted to a ramp's pass if it has this share of the samples of the longest.
_WHOLE_PASS = 0.9
# Shares of the variance that the fitted sweep leaves: distortion of -30 dBc, and as much error as
# signal.
_POOR_FIT, _NO_FIT = 1e-3, 0.5


Records = Sequence[NDArray[Any]]


@dataclass(frozen=True)
class SweepFit:
    """What a few cycles at the start of the samples show."""

    reversal: Reversal | None = None
    """None if the samples follow no sweep, as when they are sorted or shuffled."""
    doubts: tuple[Doubt, ...] = ()
    rad: float | None = None
    """The frequency in radians a sample, or 0 if it is unknown. None if the codes are too wrong."""
    clipping: tuple[Doubt, ...] = ()
    flaws: tuple[tuple[Ints, Ints], ...] = ()
    """The places of the glitches and of the slips, in each record that has been searched."""

    def searched(
        self, records: Records, stimulus: Stimulus, extremes: Floats | None = None
    ) -> "SweepFit":
        """Return the fit with the flaws of every record. None is searched twice."""
        if self.rad is None:
            return self
        flaws = list(self.flaws)
        for record in records[len(flaws) :]:
            search = FlawSearch(record[None], stimulus, [self.rad] if self.rad else [], extremes)
            flaws.append((search.outliers[0].glitches, search.slips()))
        return replace(self, flaws=tuple(flaws))


def fitted_records(samples: int) -> int:
    """Return how many records of this length `fit_sweep` looks at."""
    return min(max(_SAMPLES // samples, 1), _MOST_RECORDS)


def fit_sweep(
    records: Records,
    swing: Swing,
    period_samples: float | None,
    stimulus: Stimulus,
    converter: Converter | None,
    rails: Rails,
) -> SweepFit:
    """Check the coding, clipping and monotonicity, on a few cycles."""
    if all(map(_is_sorted, records)):
        return SweepFit()
    if miscoding := find_miscoding(records[0], converter):
        return SweepFit(doubts=(miscoding.doubt,))
    excerpts, stride = _excerpts(records, swing, period_samples)

    # A code that falls shows even where clipping blurs it a little.
    margin = BLURRED_SHARE / 2 * (swing.high - swing.low) + 1
    step_lsb = float(np.median(np.abs(np.diff(excerpts[0])))) if stimulus == "ramp" else 0.0
    if step_lsb:
        # A ramp's corners must lie outside, wherever the samples fall.
        margin = 3 * margin + 2 * step_lsb
    inside = int(swing.low + margin), int(swing.high - margin)
    fits = [
        (_sine_inputs if stimulus == "sine" else _ramp_inputs)(each, inside) for each in excerpts
    ]
    codes = np.concatenate([fit.codes for fit in fits])
    inputs = np.concatenate([fit.inputs for fit in fits])
    unexplained = np.var(codes - inputs) / (np.var(codes) + 1e-9) if len(codes) else 1.0
    if unexplained > _POOR_FIT and (bit := lost_top_bit(excerpts[0])) is not None:
        wrap = Reversal(2.0**bit, lost_bit=bit)
        return SweepFit(wrap, tuple(wrap.doubts()))
    if unexplained > _POOR_FIT and (crossed := crossed_top_bits(excerpts[0], converter)):
        reversal = Reversal.of_crossed(crossed)
    elif unexplained > _NO_FIT:
        # The samples are in no order, or else a slip has turned the sine over.
        return SweepFit(rad=fits[0].rad / stride or None)
    else:
        reversal = find_reversal(codes, inputs)
    rad = fits[0].rad / stride or 2 * np.pi / (period_samples or np.inf)
    clipping = [] if fits[0].drive is None else sweep_clipping(excerpts[0], fits[0].drive, rails)
    doubts = tuple(reversal.doubts())
    return SweepFit(reversal, doubts, None if reversal.crossed_bits else rad, tuple(clipping))


def check_order(
    fit: SweepFit, records: Records, stimulus: Stimulus, extremes: tuple[int, int]
) -> tuple[Reversal | None, Sequence[Doubt]]:
    """Look for glitches and slips in every sample, and return any reversal with all the doubts."""
    if fit.rad is None:
        return fit.reversal, fit.doubts
    bounds = np.array(extremes, dtype=float)[:, None]
    glitches, slips = zip(*fit.searched(records, stimulus, bounds).flaws, strict=True)
    # A slip spoils the fit, so that codes may only seem to fall.
    falls = fit.reversal and fit.reversal.size_lsb
    is_spoilt = falls and any(map(len, slips[: fitted_records(len(records[0]))]))
    doubts = _flaw_doubts(glitches, slips)
    return (None, doubts) if is_spoilt else (fit.reversal, [*fit.doubts, *doubts])


@dataclass(frozen=True)
class _Inputs:
    """The codes that are clear of the sweep's peaks, and the fitted input of each."""

    codes: Ints
    inputs: Floats
    rad: float = 0.0
    drive: Floats | None = None
    """A sine's input at every sample, clipped or not."""


def _is_sorted(record: NDArray[Any]) -> bool:
    probes = record[:: len(record) // 64 + 1]
    return bool((probes[1:] >= probes[:-1]).all() and (record[1:] >= record[:-1]).all())


def _excerpts(
    records: Records, swing: Swing, period_samples: float | None
) -> tuple[list[Ints], int]:
    """Return evenly spaced samples over a few cycles of the first records, and their spacing."""
    length = len(records[0])
    if period_samples:
        length = min(length, int(_CYCLES * period_samples))
    elif not swing.burst_samples:
        # The stimulus is too fast for its edges to be timed.
        length = 0
    stride = max(length // _SAMPLES, 1)
    count = fitted_records(len(records[0]))
    end = max(length, _SAMPLES)
    return [record[:end:stride].astype(np.intp) for record in records[:count]], stride


def _sine_inputs(codes: Ints, inside: tuple[int, int]) -> _Inputs:
    usable = (inside[0] < codes) & (codes < inside[1])
    sine = fit_probes(codes[None], np.array([strongest_rad(codes)]), FUNDAMENTAL)
    (drive,) = sine.waveform()
    return _Inputs(codes[usable], drive[usable], abs(sine.rad[0, 0]), drive)


def _ramp_inputs(codes: Ints, inside: tuple[int, int]) -> _Inputs:
    """Fit a straight line to each pass between the two ends."""
    usable = (inside[0] < codes) & (codes < inside[1])
    # On a bent converter, the line through part of a pass would differ from the others.
    starts, ends = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2).T
    lengths = ends - starts
    is_long = lengths >= max(_WHOLE_PASS * lengths.max(initial=0), MIN_SAMPLES)
    if not is_long.any():
        return _Inputs(codes[:0], np.empty(0))
    codes, lengths = codes[usable][is_long.repeat(lengths)], lengths[is_long]
    starts, levels = lengths.cumsum() - lengths, codes.astype(float)

    def means(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, starts) / lengths)

    times = np.arange(len(codes)) - (starts + (lengths - 1) / 2).repeat(lengths)
    slopes = means(times * levels) / means(times**2)
    inputs = means(levels).repeat(lengths) + times * slopes.repeat(lengths)
    # A pass with a slip or a corner in it is no straight line.
    errors = np.sqrt(means((levels - inputs) ** 2)).repeat(lengths)
    is_straight = errors <= STRAY_RATIO * np.median(errors) + 1
    return _Inputs(codes[is_straight], inputs[is_straight])


def _flaw_doubts(glitches: Sequence[Ints], slips: Sequence[Ints]) -> list[Doubt]:
    def first_of(found: Sequence[Ints]) -> str:
        for number, places in enumerate(found):
            if len(places):
                return f"sample {places[0]}" + (f" of record {number}" if len(found) > 1 else "")
        return ""

    doubts = []
    if place := first_of(glitches):
        sentence = f"it has glitches, the first at {place}. Each is one hit on the wrong code"
        doubts.append(Doubt(sentence, "glitch"))
    if place := first_of(slips):
        sentence = f"samples were lost, doubled or stale near {place}, which can bend INL"
        doubts.append(Doubt(sentence, "slipped"))
    return doubts
