"""Measure pulse trains of millions of samples, without holding many copies of them."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from station.analysis.flaws.noise import sample_noise_rms
from station.analysis.flaws.slips import LEAST_SLIP_SAMPLES
from station.analysis.pulses.lone import measure_lone_pulse
from station.analysis.pulses.period import NoPeriodError, rough_period
from station.analysis.pulses.result import (
    UNKNOWN_SAMPLING,
    EdgeFigures,
    PulseOptions,
    PulseTrain,
    figures_of,
)
from station.analysis.pulses.spikes import spike_doubt
from station.analysis.pulses.train import measure_periods
from station.analysis.records import Floats, UnmeasurableError
from station.doubts import Doubt, flags_of

# Folding takes about 220 bytes a sample.
PART_SAMPLES = 1 << 19
# A part needs a few periods more than it takes to find spikes and slips.
_PERIODS_A_PART = 8
_MOVEMENT = {"slipped", "wander"}
_AVERAGED = (*EdgeFigures.__annotations__, "aligned", "low_level", "high_level", "duty_pct")


def measure_any_length(record: Floats, options: PulseOptions) -> PulseTrain:
    """Measure a train whole, in parts if it is long, or thinned out if its period is long too."""
    if len(record) <= PART_SAMPLES:
        return measure_periods(record, options)
    first, is_short = record[:PART_SAMPLES], False
    # Interference on a quiet baseline repeats too.
    if first.std() > record.std() / 2:
        with suppress(NoPeriodError):
            is_short = rough_period(first)[0] <= PART_SAMPLES / _PERIODS_A_PART
    return _in_parts(record, options) if is_short else _thinned(record, options)


def _in_parts(record: Floats, options: PulseOptions) -> PulseTrain:
    """Measure equal parts of a train on one level, and average their results."""
    count = -(-len(record) // PART_SAMPLES)
    bounds = np.arange(count + 1) * len(record) // count
    parts: list[PulseTrain] = []
    for start, stop in pairwise(bounds.tolist()):
        part = record[start:stop]
        if not np.ptp(part):
            raise UnmeasurableError(f"flat: the wave has stopped by sample {start}")
        parts.append(measure_periods(part, options, start))
        options = replace(options, level=parts[0].level)

    # The whole periods between the parts' edges give the period over the whole record.
    spans = np.diff(bounds[:-1] + [part.midpoint_samples for part in parts])
    own_periods = np.array([part.period_samples for part in parts[:-1]])
    cycles = np.round(spans / own_periods)
    period_samples = float(spans.sum() / cycles.sum())
    # Each flag is explained by the first part that raised it.
    doubts = list(parts[0].warnings)
    for later in parts[1:]:
        new_flags = set(later.flags).difference(flags_of(doubts))
        doubts += [each for each in later.warnings if each.kind in new_flags]
    flags = flags_of(doubts)
    doubts = [each for each in doubts if each.kind not in ("glitch", "spikes")]
    if spikes := sum(part.spikes for part in parts):
        doubts.append(spike_doubt(spikes, is_glitch="glitch" in flags))
    strays = np.abs(spans - cycles * period_samples)
    # An edge that falls between two samples is timed only to the nearest one.
    if strays.max() > LEAST_SLIP_SAMPLES + ("aliased" in flags) and not _MOVEMENT & {*flags}:
        words = f"the edges wander, most near sample {bounds[strays.argmax() + 1]}"
        doubts.append(Doubt(words, "wander"))

    means: dict[str, Any] = {name: _mean(parts, name) for name in _AVERAGED}
    return replace(
        parts[0],
        period_samples=period_samples,
        repeatability_rms=_mean(parts, "repeatability_rms"),
        aligned_noise_rms=_mean(parts, "aligned_noise_rms") / count**0.5,
        spikes=spikes,
        warnings=tuple(doubts),
        flags=flags_of(doubts),
        **means,
    )


def _mean(parts: list[PulseTrain], name: str) -> Any:
    """Return the mean of a figure, or None if any part withholds it."""
    values = [getattr(part, name) for part in parts]
    return None if any(each is None for each in values) else sum(values) / len(values)


def _thinned(record: Floats, options: PulseOptions) -> PulseTrain:
    """Take the frame from means of neighbouring samples, and the edges from one whole pulse."""
    factor = -(-len(record) // PART_SAMPLES)
    thin = record[: len(record) // factor * factor].reshape(-1, factor).mean(axis=1)
    nominal = options.nominal_period_samples
    thin_options = replace(
        options, sample_rate_hz=None, nominal_period_samples=nominal and nominal / factor
    )
    train = measure_periods(thin, thin_options)
    period_samples = train.period_samples * factor
    crossing_samples, midpoint_samples = (
        each * factor + (factor - 1) / 2
        for each in (train.crossing_samples, train.midpoint_samples)
    )

    low_samples = period_samples * (1 - (train.duty_pct or 0) / 100)
    start = (midpoint_samples - low_samples / 3) % period_samples
    if start + period_samples - low_samples / 3 > len(record):
        start = 0
    first_pulse = record[int(start) : int(start + period_samples)]
    pulse = measure_lone_pulse(first_pulse, replace(options, level=None))
    if pulse is None:
        raise UnmeasurableError(
            f"no edges: the wave repeats every {period_samples:.0f} samples, but is no square wave"
        )
    doubts = list(pulse.warnings) + [
        Doubt(f"the periods differ in their timing or height ({flag})", flag)
        for flag in train.flags
        if flag in _MOVEMENT
    ]
    # The means have lost most of the noise.
    lost_rms = sample_noise_rms(record) * (1 - 1 / factor) ** 0.5
    return replace(
        train,
        period_samples=period_samples,
        shift_samples=-crossing_samples % 1,
        crossing_samples=crossing_samples,
        midpoint_samples=midpoint_samples,
        repeatability_rms=float(np.hypot(train.repeatability_rms or 0, lost_rms)),
        spikes=max(train.spikes, pulse.spikes),
        warnings=tuple(doubts),
        sampling=UNKNOWN_SAMPLING,
        flags=flags_of(doubts),
        **figures_of(pulse),
    )
