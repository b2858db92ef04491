"""How the periods of a pulse train differ from their average, in time, height and baseline."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from station.analysis.flaws.slips import find_slips
from station.analysis.pulses.folding import Fold
from station.analysis.records import Floats
from station.doubts import Doubt

_SIGMAS = 6
_LEAST_SLIP_SAMPLES = 0.6
_STALE_SAMPLES = 3
# Of the step, or of the rise time: less movement than this is of no account.
_LEAST_SHARE = 0.01
# Timing that scatters by this share of the rise time lengthens it by 1 %.
_SMEAR_SHARE = 0.05


@dataclass(frozen=True)
class Movement:
    doubts: list[Doubt]
    smears: bool
    """Whether the average period has slower edges than the periods themselves."""


def find_movement(
    record: Floats, folded: Fold, step: float, rise_samples: float, first_sample: int
) -> Movement:
    """`first_sample` is the place of `record` in a longer one."""
    period_samples = folded.series.period_samples
    periods = int(len(record) / period_samples)
    doubts = []
    if folded.is_spike[:_STALE_SAMPLES].all():
        doubts.append(_slip(first_sample))
    if periods < 3:
        return Movement(doubts, smears=False)

    starts = np.round(np.arange(periods + 1) * period_samples).astype(int)
    turn = np.exp(-2j * np.pi / period_samples * np.arange(starts[-1]))

    def means(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.add.reduceat(values[: starts[-1]], starts[:-1]) / np.diff(starts))

    # The edges of a period that has slipped look like runs of spikes, so only lone ones are mended.
    spikes = folded.is_spike
    is_lone = spikes & ~np.roll(spikes, 1) & ~np.roll(spikes, -1)
    errors = np.where(is_lone, 0, record - folded.model)[: starts[-1]]
    baselines = means(errors)
    fundamental = folded.series.amplitudes[1] / 2
    ratios = 1 + (means(errors * turn) - baselines * means(turn)) / fundamental
    delays = -np.unwrap(np.angle(ratios)) * period_samples / (2 * np.pi)

    # Errors of the fundamental's height and phase are alike under noise, of whatever colour.
    gains = np.abs(ratios)
    white_rms = folded.noise_rms / abs(fundamental) / (2 * period_samples) ** 0.5
    gain_scatter = float(np.median(np.abs(np.diff(gains)))) if periods > 4 else 0.0
    noise_samples = max(white_rms, gain_scatter) * period_samples / (2 * np.pi)
    # An edge that falls between two samples is timed only to the nearest one.
    sharpness = min(np.abs(np.diff(folded.cleaned)).max() / step, 1) ** 2
    rounding_samples = sharpness if rise_samples < 2.5 else 0.0

    least_share = _LEAST_SHARE + 4 * rounding_samples / period_samples
    marks = find_slips(delays, noise_samples, _LEAST_SLIP_SAMPLES + rounding_samples)
    slipped = int(marks.argmax()) if marks.any() else None
    spread = float(np.std(median_filter(delays, 3, mode="nearest") if spikes.any() else delays))
    excess = np.sqrt(max(spread**2 - (3 * noise_samples) ** 2 - (rounding_samples / 2) ** 2, 0))
    smears = bool(excess > _SMEAR_SHARE * rise_samples)
    withheld = ", so the figures of the edges are withheld" if smears else ""
    if slipped is not None:
        doubts = [_slip(first_sample + int(starts[slipped]), withheld)]
    elif excess > (1 if _drifts(delays) else 2) * _LEAST_SHARE * rise_samples:
        sentence = f"the edges wander by {spread:.2g} samples rms{withheld}"
        doubts.append(Doubt(f"{sentence}. Use a steadier source or a shorter record", "wander"))
    elif np.ptp(gains) > max(least_share, 2 * _SIGMAS * white_rms) and _drifts(gains):
        sentence = f"the amplitude wanders by {100 * np.ptp(gains):.2g} %, and the mean is given"
        doubts.append(Doubt(sentence, "wander"))
    least_shift = max(least_share * step, 2 * _SIGMAS * folded.noise_rms / period_samples**0.5)
    if slipped is None and np.ptp(baselines) > least_shift and _drifts(baselines):
        sentence = f"the baseline is still moving, by {np.ptp(baselines):.3g} over the record"
        doubts.append(Doubt(f"{sentence}. Wait longer before the capture", "unsettled"))
    return Movement(doubts, smears)


def _slip(place: int, consequence: str = "") -> Doubt:
    return Doubt(f"samples were lost, doubled or stale near sample {place}{consequence}", "slipped")


def _drifts(values: Floats) -> bool:
    """Return whether values move smoothly. Random ones differ by twice their variance."""
    return bool(np.mean(np.diff(values) ** 2) < 0.8 * np.var(values))
