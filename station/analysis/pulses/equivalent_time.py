"""Equivalent-time sampling of a periodic edge that is too fast for the sample rate.

If the period is a whole number of samples, every period shows the same few points of the edge.
If it is not, later periods fill in between those points, as on a sampling oscilloscope, and the
harmonics past Nyquist can be told from those that they alias onto.
"""

from dataclasses import dataclass

import numpy as np

from station.analysis.pulses.folding import Fold, Series
from station.analysis.pulses.harmonics import Harmonics
from station.analysis.records import ROUNDING_LSB, Floats, Mask, robust_rms

FINE_GAP_SAMPLES = 0.125
"""Phases this close together are enough for any edge."""

# With less gain than this near Nyquist, aliasing is lost in the tolerances of any filter.
SHARP_GAIN = 0.0125
# Interpolating across a gap errs by about the gain at Nyquist times the gap squared.
_MAX_GAIN_GAP_SQUARED = 0.03
# The rms error of a frame, in steps, for each unit of that product. It was found on one-pole
# edges, whose corner is the hardest to interpolate.
_ERROR_STEPS = 0.03
# On a faster edge than this, the gain at Nyquist can grow no more, but the error still does.
_CORNER_RISE_SAMPLES = 0.75
POINTS_A_SAMPLE = 32
"""Phases are told apart to this fraction of a sample, so more periods than this fill in no more."""

# Noise alone lifts a harmonic this many deviations once in 3,000.
_HARMONIC_SIGMAS = 4
# A nudge of 0.1 % is worth a gap that is 0.01 samples smaller.
_NUDGE_COST_SAMPLES = 10.0
# The clock may drift between two captures, and the first gives the period only roughly.
_PERIOD_DOUBTS_SAMPLES = np.linspace(-0.006, 0.006, 5)


@dataclass(frozen=True)
class EdgeSampling:
    """How well a record's samples show its edges."""

    nyquist_gain: float
    """The strongest harmonic just under Nyquist, against that of an ideal square wave."""
    gap_samples: float
    """The widest gap between the phases that were sampled."""
    aliased: bool
    """Whether the record shows harmonics past Nyquist. With wide gaps it may hide them."""
    rise_samples: float = _CORNER_RISE_SAMPLES
    """The 10 to 90 % time of an edge that was rebuilt in equivalent time."""

    @property
    def sharp(self) -> bool:
        """Whether the edge is fast enough that it might alias."""
        return self.nyquist_gain > SHARP_GAIN

    @property
    def resolved(self) -> bool:
        """Whether the average period is the same whichever phases the record happened to hold."""
        limit = _MAX_GAIN_GAP_SQUARED if self.gap_samples < 0.5 else SHARP_GAIN
        return min(self.nyquist_gain, 1) * self.gap_samples**2 <= limit

    @property
    def error_steps(self) -> float:
        """The rms error that the gaps may leave in a frame, as a share of the step."""
        if not self.aliased:
            return 0.0
        gap_samples = max(self.gap_samples, FINE_GAP_SAMPLES)
        speed = max(_CORNER_RISE_SAMPLES / max(self.rise_samples, gap_samples / 2), 1)
        return _ERROR_STEPS * speed * min(self.nyquist_gain, 1) * gap_samples**2


def phase_gap_samples(period_samples: Floats | float, periods: int) -> Floats:
    """Return the widest gap between the phases of so many periods, for each period given.

    Half of the record must do half as well. Phases that creep once across the edge leave no
    gap, but cannot tell a slower edge from an error in the period.
    """

    def widest(count: int) -> Floats:
        phases = np.sort(np.multiply.outer(period_samples, np.arange(max(count, 1))) % 1)
        return np.asarray(np.diff(phases, append=1).max(axis=-1))

    return np.maximum(widest(periods), widest((periods + 1) // 2) / 2)


def filling_period_samples(period_samples: float, samples: int) -> float:
    """Return a period close to this one whose phases fill in a record of `samples` evenly."""
    candidates = round(period_samples, 2) + np.linspace(-0.5, 0.5, 401)
    periods = min(int(samples / (period_samples + 0.5)), POINTS_A_SAMPLE)
    gaps = phase_gap_samples(candidates[:, None] + _PERIOD_DOUBTS_SAMPLES, periods).max(axis=1)
    costs = gaps + _NUDGE_COST_SAMPLES * np.abs(candidates / period_samples - 1)
    return float(candidates[costs.round(9).argmin()])


def nyquist_gain(series: Series, step: float, noise: float) -> float:
    """Return the gain in the top fifth of the band. `noise` is that of one harmonic."""
    amplitudes = np.abs(series.amplitudes)
    orders = np.arange(1, len(amplitudes))[-max(len(amplitudes) // 5, 2) :]
    strongest = ((amplitudes[orders] - _HARMONIC_SIGMAS * noise) * orders).max(initial=0)
    return float(strongest * np.pi / (2 * step))


@dataclass(frozen=True)
class FilledFold:
    """The average period of a record, with what lies past Nyquist."""

    series: Series
    """Its harmonics are free of aliases, and go well past Nyquist."""
    wave: Floats
    """The waveform itself, which does not ring as a truncated series does."""
    scatter_rms: float
    noise_rms: float
    """A median estimate, which the scatter on the edges does not raise."""


def fold_in_equivalent_time(record: Floats, folded: Fold, size: int) -> FilledFold:
    """Sort the samples by phase, and add what the band-limited fold has left out.

    `size` is the number of points in the result's `wave`.
    """
    kept = ~folded.is_spike
    period_samples = _smoothest_period(record, kept, folded.series.period_samples)
    basis = Harmonics(len(record), period_samples)
    smooth = Series(basis.fit(folded.cleaned), period_samples)
    residual = (record - basis.evaluate(smooth.amplitudes))[kept]
    phases: Floats = np.flatnonzero(kept).astype(float) % period_samples
    misses = _misses(phases, record[kept])
    # Of a smooth edge, the series follows the curve better than a straight line does.
    misses = min(misses, _misses(phases, residual), key=np.std)

    # Samples at nearly one phase are averaged first, or the trapezoids would use only two of them.
    phases, residual = _means_by_bin(np.floor(phases * POINTS_A_SAMPLE), phases, residual)
    widths = (np.roll(phases, -1) - np.roll(phases, 1)) % period_samples / 2
    areas = residual * widths / period_samples
    # Each area is shared between its two nearest points of an even grid, so an FFT can sum them.
    below, beyond = np.divmod(phases * size / period_samples, 1)
    grid = np.zeros(size)
    np.add.at(grid, below.astype(int) % size, areas * (1 - beyond))
    np.add.at(grid, (below.astype(int) + 1) % size, areas * beyond)
    amplitudes = Series.of_frame(grid * size).amplitudes
    amplitudes[: len(smooth.amplitudes)] += smooth.amplitudes

    times = np.arange(size) * period_samples / size
    wave = smooth.frame(size) + np.interp(times, phases, residual, period=period_samples)
    noise_rms = max(robust_rms(misses), folded.resolution * ROUNDING_LSB)
    return FilledFold(Series(amplitudes, period_samples), wave, float(misses.std()), noise_rms)


def join_the_samples(record: Floats, period_samples: float, size: int) -> Floats:
    """Return one period as straight lines between the samples, which cannot ring by themselves."""
    phases: Floats = np.arange(len(record), dtype=float) % period_samples
    phases, values = _means_by_bin(np.round(phases * 2), phases, record)
    return np.interp(np.arange(size) * period_samples / size, phases, values, period=period_samples)


def _means_by_bin(bins: Floats, phases: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the mean phase and the mean value of the samples in each bin."""
    _, numbers, counts = np.unique(bins, return_inverse=True, return_counts=True)
    return np.bincount(numbers, phases) / counts, np.bincount(numbers, values) / counts


def _smoothest_period(record: Floats, kept: Mask, guess_samples: float) -> float:
    """Refine the period by phase dispersion minimisation. Aliases bias a band-limited fit's."""
    times, values = np.flatnonzero(kept), record[kept]
    reach_samples = 0.2 * guess_samples / len(record)
    for _ in range(4):
        # The nearest come first, so that a tie leaves the period as it is.
        trials = guess_samples + reach_samples * np.array([0, -1, 1, -2, 2, -3, 3]) / 3
        guess_samples = min(trials, key=lambda period: _misses(times % period, values).std())
        reach_samples /= 4
    return float(guess_samples)


def _misses(phases: Floats, values: Floats) -> Floats:
    """Return how far each value lies off the line between its neighbours, scaled to its noise."""
    order = np.argsort(phases)
    phases, values = phases[order], values[order]
    share = (phases[1:-1] - phases[:-2] + 1e-9) / (phases[2:] - phases[:-2] + 2e-9)
    misses = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
    return np.asarray(misses / np.sqrt(1 + share**2 + (1 - share) ** 2))
