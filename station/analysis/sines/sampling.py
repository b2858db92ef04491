"""Errors of the sampling itself: jitter, and offset, gain or skew between interleaved cores."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from station.analysis.aliases import unfolded_hz
from station.analysis.fit.steady import RESOLUTION_BINS
from station.analysis.records import CHUNK_SAMPLES, Floats, Mask
from station.analysis.sine import SineFit
from station.analysis.sines.cores import CoreFit, fit_cores, spur_bins
from station.analysis.sines.jitter import BOUND_SIGMAS, slope_noise

JITTER, OFFSET, GAIN, SKEW = "jitter_s", "core_offset_lsb", "core_gain_pct", "core_skew_s"
OF_CORES = (OFFSET, GAIN, SKEW)

ACCURACY = 0.1
"""A value that is not sure to within this share of itself is given as a bound."""
WANDER_BINS = 8
"""A line this near the tone may be taken for slow movement, and left out of the other figures."""

# Past this, an error of timing no longer goes with the slope. A one-bit stream's noise is also
# greatest at mid-scale, and would read as a whole radian.
_MOST_JITTER_RAD = 0.3
# Each core has three parameters, and needs several times as many samples.
_LEAST_CORE_SAMPLES = 16
# The second and third harmonics may be far above the others, so no other bounds them. A bound
# allows for -60 dBc, which is poor for a fast converter and its generator.
_STRONG_HARMONIC, _STRONG_SHARE = 3, 1e-3


@dataclass(frozen=True)
class SamplingError:
    value: float = np.nan
    is_bound: bool = False
    """Whether the truth is `value` or less."""
    problem: str = ""
    """Why there is no value."""
    noise_share: float = 0.0
    """How much of the power that SNR counts as noise it makes. A bound makes none."""
    spur_share: float = 0.0
    """The same, of the worst spur."""


class _Estimate(NamedTuple):
    value: float
    doubt: float
    """How much higher the truth may be."""
    power: float
    spur_power: float = 0.0
    may_be_harmonic: bool = False


def sampling_errors(
    fit: SineFit, row: int, cores: int, rate_hz: float, expected_hz: float | None
) -> dict[str, SamplingError]:
    """Return by name a record's jitter, and with several `cores`, how far apart they lie.

    Times go with the tone's true frequency, which is in the Nyquist zone of `expected_hz`.
    """
    records, tones = fit.records, fit.records.fit
    names = (JITTER, *OF_CORES) if cores > 1 else (JITTER,)
    if problem := _why_unfit(fit, row, cores):
        return dict.fromkeys(names, SamplingError(problem=problem))

    # A longer record would only cost time and memory.
    length = min(tones.length, CHUNK_SAMPLES)
    bins = tones.bins[row] * length / tones.length
    offset_bins, image_bins = spur_bins(bins[0], length, cores)
    to_offsets, to_images = (
        np.abs(bins[:, None] - each).min(axis=1, initial=np.inf)
        for each in (offset_bins, image_bins)
    )
    to_spurs, orders = np.minimum(to_offsets, to_images), np.arange(1, len(bins) + 1)
    is_apart = (orders > 1) & ~tones.hidden[row] & (to_spurs >= RESOLUTION_BINS)
    record = records.rows[row] if to_spurs[0] > WANDER_BINS else records.codes[row].astype(float)
    found = fit_cores(record[:length], 2 * np.pi * bins[0] / length, cores, orders[is_apart])

    alias_hz = bins[0] / length * rate_hz
    rad_per_s = 2 * np.pi * float(unfolded_hz(alias_hz, expected_hz or alias_hz, rate_hz))
    estimates = {JITTER: _jitter(fit, found, rad_per_s)}
    if cores > 1:
        estimates |= _spreads(fit, row, found, rad_per_s, is_apart, (to_offsets, to_images))
    errors = {name: _stated(each, fit, row) for name, each in estimates.items()}
    if estimates[JITTER].value * rad_per_s > _MOST_JITTER_RAD or records.residual.windowed[row]:
        errors[JITTER] = SamplingError(problem="noise such as a modulator's hides the jitter")
    for distance, lost in ((to_images[0], (GAIN, SKEW)), (to_offsets[0], OF_CORES)):
        if distance < RESOLUTION_BINS:
            problem = f"with {cores} cores, their spurs fall on this tone. Move its frequency"
            errors |= dict.fromkeys(lost, SamplingError(problem=problem))
    return errors


def _why_unfit(fit: SineFit, row: int, cores: int) -> str:
    if problem := np.ravel(fit.sine.problem)[row]:
        return str(problem)
    if fit.records.fit.length < _LEAST_CORE_SAMPLES * cores:
        return f"{cores} cores need at least {_LEAST_CORE_SAMPLES * cores} samples"
    kinds = {each.kind for each in fit.records.flaws[row].doubts}
    if "clipped" in kinds:
        return "the tone is clipped, which hides the errors of sampling. Lower it"
    if "slipped" in kinds and cores > 1:
        return "samples were lost or repeated, so the core that took each is not known"
    return ""


def _jitter(fit: SineFit, found: CoreFit, rad_per_s: float) -> _Estimate:
    variance, most = slope_noise(found.rest, np.angle(found.tone))
    jitter_s, most_s = np.sqrt([variance, most]) / (abs(found.tone[0]) * rad_per_s)
    # Jitter is taken to be white, so a band holds its share.
    in_band = fit.records.residual.band.bins / (fit.records.fit.length // 2)
    return _Estimate(jitter_s, most_s - jitter_s, in_band * variance / 2)


def _spreads(
    fit: SineFit,
    row: int,
    found: CoreFit,
    rad_per_s: float,
    is_apart: Mask,
    to_spurs: tuple[Floats, Floats],
) -> dict[str, _Estimate]:
    """`to_spurs` has each harmonic's distance from the offsets' lines, and from the images."""
    tones, cores = fit.records.fit, len(found.offsets)
    amplitude, ratios = np.abs(found.phasors).mean(), found.phasors / found.phasors.mean()
    # A harmonic under a spur cannot be seen. It is taken to be no larger than those that can.
    harmonic_powers = tones.power(tones.coincident & is_apart)[row, is_apart]
    weak = np.sqrt(2 * harmonic_powers.max(initial=0))
    is_whole = not np.any(fit.records.codes[row] % 1)
    lsb = 1.0 if is_whole and np.isnan(fit.lsbs[row]) else fit.lsbs[row]
    # The spread is a difference of two cores, and among many it is noise's own range.
    sigmas = max(BOUND_SIGMAS * 2**0.5, 2 * (2 * np.log(cores)) ** 0.5)
    lines = spur_bins(tones.bins[row, 0], tones.length, cores)

    def spread(errors: Floats, is_image: bool, scale: float) -> _Estimate:
        """`errors` are in the record's units: for an image, at the tone's peak or steepest."""
        powers = np.abs(np.fft.fft(errors)[1:] / cores) ** 2 / (2 if is_image else 1)
        bins, is_covered = lines[is_image], to_spurs[is_image][1:] < RESOLUTION_BINS
        may_be_harmonic = bool(is_covered[: _STRONG_HARMONIC - 1].any())
        harmonic = max(weak * is_covered.any(), _STRONG_SHARE * amplitude * may_be_harmonic)
        sigma = found.phasor_sigma if is_image else found.offset_sigma
        return _Estimate(
            scale * np.ptp(errors),
            scale * (sigmas * sigma + 2 * harmonic),
            powers[fit.records.residual.band.holds(bins)].sum(),
            powers[np.abs(bins - fit.powers.spur_bins[row]) < RESOLUTION_BINS].sum(),
            may_be_harmonic,
        )

    return {
        OFFSET: spread(found.offsets, False, 1 / lsb),
        GAIN: spread(np.abs(found.phasors), True, 100 / amplitude),
        SKEW: spread(amplitude * np.angle(ratios), True, 1 / (amplitude * rad_per_s)),
    }


def _stated(estimate: _Estimate, fit: SineFit, row: int) -> SamplingError:
    value, doubt, power, spur_power, may_be_harmonic = estimate
    if not np.isfinite(value + doubt):
        return SamplingError(problem="the samples are not codes, and one LSB is not known")
    if may_be_harmonic or doubt >= ACCURACY * value:
        return SamplingError(value + doubt, is_bound=True)
    noise, spur = fit.powers.noise[row], fit.powers.spur[row]
    return SamplingError(
        value, noise_share=min(power / noise, 1), spur_share=min(spur_power / spur, 1)
    )
