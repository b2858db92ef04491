"""Estimate a record's period by autocorrelation, as a start for the fold."""

from contextlib import suppress

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from station.analysis.flaws.search import FlawSearch
from station.analysis.pulses.spikes import FEWEST_PERIODS, lone_spikes, stray_spikes, without_spikes
from station.analysis.records import Floats, UnmeasurableError

# A lag of one period then compares half a period, which holds an edge.
_MIN_PERIODS = 1.5
# A wave correlates this well with itself if it has 1.5 times the power of its noise.
_MIN_CORRELATION = 0.6
# Ringing with a Q of 20 keeps this share of its swing from one cycle to the next.
_KEPT_SWING = 0.85


class NoPeriodError(UnmeasurableError):
    """The record does not repeat, though it may hold a lone step or pulse."""


def rough_period(record: Floats) -> tuple[float, Floats]:
    """Return the period, and the record without the spikes that show with no average to go by."""
    spikes, period_samples = lone_spikes(record), None
    mended = without_spikes(record, spikes)
    # A spike far outside the wave can outweigh it. If nothing else repeats, the spikes are pulses.
    if np.ptp(record) > 2 * np.ptp(mended) > 0:
        with suppress(NoPeriodError):
            period_samples = estimate_period_samples(mended)
    period_samples = period_samples or estimate_period_samples(record)
    if len(record) >= FEWEST_PERIODS * period_samples:
        # The other periods will confirm or clear each one, so a finer search costs no false flag.
        spikes = np.union1d(spikes, FlawSearch(record[None], "square").outliers[0].glitches)
    return period_samples, without_spikes(record, stray_spikes(spikes, period_samples))


def keeps_its_swing(record: Floats, period_samples: float) -> bool:
    """Return whether the first and the last period swing about as far as the whole record."""
    size = round(period_samples)
    swings = [record[:size].std(), record[-size:].std(), record.std()]
    return bool(min(swings) > _KEPT_SWING * max(swings))


def estimate_period_samples(record: Floats) -> float:
    """Return the shortest lag at which the record repeats.

    Counting crossings would be misled by ringing, noise and spikes. Correlation is not.
    """
    match = _autocorrelation(record)
    # Every smooth signal matches itself at short lags; a period comes after the first mismatch.
    start = int(np.argmax(match < 0))
    best = match[start:-1].max(initial=0) if start else 0
    if best < _MIN_CORRELATION:
        raise NoPeriodError(
            f"no period: nothing in the record repeats. It must hold {_MIN_PERIODS} periods or "
            "more of a square wave, or one step or pulse from rest, that stands above the noise"
        )
    first = start + int(np.argmax(match[start:] >= 0.8 * best))
    last = first + int(np.argmax(np.append(match[first:], 0) < 0.4 * best))
    period = _peak(match, first, last)

    # Refine on the peaks at 2, 4, 8... periods, which divides the error by that number.
    periods = 2
    while (periods + 0.5) * period < len(match):
        lag = periods * period
        period = _peak(match, round(lag - period / 4), round(lag + period / 4) + 1) / periods
        periods *= 2
    return period


def _autocorrelation(record: Floats) -> Floats:
    """Return Pearson's coefficient between the record and itself, at each lag."""
    length = len(record)
    centred = (record - record.mean()) / record.std()
    lags = np.arange(int(length / _MIN_PERIODS) + 2)
    overlap = length - lags
    padded = next_fast_len(2 * length, real=True)
    product = irfft(np.abs(rfft(centred, padded)) ** 2, padded)[lags] / overlap

    def mean_and_variance(values: Floats) -> tuple[Floats, Floats]:
        mean = np.cumsum(values)[overlap - 1] / overlap
        return mean, np.cumsum(values**2)[overlap - 1] / overlap - mean**2

    head_mean, head_variance = mean_and_variance(centred)
    tail_mean, tail_variance = mean_and_variance(centred[::-1])
    # The floor keeps two quiet stretches, either side of a single pulse, from matching.
    spread = np.sqrt(np.maximum(head_variance, 0.2) * np.maximum(tail_variance, 0.2))
    return np.asarray((product - head_mean * tail_mean) / spread)


def _peak(match: Floats, start: int, stop: int) -> float:
    """Return the position of the maximum in a range, by parabolic interpolation."""
    top = start + int(np.argmax(match[start:stop]))
    if top == len(match) - 1:
        raise NoPeriodError(f"too short: the record holds under {_MIN_PERIODS} periods")
    before, at, after = match[top - 1 : top + 2]
    curvature = before - 2 * at + after
    return top + (float(np.clip((before - after) / curvature / 2, -1, 1)) if curvature < 0 else 0)
