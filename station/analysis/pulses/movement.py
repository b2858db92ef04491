"""Find slips, wander and a moving baseline, from how each period differs from the average."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from station.analysis.flaws.slips import LEAST_SLIP_SAMPLES, find_slips
from station.analysis.pulses.edges import SHORTEST_EDGE_SAMPLES
from station.analysis.pulses.folding import Fold
from station.analysis.pulses.spikes import FEWEST_PERIODS
from station.analysis.records import Floats, Ints
from station.doubts import Doubt

# The range of even a million Gaussian values stays within this many deviations.
_RANGE_SIGMAS = 12
# The noise of a delay comes from a few periods, so it counts this many times over.
_DELAY_SIGMAS = 3
# Of the step, or of the rise time: half of the settling band, and so of no account.
_LEAST_SHARE = 0.01
# Timing that scatters by this share of the rise time lengthens it by 1 %.
_SMEAR_SHARE = 0.05
# The von Neumann ratio is 2 for random values. They come under this one in 1,000 runs of 20.
_SMOOTH_RATIO = 0.8


@dataclass(frozen=True)
class TrainMovement:
    """What moves from period to period."""

    doubts: list[Doubt]
    smears: bool
    """Whether the average period has slower edges than the periods themselves."""


def find_movement(
    record: Floats, folded: Fold, step: float, rise_samples: float, first_sample: int
) -> TrainMovement:
    """Compare the periods of a train. `first_sample` is the place of `record` in a longer one."""
    period_samples = folded.series.period_samples
    doubts = [_slip(first_sample)] if folded.stale_samples else []
    if len(record) < FEWEST_PERIODS * period_samples:
        return TrainMovement(doubts, smears=False)
    first_samples, baselines, gains, delays = _compare_periods(record, folded)

    # Errors of the fundamental's height and phase are alike under noise, of whatever colour.
    gain_rms = folded.noise_rms * (2 / period_samples) ** 0.5 / abs(folded.series.amplitudes[1])
    gain_scatter = float(np.median(np.abs(np.diff(gains)))) if len(gains) > 4 else 0.0
    noise_samples = max(gain_rms, gain_scatter) * period_samples / (2 * np.pi)
    # An edge that falls between two samples is timed only to the nearest one.
    sharpness = min(np.abs(np.diff(folded.cleaned)).max() / step, 1) ** 2
    rounding_samples = sharpness if rise_samples < SHORTEST_EDGE_SAMPLES else 0.0
    least_share = _LEAST_SHARE + 4 * rounding_samples / period_samples

    spread = float(np.std(median_filter(delays, 3, mode="nearest") if folded.spikes else delays))
    by_chance = np.hypot(_DELAY_SIGMAS * noise_samples, rounding_samples / 2)
    excess_samples = max(spread**2 - by_chance**2, 0) ** 0.5
    smears = bool(excess_samples > _SMEAR_SHARE * rise_samples)
    withheld = ", so the figures of the edges are withheld" if smears else ""
    slipped = find_slips(delays, noise_samples, LEAST_SLIP_SAMPLES + rounding_samples)
    if slipped.any():
        return TrainMovement(
            [_slip(first_sample + first_samples[slipped.argmax()], withheld)], smears
        )

    if excess_samples > (1 if _is_smooth(delays) else 2) * _LEAST_SHARE * rise_samples:
        words = f"the edges wander by {spread:.2g} samples rms{withheld}"
        doubts.append(Doubt(f"{words}. Use a steadier source or a shorter record", "wander"))
    elif _drifts(gains, gain_rms, least_share):
        words = f"the amplitude wanders by {100 * np.ptp(gains):.2g} %, and the mean is given"
        doubts.append(Doubt(words, "wander"))
    if _drifts(baselines, folded.noise_rms / period_samples**0.5, least_share * step):
        words = f"the baseline is still moving, by {np.ptp(baselines):.3g} over the record"
        doubts.append(Doubt(f"{words}. Wait longer before the capture", "unsettled"))
    return TrainMovement(doubts, smears)


def _compare_periods(record: Floats, folded: Fold) -> tuple[Ints, Floats, Floats, Floats]:
    """Return where each period starts, and its baseline, gain and delay from the average."""
    period_samples = folded.series.period_samples
    bounds = np.round(np.arange(int(len(record) / period_samples) + 1) * period_samples).astype(int)
    turn = np.exp(-2j * np.pi / period_samples * np.arange(bounds[-1]))

    def means(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values, bounds[:-1]) / np.diff(bounds))

    # The edges of a period that has slipped look like runs of spikes, so only lone ones are mended.
    spikes = folded.is_spike
    is_lone = spikes & ~np.roll(spikes, 1) & ~np.roll(spikes, -1)
    errors = np.where(is_lone, 0, record - folded.model)[: bounds[-1]]
    baselines = means(errors)
    ratios = 1 + 2 * (means(errors * turn) - baselines * means(turn)) / folded.series.amplitudes[1]
    delays_samples = -np.unwrap(np.angle(ratios)) * period_samples / (2 * np.pi)
    return bounds, baselines, np.abs(ratios), delays_samples


def _slip(place: int, consequence: str = "") -> Doubt:
    return Doubt(f"samples were lost, doubled or stale near sample {place}{consequence}", "slipped")


def _drifts(values: Floats, noise_rms: float, least: float) -> bool:
    """Return whether values move smoothly, and by more than both `least` and their noise."""
    return bool(np.ptp(values) > max(least, _RANGE_SIGMAS * noise_rms)) and _is_smooth(values)


def _is_smooth(values: Floats) -> bool:
    return bool(np.mean(np.diff(values) ** 2) < _SMOOTH_RATIO * np.var(values))
