"""Find the spikes of a pulse record, with the Hampel test that all the measurements share."""

import numpy as np

from station.analysis.flaws.code_size import code_size
from station.analysis.flaws.glitches import Outliers, find_outliers, least_glitch, stands_out
from station.analysis.glitches import sample_noise_rms
from station.analysis.records import Floats, Mask
from station.doubts import Doubt

FEWEST_PERIODS = 3
"""With fewer periods, no majority says what belongs at a phase."""

# Gaussian noise is this far out in 3 samples of 10^12. The scatter is only known from a few.
_SIGMAS = 7
# The median of this many is as good as that of more, which would reach along the edges.
_MOST_NEIGHBOURS = 15
# Two edges that can be timed take longer than this, so a wider spike may be the pulse itself.
_LONGEST_SPIKE_SAMPLES = 3
LEAST_NOISE_SHARE = 1e-4
"""A record without noise is taken to have this share of its swing, for what a fit leaves."""


def lone_spikes(record: Floats) -> Outliers:
    """Return the samples that stand out from those beside them."""
    # A smooth edge bends by more than a code of a fine converter, so a spike is at least 1 % of
    # the swing.
    code = max(code_size(record), 10 * LEAST_NOISE_SHARE * float(np.ptp(record)))
    noise_rms = sample_noise_rms(record)
    found = find_outliers(record, noise_rms, float(least_glitch(noise_rms, code)))
    runs = np.cumsum(np.diff(found.glitches, prepend=-2) > 1)
    is_short = np.bincount(runs)[runs] <= _LONGEST_SPIKE_SAMPLES
    return Outliers(found.glitches[is_short], found.glitch_errors[is_short])


def without_stray_spikes(record: Floats, spikes: Outliers, period_samples: float) -> Floats:
    """Mend the spikes that do not recur a period away. Those that do are part of the wave."""
    lags = np.add.outer([-round(period_samples), round(period_samples)], [-1, 0, 1]).ravel()
    is_stray = ~np.isin(spikes.glitches[:, None] + lags, spikes.glitches).any(axis=1)
    return Outliers(spikes.glitches[is_stray], spikes.glitch_errors[is_stray]).mend(record)


def periodic_spikes(residual: Floats, period_samples: float, least_noise_rms: float) -> Mask:
    """Mark the samples that disagree with those at the same phase of the other periods."""
    phases = np.arange(len(residual)) % period_samples
    # The median change between two samples of white noise is 0.95 of its deviation.
    noise_rms = float(np.median(np.abs(np.diff(residual[np.argsort(phases, kind="stable")]))))
    neighbours = min(int(len(residual) / period_samples) - 1 | 1, _MOST_NEIGHBOURS)
    least = _SIGMAS * max(noise_rms, least_noise_rms)
    return stands_out(residual, phases, least, _SIGMAS, neighbours)


def count_spikes(is_spike: Mask) -> int:
    """Count the runs of marked samples."""
    return int(np.count_nonzero(is_spike & ~np.roll(is_spike, 1)))


def spike_doubt(count: int, first_sample: int, *, is_glitch: bool = True) -> Doubt:
    """Say that spikes were left out. One that aliasing could explain is no glitch."""
    words = f"{count} spike(s) were left out, from sample {first_sample} on"
    return Doubt(words, "glitch" if is_glitch else "spikes")
