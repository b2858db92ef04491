"""Capturing a square wave so that its frames can be compared from one board to the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from station.analysis.pulses.equivalent_time import (
    FINE_GAP_SAMPLES,
    SHARP_GAIN,
    filling_period_samples,
    phase_gap_samples,
)
from station.analysis.pulses.result import PulseTrain, figures_of
from station.analysis.records import Ints
from station.golden.conditions import PERIOD_TOLERANCE

MAX_RETUNING = 0.07
"""How far the generator may be set from the sequence's frequency, as a fraction of it."""

_MAX_NUDGES = 3
_FEWEST_PLAIN_PERIODS = 8
_TOP_OF_THE_BAND = 0.75
# Only a digital filter passes this much just under Nyquist, and nothing past it.
_DIGITAL_FILTER_GAIN = 0.3


@dataclass(frozen=True)
class PulseCapture:
    tuning: float
    """The generator's frequency over the sequence's."""
    pulses: dict[int, PulseTrain]
    """By channel. One that could not be measured is in `problems`."""
    problems: dict[int, str]

    @property
    def period_samples(self) -> float:
        return median(pulse.period_samples for pulse in self.pulses.values())

    @property
    def gap_samples(self) -> float:
        """The widest gap between phases on any channel whose edge might alias."""
        samplings = (pulse.sampling for pulse in self.pulses.values())
        return max((each.gap_samples for each in samplings if each.sharp), default=0.0)


def needs_no_other_capture(records: Ints, period_samples: float) -> bool:
    """Return whether every edge is plainly slow and the same way up, from the spectrum alone.

    The full measurement can then wait, since it will not ask for the bench.
    """
    length = records.shape[1]
    if length < _FEWEST_PLAIN_PERIODS * period_samples:
        return False
    spectra = np.fft.rfft((records - records.mean(axis=1, keepdims=True)) * np.hanning(length))
    orders = np.arange(spectra.shape[1]) * period_samples / length
    near = np.flatnonzero(np.abs(orders - 1) < 0.25)
    fundamentals = spectra[:, near[np.abs(spectra[:, near]).sum(axis=0).argmax()]]
    # An ideal square wave's harmonics fall with their order.
    top = np.abs(spectra * orders)[:, orders > _TOP_OF_THE_BAND * period_samples / 2 - 2]
    is_slow = top.max(axis=1) < SHARP_GAIN / 2 * np.abs(fundamentals)
    return bool(
        is_slow.all() and np.abs(np.angle(fundamentals * fundamentals[0].conj())).max() < 0.3
    )


def comparable_capture(
    capture: Callable[[float], PulseCapture],
    nominal_samples: float,
    samples: int,
    first: PulseCapture | None = None,
) -> PulseCapture:
    """Capture at the sequence's frequency, and at another only if the edges need it.

    `capture` takes a tuning, and `nominal_samples` is the period with an exact clock.
    """
    first = first or capture(1.0)
    if not any(pulse.sampling.sharp for pulse in first.pulses.values()):
        return first
    filled = _with_phases_filled(first, capture, nominal_samples, samples)
    samplings = [pulse.sampling for pulse in filled.pulses.values()]
    lost = filled.problems.keys() - first.problems.keys()
    if lost or any(each.aliased or not each.resolved for each in samplings):
        return filled

    # Nothing aliases after all, so any phases will do. A digital filter follows the board's
    # clock, so its frames compare only at the same period in samples.
    clock = filled.period_samples * filled.tuning / nominal_samples
    digital = any(each.nyquist_gain > _DIGITAL_FILTER_GAIN for each in samplings)
    chosen = first
    if digital and PERIOD_TOLERANCE < abs(clock - 1) <= MAX_RETUNING:
        chosen = capture(clock)
    pulses = dict(chosen.pulses)
    for channel in pulses.keys() & filled.pulses.keys():
        proof = filled.pulses[channel]
        # Only the filled phases could show that the edges are real, so they give the figures.
        pulses[channel] = replace(
            pulses[channel],
            sampling=proof.sampling,
            warnings=proof.warnings,
            flags=proof.flags,
            **figures_of(proof),
        )
    return replace(chosen, pulses=pulses)


def _with_phases_filled(
    first: PulseCapture,
    capture: Callable[[float], PulseCapture],
    nominal_samples: float,
    samples: int,
) -> PulseCapture:
    """Nudge the frequency, by a few tenths of a percent, until the phases fill in the period.

    An analog filter keeps the generator's time and not the board's, so the frequency stays near
    the sequence's however far off the clock is.
    """
    best = latest = first
    for _ in range(_MAX_NUDGES):
        if best.gap_samples <= FINE_GAP_SAMPLES:
            break
        untuned_samples = latest.period_samples * latest.tuning
        # Boards with crystals all get the same nudge, and not some up and some down.
        on_time = abs(untuned_samples / nominal_samples - 1) <= PERIOD_TOLERANCE
        wanted = filling_period_samples(nominal_samples if on_time else untuned_samples, samples)
        # A record of few periods can never do better than this.
        if best.gap_samples <= 1.15 * phase_gap_samples(wanted, int(samples / wanted)):
            break
        latest = capture(untuned_samples / wanted)
        # A channel that has lost its pulse must fail, however good the first capture was.
        if latest.problems.keys() - first.problems.keys():
            return latest
        best = min(best, latest, key=lambda each: each.gap_samples)
    return best
