"""What the pulse step measures."""

from dataclasses import replace

from station.quantities import Oddity, Precedence, Quantity, Values
from station.source import Source
from station.steps import shared_quantities as shared

OPPOSITE_PERIODS = 0.4
"""A channel this many periods from the others is the other way up."""
# The parts of a Butterworth stage move its Q too, and so its edge by this much more than a pole's.
_EDGE_PER_TIME_CONSTANT = 1.2


def _gain(source: Source, values: Values) -> float:
    return (values["high_level"] - values.get("low_level", 0.0)) / (2 * source.peak_lsb)


def _odd_polarity(source: Source, values: Values) -> Oddity:
    size = abs(values["skew_s"]) * source.stimulus.frequency_hz / OPPOSITE_PERIODS
    return Oddity("polarity", size, "the opposite polarity to the other channels")


_LEVEL = replace(
    shared.NORMAL,
    unit="LSB",
    least_margin=2.0,
    least_margin_pct=0.2,
    symptom="gain or offset",
    figure="",
    precedence=Precedence.LEVELS,
    level_error=lambda source, _value: source.peak_error_lsb,
    reel_error=lambda reels, _value: reels.tone * reels.source.peak_lsb + reels.offset_lsb,
)
_EDGE_TIME = replace(
    shared.FILTER,
    unit="s",
    least_margin_pct=5,
    reel_error=lambda reels, value: _EDGE_PER_TIME_CONSTANT * reels.time_constant * abs(value),
)
_PERCENT = replace(shared.FILTER, unit="%", least_margin=0.5)

QUANTITIES = {
    "period_samples": replace(shared.CLOCK, unit="samples", figure=""),
    "low_level": _LEVEL,
    "high_level": replace(_LEVEL, gain=_gain),
    "rise_time_s": replace(_EDGE_TIME, figure="rise time"),
    "fall_time_s": replace(
        _EDGE_TIME, figure="fall time", unlimited_because="it follows from rise_time_s"
    ),
    "settling_time_s": replace(
        _EDGE_TIME,
        bad_side="high",
        least_margin_pct=100,
        figure="settling time",
        precedence=Precedence.TIMING,
        unlimited_because="it jumps when a ring just leaves the band",
    ),
    "overshoot_pct": replace(
        _PERCENT, figure="{:.3g} % overshoot", reel_error=lambda reels, _value: reels.overshoot_pct
    ),
    "tilt_pct": replace(
        _PERCENT,
        symptom="droop",
        figure="{:.3g} %",
        precedence=Precedence.DROOP,
        reel_error=lambda reels, value: reels.time_constant * abs(value),
    ),
    "slew_rate_per_s": replace(
        _EDGE_TIME,
        unit="LSB/s",
        figure="slew rate",
        precedence=Precedence.LEVELS,
        level_error=lambda source, value: source.gain_error * abs(value),
        unlimited_because="it follows from the levels and rise_time_s",
    ),
    "duty_pct": replace(
        _PERCENT,
        symptom="uneven edges",
        figure="duty {:.3g} %",
        precedence=Precedence.TIMING,
        unlimited_because="it is the generator's",
    ),
    "repeatability_rms": replace(
        shared.NOISE_RMS,
        least_margin_pct=50,
        is_specified=False,
        figure="pulses differ by {:.3g} LSB rms",
        unlimited_because="it depends on where the samples fall on the edge",
    ),
    "spikes": Quantity(defect="spikes", symptom="spikes", figure="", precedence=Precedence.SPIKES),
    "skew_s": replace(
        shared.NORMAL,
        unit="s",
        least_margin_samples=0.1,
        compares_channels=True,
        symptom="skew between channels",
        figure="",
        precedence=Precedence.TIMING,
        # Channels whose filters differ have a skew that moves too.
        reel_error=lambda reels, value: reels.delay_s + reels.time_constant * abs(value),
        oddity=_odd_polarity,
    ),
}
