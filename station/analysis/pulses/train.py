"""Average the periods of a square wave, align the average, and measure its edges."""

from dataclasses import dataclass, replace

import numpy as np

from station.analysis.alignment import rising_crossings
from station.analysis.flaws.noise import sample_noise_rms
from station.analysis.pulses.clipping import pulse_clipping
from station.analysis.pulses.edges import Edges, fine_size, measure_period
from station.analysis.pulses.equivalent_time import (
    POINTS_A_SAMPLE,
    EdgeSampling,
    FilledFold,
    fold_in_equivalent_time,
    join_the_samples,
    nyquist_gain,
    phase_gap_samples,
)
from station.analysis.pulses.folding import LEAST_ERROR_SHARE, Fold, Series, fold
from station.analysis.pulses.frame_flaws import HARMLESS_GAIN, frame_flags
from station.analysis.pulses.harmonics import terms_below_nyquist
from station.analysis.pulses.movement import find_movement
from station.analysis.pulses.noise import PointNoise, flicker_step, roughness_rms
from station.analysis.pulses.period import NoPeriodError, rough_period
from station.analysis.pulses.result import (
    PulseOptions,
    PulseTrain,
    edge_figures,
    no_crossing,
    settling_doubts,
    without_shape,
)
from station.analysis.pulses.spikes import spike_doubt
from station.analysis.records import ROUNDING_LSB, Floats, UnmeasurableError
from station.doubts import Doubt, flags_of

# A shorter period has no harmonic below Nyquist but its first.
_MIN_PERIOD_SAMPLES = 4
# An edge that aliases is timed to about 5 % if it spans this many gaps between sampled phases.
_SHORTEST_EDGE_GAPS = 3.0
_SPOILT = "aliasing spoils the alignment"
_RESOLVED = Doubt(
    "the edge is too fast for the sample rate. The periods fill in its phases, so it was "
    "measured in equivalent time, in spite of the aliasing",
    "resolved-edge",
)


@dataclass(frozen=True)
class _Average:
    """A train's average period, measured but not yet aligned."""

    series: Series
    """The harmonics that the frame is made of."""
    edges: Edges
    sampling: EdgeSampling
    doubts: list[Doubt]
    shortest_samples: float
    """An edge that is shorter shows the sampling, and not itself."""
    is_distorted: bool
    scatter_rms: float | None = None
    noise_rms: float | None = None
    spikes: int = 0


def measure_frame(frame: Floats, options: PulseOptions) -> PulseTrain:
    """Measure a record that is exactly one period."""
    series = Series.of_frame(frame)
    size = fine_size(series)
    noise = PointNoise(roughness_rms(frame), size / len(frame))
    (flags,) = frame_flags(frame[None], np.fft.rfft(frame)[:, None])
    edges = measure_period(series.frame(size), len(frame), noise, options.band)
    sampling = EdgeSampling(nyquist_gain(series, edges.height, 0), gap_samples=1.0, aliased=False)
    shortest_samples = _SHORTEST_EDGE_GAPS if "aliased" in flags else 0
    doubts = pulse_clipping(frame)
    if "glitch" in flags:
        doubts.append(Doubt("the frame has a spike, so its figures are withheld", "glitch"))
    is_distorted = bool(doubts)
    if edges.fastest_samples < shortest_samples:
        joined = join_the_samples(frame, len(frame), size)
        edges = measure_period(joined, len(frame), noise, options.band)
        doubts.append(_aliasing_doubt(edges))
    doubts += settling_doubts(edges, shortest_samples, options.band)
    average = _Average(series, edges, sampling, doubts, shortest_samples, is_distorted)
    return _aligned(average, options)


def measure_periods(record: Floats, options: PulseOptions, first_sample: int = 0) -> PulseTrain:
    """Measure a record of 1.5 periods or more. It may be part of a longer one."""
    period_samples, mended = rough_period(record)
    if period_samples < _MIN_PERIOD_SAMPLES:
        raise UnmeasurableError(f"too fast: a period is only {period_samples:.1f} samples")
    folded = fold(record, period_samples, mended)
    if not np.ptp(record[~folded.is_spike]):
        raise NoPeriodError("no period: the record is flat but for its spikes")
    average = _average(record, folded, first_sample, options.band)
    period_samples = options.nominal_period_samples or average.series.period_samples
    series = average.series.up_to(terms_below_nyquist(len(record), period_samples))
    return _aligned(replace(average, series=series), options, fine_size(average.series))


def _default_level(low: float, high: float) -> float:
    """Return zero if it lies on the steep part of an edge between two levels, else the middle."""
    return 0.0 if 0.1 * (high - low) < -low < 0.9 * (high - low) else (low + high) / 2


def _average(record: Floats, folded: Fold, first_sample: int, band: float) -> _Average:
    """Measure the edges of the average period, and collect the reasons to doubt them."""
    series, scatter_rms, size = folded.series, folded.scatter_rms, fine_size(folded.series)
    share = (series.period_samples / len(record)) ** 0.5
    noise_rms = share * scatter_rms
    own = PointNoise.of(folded.cleaned - folded.model, flicker_step(record, folded.resolution))

    def measure(wave: Floats, rms: float) -> Edges:
        points = own.correlated_points * size / series.period_samples
        return measure_period(
            wave, series.period_samples, PointNoise(rms, points, own.resolution), band
        )

    # Jitter and aliases scatter the edges, and say nothing of the plateaus.
    quiet_rms = min(scatter_rms, 1.3 * folded.noise_rms + folded.resolution / 2)
    edges = measure(series.frame(size), share * quiet_rms)
    sampling, filled = _edge_sampling(record, folded, edges.height)
    rise_samples, gap_samples = edges.fastest_samples, sampling.gap_samples
    shortest_samples, is_scattered = 0.0, _is_scattered(folded, edges.height)
    if filled:
        series, scatter_rms, noise_rms = filled.series, filled.scatter_rms, share * filled.noise_rms
        edges = measure(filled.wave, noise_rms)
        sampling = replace(sampling, rise_samples=edges.fastest_samples)
        shortest_samples = _SHORTEST_EDGE_GAPS * max(gap_samples, 1 / POINTS_A_SAMPLE)
    elif sampling.nyquist_gain > HARMLESS_GAIN and (is_scattered or not sampling.resolved):
        shortest_samples = _SHORTEST_EDGE_GAPS
        if rise_samples < shortest_samples:
            # The series rings where the samples do not.
            joined = join_the_samples(folded.cleaned, series.period_samples, size)
            edges = measure(joined, sample_noise_rms(record))
            shortest_samples = np.inf

    movement = find_movement(record, folded, edges.height, rise_samples, first_sample)
    clipping = pulse_clipping(record[~folded.is_spike], folded.scatter_rms)
    doubts = [*clipping, *movement.doubts]
    # Edges that move look aliased, unsettled and full of spikes, and are none of these.
    if not movement.smears:
        if edges.fastest_samples < shortest_samples:
            doubts.append(_aliasing_doubt(edges))
        elif filled:
            doubts.append(_RESOLVED)
        elif is_scattered and not doubts:
            doubts.append(_scatter_doubt(folded, edges))
        doubts += settling_doubts(edges, shortest_samples, band)
        if folded.spikes:
            doubts.append(_spike_doubt(record, folded))
    return _Average(
        series,
        edges,
        sampling,
        doubts,
        shortest_samples,
        bool(clipping or movement.smears),
        scatter_rms,
        noise_rms,
        folded.spikes,
    )


def _aligned(average: _Average, options: PulseOptions, size: int | None = None) -> PulseTrain:
    """Start the frame at its rising crossing, and put the result together."""
    series, edges, doubts = average.series, average.edges, list(average.doubts)
    wave, level = series.frame(size or fine_size(series)), options.level
    if level is None:
        level = _default_level(edges.low, edges.high)
        if level:
            sentence = f"the edge does not pass through zero, so it is aligned on {level:.6g}"
            doubts.append(Doubt(sentence))
    if not wave.min() < level < wave.max():
        raise no_crossing(edges, level)
    period_samples = float(series.period_samples)
    step_samples = period_samples / len(wave)
    near_samples = float(rising_crossings(wave[None] - level)[0]) * step_samples
    crossing_samples = series.crossing_near(near_samples, step_samples, level)
    rising, falling = edges.each
    train = PulseTrain(
        aligned=series.frame(options.frame_samples, crossing_samples),
        level=level,
        period_samples=period_samples,
        shift_samples=-round(crossing_samples, 9) % 1,
        crossing_samples=crossing_samples,
        midpoint_samples=float(rising.at % period_samples),
        low_level=edges.low,
        high_level=edges.high,
        duty_pct=100 * float((falling.at - rising.at) / period_samples % 1),
        repeatability_rms=average.scatter_rms,
        aligned_noise_rms=average.noise_rms,
        spikes=average.spikes,
        warnings=tuple(doubts),
        sampling=average.sampling,
        flags=flags_of(doubts),
        **edge_figures(edges, options.sample_rate_hz, average.shortest_samples),
    )
    return without_shape(train) if average.is_distorted else train


def _edge_sampling(
    record: Floats, folded: Fold, step: float
) -> tuple[EdgeSampling, FilledFold | None]:
    """Return how well the edge is sampled, and its equivalent-time fold if it needs and has one."""
    series, period_samples = folded.series, folded.series.period_samples
    # On a quiet converter the rounding repeats in every period, and does not average out.
    rounding_rms = min(folded.resolution, step / 64) * ROUNDING_LSB
    noise = max(folded.noise_rms**2 / len(record), rounding_rms**2 / period_samples) ** 0.5
    gain = nyquist_gain(series, step, 2**0.5 * noise)
    periods = int(len(record) / period_samples)
    sampling = EdgeSampling(gain, float(phase_gap_samples(period_samples, periods)), aliased=False)
    if not sampling.sharp:
        return sampling, None
    filled = fold_in_equivalent_time(record, folded, fine_size(series))
    sampling = replace(
        sampling, gap_samples=float(phase_gap_samples(filled.series.period_samples, periods))
    )
    # Unlike noise and jitter, aliases are the same at the same phase of every period.
    aliases_rms = np.sqrt(max(folded.scatter_rms**2 - filled.scatter_rms**2, 0))
    least_rms = max(filled.scatter_rms, 2 * LEAST_ERROR_SHARE * step)
    sampling = replace(sampling, aliased=bool(aliases_rms > least_rms))
    return sampling, filled if sampling.aliased and sampling.resolved else None


def _aliasing_doubt(edges: Edges) -> Doubt:
    return Doubt(
        f"{_SPOILT}: the edge takes about {edges.fastest_samples:.1f} samples, so its figures are "
        "withheld. Take more periods, at a frequency whose period is not a whole number of "
        "samples, or slow the generator's edge",
        "aliased",
    )


def _spike_doubt(record: Floats, folded: Fold) -> Doubt:
    """Name the spikes. One that is less than an edge moves in half a sample may only be aliased."""
    places = np.flatnonzero(folded.is_spike)
    # A stale start has a flag of its own.
    places = places[places >= folded.stale_samples]
    around = folded.model.take(places[:, None] + np.arange(-3, 4), mode="clip")
    is_far = np.abs(record - folded.model)[places] > np.abs(np.diff(around)).max(axis=1) / 2
    return spike_doubt(folded.spikes, is_glitch=bool(is_far.any()))


def _is_scattered(folded: Fold, step: float) -> bool:
    """Return whether the periods differ by more than their noise."""
    excess_rms = np.sqrt(max(folded.scatter_rms**2 - folded.noise_rms**2, 0))
    least_rms = max(folded.noise_rms, folded.resolution / 2, 2 * LEAST_ERROR_SHARE * step)
    return bool(excess_rms > least_rms)


def _scatter_doubt(folded: Fold, edges: Edges) -> Doubt:
    """Say that the periods differ, and what the likely cause is."""
    differ = f"the frames differ by {folded.scatter_rms:.3g} rms"
    if edges.fastest_samples < 4:
        cure = "Take more periods, at a frequency whose period is not a whole number of samples"
        return Doubt(f"{_SPOILT}: {differ}. {cure}")
    causes = "Look for jitter, or for aliasing from too fast an edge"
    return Doubt(f"{differ}, more than their noise explains. {causes}")
