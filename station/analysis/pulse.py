"""The pulse response of a channel: its average period, aligned, and the figures of its edges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from station.analysis.alignment import rising_crossings
from station.analysis.edges import Edges, fine_size, measure_edges
from station.analysis.equivalent_time import (
    EdgeSampling,
    FilledFold,
    fold_in_equivalent_time,
    nyquist_gain,
    phase_gap_samples,
)
from station.analysis.folding import Fold, Series, fold
from station.analysis.harmonics import terms_below_nyquist
from station.analysis.period import estimate_period_samples
from station.analysis.records import Floats, UnmeasurableError, check_sample_rate, single_record

FRAME_SAMPLES = 64
_MIN_PERIOD_SAMPLES = 4
SPOILT = "aliasing spoils the alignment"
RESOLVED = (
    "the edge is too fast for the sample rate. The periods fill in its phases, so it was "
    "measured in equivalent time, in spite of the aliasing"
)
_UNKNOWN_SAMPLING = EdgeSampling(nyquist_gain=0.0, gap_samples=1.0, aliased=False)


@dataclass(frozen=True)
class Pulse:
    """The result of `measure_pulse`.

    Levels are in the record's units. Times are None when the sample rate is not known.

    Attributes
    ----------
    aligned : ndarray
        The average period. Value k is the waveform ``k / len(aligned)`` of a period after its
        rising crossing of `level`. It holds only the harmonics below Nyquist.
    level : float
        The level that the frame is aligned on.
    period_samples : float
        The measured period.
    shift_samples : float
        The delay, under one sample, that moves the crossing onto the next sample.
    crossing_samples : float
        The first rising crossing of `level`, counted from the record's first sample.
    midpoint_samples : float
        The first rising 50 % point. Unlike the crossing, it does not move with an offset.
    low_level, high_level : float
        The state levels: the median of each plateau, from 50 to 80 % of its length.
    rise_time_s, fall_time_s : float or None
        The transition durations, between 10 and 90 %.
    settling_time_s : float or None
        The time from the rising 50 % point until the wave stays within 2 % of the step.
    overshoot_pct : float
        The peak above the high level, as a share of the step.
    duty_pct : float
        The duty cycle, between the 50 % points.
    repeatability_rms : float or None
        The scatter of the periods about their average; None for a single frame.
    aligned_noise_rms : float or None
        The noise left in one value of `aligned` after averaging; None for a single frame.
    spikes : int
        How many spikes were left out of the average.
    warnings : tuple of str
        Reasons to doubt the result, such as aliasing.
    sampling : EdgeSampling
        Whether the edge is `aliased`, and whether the record's phases have `resolved` it.
    """

    aligned: Floats
    level: float
    period_samples: float
    shift_samples: float
    crossing_samples: float
    midpoint_samples: float
    low_level: float
    high_level: float
    rise_time_s: float | None
    fall_time_s: float | None
    settling_time_s: float | None
    overshoot_pct: float
    duty_pct: float
    repeatability_rms: float | None
    aligned_noise_rms: float | None
    spikes: int
    warnings: tuple[str, ...]
    sampling: EdgeSampling = _UNKNOWN_SAMPLING


def measure_pulse(
    samples: ArrayLike,
    sample_rate_hz: float | None = None,
    *,
    level: float | None = None,
    frame_samples: int = FRAME_SAMPLES,
    nominal_period_samples: float | None = None,
) -> Pulse:
    """Measure the levels, rise time and overshoot of a square wave by synchronous averaging.

    The period is measured from the record, and need not be a whole number of samples. The
    periods are averaged by a least-squares Fourier series and aligned on the rising crossing.
    An edge that aliases is rebuilt in equivalent time, if the periods fill in its phases.

    Parameters
    ----------
    samples : array_like
        One record, of at least 1.5 periods. A record of exactly `frame_samples` is taken as
        one period.
    sample_rate_hz : float, optional
        The sample rate. Without it, the rise, fall and settling times are None.
    level : float, optional
        The level to align on. By default zero, or half way up the edge if the edge does not
        pass through zero.
    frame_samples : int, optional
        The number of points in the aligned frame.
    nominal_period_samples : float, optional
        The period with an exact sample clock. The frame then holds the harmonics that lie below
        that clock's Nyquist frequency, so that boards with different clocks can be compared.

    Returns
    -------
    Pulse
        The aligned average period, and the measurements of its levels and edges.

    Raises
    ------
    UnmeasurableError
        If the record is too short, flat or not finite, has no period or one under 4 samples,
        or never crosses `level`.
    ValueError
        If `samples` is not 1-D, or the sample rate is not positive and finite.

    References
    ----------
    .. [1] IEEE Std 181, "Transitions, Pulses, and Related Waveforms".

    Examples
    --------
    A Gaussian edge rises from 10 to 90 % in 2.563 σ, which is 7.7 µs for a σ of 3 µs:

    >>> import numpy as np
    >>> from scipy.special import erf
    >>> from station.analysis import measure_pulse
    >>> phase = 2 * np.pi * np.arange(2048) / 100.3
    >>> from_edge_us = np.arcsin(np.sin(phase)) * 100.3 / (2 * np.pi)
    >>> pulse = measure_pulse(1000 * erf(from_edge_us / (3 * np.sqrt(2))), sample_rate_hz=1e6)
    >>> print(f"{pulse.period_samples:.1f} samples, {1e6 * pulse.rise_time_s:.1f} µs")
    100.3 samples, 7.7 µs
    >>> round(pulse.low_level), round(pulse.high_level), round(pulse.duty_pct)
    (-1000, 1000, 50)
    """
    record = single_record(samples)
    if sample_rate_hz is not None:
        check_sample_rate(sample_rate_hz)
    if len(record) == frame_samples:
        series, folded = Series.of_frame(record), None
    else:
        period_samples = estimate_period_samples(record)
        if period_samples < _MIN_PERIOD_SAMPLES:
            raise UnmeasurableError(f"too fast: a period is only {period_samples:.1f} samples")
        folded = fold(record, period_samples)
        series = folded.series

    wave = series.frame(fine_size(series))
    noise_share = (series.period_samples / len(record)) ** 0.5
    edges = measure_edges(
        wave, series.period_samples, noise_share * folded.scatter_rms if folded else 0
    )
    sampling, filled = _edge_sampling(record, folded, series, edges)
    scatter_rms = folded.scatter_rms if folded else None
    noise_rms = noise_share * folded.scatter_rms if folded else None
    if folded and filled:
        series, scatter_rms = filled.series, filled.scatter_rms
        noise_rms = noise_share * filled.noise_rms
        edges = measure_edges(filled.wave, series.period_samples, noise_rms)
        sampling = replace(sampling, rise_samples=min(edges.rise, edges.fall))
    warnings = _scatter_warnings(folded, edges, sampling) if folded else []
    if folded:
        period_samples = nominal_period_samples or series.period_samples
        series = series.up_to(terms_below_nyquist(len(record), period_samples))
        wave = series.frame(len(wave))
    if level is None:
        level = default_level(edges.low, edges.high)
        if level:
            warnings.append(f"the edge does not pass through zero, so it is aligned on {level:.6g}")
    if not wave.min() < level < wave.max():
        raise UnmeasurableError(
            f"no crossing: the wave runs from {edges.low:.6g} to {edges.high:.6g} "
            f"and never crosses {level:g}"
        )
    step_samples = series.period_samples / len(wave)
    near_samples = float(rising_crossings(wave[None] - level)[0]) * step_samples
    crossing_samples = series.crossing_near(near_samples, step_samples, level)

    def seconds(duration_samples: float) -> float | None:
        return duration_samples / sample_rate_hz if sample_rate_hz else None

    return Pulse(
        aligned=series.frame(frame_samples, crossing_samples),
        level=level,
        period_samples=float(series.period_samples),
        shift_samples=-round(crossing_samples, 9) % 1,
        crossing_samples=crossing_samples,
        midpoint_samples=edges.rise_at,
        low_level=edges.low,
        high_level=edges.high,
        rise_time_s=seconds(edges.rise),
        fall_time_s=seconds(edges.fall),
        settling_time_s=seconds(edges.settling),
        overshoot_pct=edges.overshoot_pct,
        duty_pct=edges.duty_pct,
        repeatability_rms=scatter_rms,
        aligned_noise_rms=noise_rms,
        spikes=folded.spikes if folded else 0,
        warnings=tuple(warnings),
        sampling=sampling,
    )


def default_level(low: float, high: float) -> float:
    """Return zero if it lies on the steep part of an edge between two levels, else the middle."""
    return 0.0 if 0.1 < -low / (high - low) < 0.9 else (low + high) / 2


def skew_periods(pulses: Sequence[Pulse], delays_samples: Sequence[float] | None = None) -> Floats:
    """Return each channel's skew from the typical channel, in periods from −0.5 to 0.5.

    A late edge is positive, and an inverted channel is about half a period out. `delays_samples`
    says how late each channel is sampled, as by a multiplexer.
    """
    edges = np.array([pulse.midpoint_samples for pulse in pulses]) + np.array(delays_samples or 0)
    phases = edges / np.median([pulse.period_samples for pulse in pulses])
    apart = (phases[None, :] - phases[:, None] + 0.5) % 1 - 0.5
    from_typical = apart[np.abs(apart).sum(axis=1).round(9).argmin()]
    return np.asarray(from_typical - np.median(from_typical[np.abs(from_typical) < 0.25]))


def _edge_sampling(
    record: Floats, folded: Fold | None, series: Series, edges: Edges
) -> tuple[EdgeSampling, FilledFold | None]:
    """Return how well the edge is sampled, and its equivalent-time fold if it needs and has one."""
    step, period_samples = edges.high - edges.low, series.period_samples
    noise = 0.0
    if folded:
        # On a quiet converter the rounding repeats in every period, and does not average out.
        rounding_rms = min(folded.resolution, step / 64) / 12**0.5
        noise = max(folded.noise_rms**2 / len(record), rounding_rms**2 / period_samples) ** 0.5
    gain = nyquist_gain(series, step, 2**0.5 * noise)
    periods = int(len(record) / period_samples)
    sampling = EdgeSampling(gain, float(phase_gap_samples(period_samples, periods)), aliased=False)
    if not folded or not sampling.sharp:
        return sampling, None
    filled = fold_in_equivalent_time(record, folded, fine_size(series))
    sampling = replace(
        sampling, gap_samples=float(phase_gap_samples(filled.series.period_samples, periods))
    )
    # Unlike noise and jitter, aliases are the same at the same phase of every period.
    aliases_rms = np.sqrt(max(folded.scatter_rms**2 - filled.scatter_rms**2, 0))
    sampling = replace(sampling, aliased=bool(aliases_rms > max(filled.scatter_rms, 2e-4 * step)))
    return sampling, filled if sampling.aliased and sampling.resolved else None


def _scatter_warnings(folded: Fold, edges: Edges, sampling: EdgeSampling) -> list[str]:
    warnings = []
    excess_rms = np.sqrt(max(folded.scatter_rms**2 - folded.noise_rms**2, 0))
    visible = excess_rms > max(
        folded.noise_rms, folded.resolution / 2, 2e-4 * (edges.high - edges.low)
    )
    if sampling.aliased and sampling.resolved:
        warnings.append(RESOLVED)
    elif (edges.rise < 1.5 and not sampling.resolved) or (visible and edges.rise < 4):
        warnings.append(
            f"{SPOILT}: the edge takes {edges.rise:.1f} samples and the "
            f"frames differ by {folded.scatter_rms:.3g} rms. Take more periods, at a frequency "
            "whose period is not a whole number of samples, or slow the generator's edge"
        )
    elif visible:
        warnings.append(
            f"the frames differ by {folded.scatter_rms:.3g} rms, more than their noise explains. "
            "Look for jitter, or for aliasing from too fast an edge"
        )
    if folded.spikes:
        warnings.append(f"{folded.spikes} spike(s) were left out of the average")
    return warnings
