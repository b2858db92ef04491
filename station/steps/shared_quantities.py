"""The quantities that several built-in steps measure, and those that others are made from.

The least margins are those of `docs/methods/learning.md`. The bounds on a sound design only warn,
and lie well past what the data sheets of ordinary parts allow.
"""

from collections.abc import Callable
from dataclasses import replace

from station.analysis.sweeps.source_bend import INL_PER_HARMONIC
from station.quantities import (
    AMPLITUDE_SKEW,
    EXTREME_SKEW,
    KeyFigure,
    Oddity,
    Precedence,
    Quantity,
    Values,
    amplitude_db,
    amplitude_ratio,
)
from station.source import Source

# Converters of up to this many bits have a few LSB of noise at most. Further bits are only noise.
_QUIET_BITS, _ODD_NOISE_LSB = 16, 2.0
# Under this, noise depends on where the input lies within its code.
_LEAST_NOISE_LSB = 0.5
_ODD_DISTORTION_DBC = -55.0
_SIBLING_NOISE_DB, _SIBLING_DISTORTION_DB = 5.0, 10.0

DB_PER_BIT = amplitude_db(2)


def noise_oddity(source: Source, noise_lsb: float, allowance: float = 1.0) -> Oddity:
    """Compare noise with `allowance` times what a sound converter has with no signal."""
    bits = source.input.converter.bits
    most_lsb = _ODD_NOISE_LSB * 2 ** max(bits - _QUIET_BITS, 0) * max(source.board_gain, 1)
    size = max(noise_lsb, _LEAST_NOISE_LSB) / (allowance * most_lsb)
    return Oddity("noise", size, f"{noise_lsb:.3g} LSB of noise at {bits} bits", _SIBLING_NOISE_DB)


def distortion_oddity(name: str) -> Callable[[Source, Values], Oddity | None]:
    """Return the comparison of the distortion called `name` with a sound design's."""

    def oddity(source: Source, values: Values) -> Oddity | None:
        # The harmonics of a small tone, or on a coarse converter, are only its noise.
        if values[name] < -values.get("snr_db", DB_PER_BIT * source.input.converter.bits):
            return None
        size = amplitude_ratio(values[name] - _ODD_DISTORTION_DBC)
        return Oddity("distortion", size, f"a {name} of {values[name]:.0f}", _SIBLING_DISTORTION_DB)

    return oddity


def gain_db(name: str) -> Quantity:
    """Return the quantity for a gain called `name`, which is 0 dB if the fixture is right."""
    return replace(LEVEL_DB, gain=lambda _source, values: amplitude_ratio(values[name]))


def inl_error_lsb(source: Source, _values: Values | None = None) -> float:
    """Return the most INL that the generator's harmonics can give."""
    return source.distortion * INL_PER_HARMONIC * max(source.peak_lsb, 1)


NORMAL = Quantity(skew=0, resolution=0)
"""A continuous reading that scatters evenly."""
EXTREME = replace(NORMAL, bad_side="high", skew=EXTREME_SKEW)
"""The largest of many."""

GLITCH_COUNT = Quantity(defect="glitches")
CLOCK = replace(
    NORMAL, is_clock=True, is_specified=True, symptom="clock error", precedence=Precedence.CLOCK
)
FILTER = replace(NORMAL, symptom="filter response", precedence=Precedence.FILTER)

LEVEL_DB = replace(
    NORMAL,
    unit="dB",
    least_margin=0.05,
    symptom="gain",
    figure="{:+.3g} dB",
    precedence=Precedence.GAIN,
    level_error=lambda source, _value: amplitude_db(1 + source.gain_error),
    reel_error=lambda reels, _value: amplitude_db(1 + reels.tone),
)
GAIN_ERROR = replace(
    NORMAL,
    unit="%",
    least_margin=0.01,
    is_specified=True,
    key_figure=KeyFigure.GAIN,
    symptom="gain",
    figure="{:+.3g} %",
    precedence=Precedence.DC_GAIN,
    ideal=0,
    level_error=lambda source, _value: 100 * source.gain_error,
    reel_error=lambda reels, _value: 100 * reels.gain,
    gain=lambda _source, values: abs(1 + values["gain_error_pct"] / 100),
)
OFFSET = replace(
    NORMAL,
    unit="LSB",
    least_margin=1.0,
    is_specified=True,
    symptom="offset",
    figure="{:+.3g} LSB",
    precedence=Precedence.OFFSET,
    ideal=0,
    is_offset=True,
    level_error=lambda source, _value: source.offset_error_lsb,
    reel_error=lambda reels, _value: reels.offset_lsb,
)

NOISE = replace(
    NORMAL,
    bad_side="high",
    skew=AMPLITUDE_SKEW,
    least_margin_pct=20,
    is_specified=True,
    symptom="noisy",
    precedence=Precedence.NOISE,
    reel_error=lambda reels, value: reels.noise * value,
)
BESIDE_A_TONE = replace(NOISE, reel_error=lambda reels, value: (reels.noise + reels.tone) * value)
"""Noise or crosstalk as a share of a tone, whose own level moves too."""
NOISE_RMS = replace(NOISE, unit="LSB", least_margin=0.3, figure="{:.3g} LSB rms")
HARMONIC = replace(
    NOISE,
    unit="dBc",
    per_decade=20,
    least_margin_pct=41,
    symptom="distortion",
    figure="a harmonic at {:.3g} dBc",
    precedence=Precedence.DISTORTION,
    shows_drift=True,
    distortion_error=lambda source, _values: source.distortion,
    # A third harmonic's share goes with the square of the tone.
    reel_error=lambda reels, value: 2 * reels.tone * value,
)
SFDR = replace(
    HARMONIC,
    bad_side="low",
    skew=EXTREME_SKEW,
    symptom="spurious tone",
    figure="SFDR {:.3g} dBc",
    precedence=Precedence.SPUR,
    key_figure=KeyFigure.SFDR,
)

_DRIFT = replace(
    EXTREME, least_margin_pct=100, symptom="drifting", figure="", precedence=Precedence.DRIFT
)
DRIFTS = {
    "frequency_drift_ppm": replace(_DRIFT, unit="ppm"),
    "amplitude_drift_pct": replace(_DRIFT, unit="%"),
    "baseline_drift_lsb": replace(_DRIFT, unit="LSB"),
}

DNL_MAX = replace(
    EXTREME,
    unit="LSB",
    least_margin=0.25,
    least_margin_pct=20,
    is_specified=True,
    symptom="nonlinear",
    figure="DNL {:+.3g} LSB",
    precedence=Precedence.CODES,
    key_figure=KeyFigure.DNL,
)
DNL_MIN = replace(DNL_MAX, bad_side="low")
INL_MAX = replace(
    DNL_MAX,
    key_figure=KeyFigure.INL,
    figure="INL {:+.3g} LSB",
    precedence=Precedence.INL,
    distortion_error=inl_error_lsb,
)
INL_MIN = replace(INL_MAX, bad_side="low")
CODE_UNCERTAINTY = replace(
    EXTREME,
    unit="LSB",
    least_margin=0.25,
    least_margin_pct=100,
    unlimited_because="it describes the test, and not the board",
)
