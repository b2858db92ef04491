"""Find the spikes of a pulse record, with the Hampel test that all the measurements share."""

import numpy as np

from station.analysis.flaws.code_size import code_size
from station.analysis.flaws.glitches import find_outliers, least_glitch, stands_out
from station.analysis.flaws.noise import sample_noise_rms
from station.analysis.records import Floats, Ints, Mask, run_numbers
from station.doubts import Doubt

FEWEST_PERIODS = 3
"""With fewer periods, no majority says what belongs at a phase."""

# Gaussian noise is this far out in 3 samples of 10^12. The scatter is only known from a few.
_SIGMAS = 7
# The median of this many is as good as that of more, which would reach along the edges.
_MOST_NEIGHBOURS = 15
# Two edges that can be timed take longer than this, so a wider spike may be the pulse itself.
_LONGEST_SPIKE_SAMPLES = 3


def edge_code_size(record: Floats) -> float:
    """Return a code, or a thousandth of the swing: a smooth edge bends by many fine codes."""
    return max(code_size(record), float(np.ptp(record)) / 1000)


def lone_spikes(record: Floats) -> Ints:
    """Return the places of the samples that stand out from those beside them."""
    code, noise_rms = edge_code_size(record), sample_noise_rms(record)
    places = find_outliers(record, noise_rms, float(least_glitch(noise_rms, code))).glitches
    runs = run_numbers(places)
    return np.asarray(places[np.bincount(runs)[runs] <= _LONGEST_SPIKE_SAMPLES])


def stray_spikes(places: Ints, period_samples: float) -> Ints:
    """Return the spikes that do not recur a period away. Those that do are part of the wave."""
    lags = np.add.outer([-round(period_samples), round(period_samples)], [-1, 0, 1]).ravel()
    return np.asarray(places[~np.isin(places[:, None] + lags, places).any(axis=1)])


def without_spikes(record: Floats, places: Ints) -> Floats:
    """Replace each spike by the median around it, which keeps the record on its codes."""
    if not len(places):
        return record
    around = places[:, None] + np.arange(-_LONGEST_SPIKE_SAMPLES, _LONGEST_SPIKE_SAMPLES + 1)
    mended = record.copy()
    mended[places] = np.median(record.take(around, mode="clip"), axis=1)
    return mended


def periodic_spikes(residual: Floats, period_samples: float, least_noise_rms: float) -> Mask:
    """Mark the samples that disagree with those at the same phase of the other periods."""
    phases: Floats = np.arange(len(residual), dtype=float) % period_samples
    # The median change between two samples of white noise is 0.95 of its deviation.
    noise_rms = float(np.median(np.abs(np.diff(residual[np.argsort(phases, kind="stable")]))))
    neighbours = min(int(len(residual) / period_samples) - 1 | 1, _MOST_NEIGHBOURS)
    least = _SIGMAS * max(noise_rms, least_noise_rms)
    return stands_out(residual, phases, least, _SIGMAS, neighbours)


def spike_doubt(count: int, *, is_glitch: bool) -> Doubt:
    """Say that spikes were left out of a train. Ones that aliasing could explain are no glitch."""
    words = f"{count} spike(s) were left out of the average"
    return Doubt(words, "glitch" if is_glitch else "spikes")
