"""What the sine step measures."""

import math
from dataclasses import replace

from station.quantities import KeyFigure, Oddity, Precedence, Values, amplitude_ratio
from station.source import Source
from station.steps import shared_quantities as shared

# Just past the 2 % that a trimmed RC oscillator is sold as.
_ODD_CLOCK_PPM = 25_000.0
# The worst spur is taken for a harmonic unless it is this many times all of them together.
_SPUR_OVER_THD = 1.1
# A tone brings the generator's noise and the clock's jitter with it.
_NOISE_UNDER_A_TONE = 2.0


def _error_in_sinad(source: Source, values: Values | None) -> float:
    """Return how much of the total error may be the generator's harmonics, added in phase."""
    if values is None:
        return source.distortion
    if "sinad_db" not in values or "thd_dbc" not in values:
        return 0.0
    total, harmonics = amplitude_ratio(-values["sinad_db"]), amplitude_ratio(values["thd_dbc"])
    removed = harmonics**2 - max(harmonics - source.distortion, 0) ** 2
    return total - math.sqrt(max(total**2 - removed, 0))


def _rms_lsb(source: Source, share: float) -> float:
    return share * max(source.peak_lsb, 1) / math.sqrt(2)


def _as_enob(source: Source, share: float) -> float:
    """Return a share of the tone on the scale of 2 to the power of −ENOB."""
    return _rms_lsb(source, share) * math.sqrt(12) / source.codes


def _error_in_sfdr(source: Source, values: Values | None) -> float:
    if values and "thd_dbc" in values:
        spur_over_thd = amplitude_ratio(-values["sfdr_dbc"] - values["thd_dbc"])
        return source.distortion if spur_over_thd <= _SPUR_OVER_THD else 0.0
    return source.distortion


def _peak_lsb(source: Source, values: Values) -> float:
    return source.codes / 2 * amplitude_ratio(values["amplitude_dbfs"])


def _odd_noise(source: Source, values: Values) -> Oddity | None:
    if "amplitude_dbfs" not in values:
        return None
    noise_lsb = _peak_lsb(source, values) / math.sqrt(2) * amplitude_ratio(-values["snr_db"])
    return shared.noise_oddity(source, noise_lsb, _NOISE_UNDER_A_TONE)


def _odd_clock(_source: Source, values: Values) -> Oddity:
    error_ppm = values["clock_error_ppm"]
    words = f"a clock {error_ppm / 1e4:+.1f} % from sample_rate_hz"
    return Oddity("clock", abs(error_ppm) / _ODD_CLOCK_PPM, words)


_NOISE_RMS = replace(
    shared.NOISE_RMS, shows_drift=True, noise_error=lambda source: _rms_lsb(source, source.noise)
)
_SNR = replace(
    shared.BESIDE_A_TONE,
    unit="dB",
    bad_side="low",
    per_decade=20,
    shows_drift=True,
    noise_error=lambda source: source.noise,
)
_DYNAMIC_RANGE = replace(
    _SNR,
    figure="dynamic range {:.3g} dB",
    noise_error=lambda source: source.noise * source.peak_lsb / (source.codes / 2),
)
_SINAD = replace(
    _SNR,
    symptom="noise or distortion",
    figure="",
    precedence=Precedence.NOISE_PLUS_DISTORTION,
    parts=("snr_db", "thd_dbc"),
    key_figure=KeyFigure.SINAD,
    distortion_error=_error_in_sinad,
)

ALWAYS = {
    "sinad_db": _SINAD,
    "snr_db": replace(_SNR, figure="SNR {:.3g} dB", key_figure=KeyFigure.SNR, oddity=_odd_noise),
    "thd_dbc": replace(
        shared.HARMONIC,
        figure="THD {:.3g} dBc",
        key_figure=KeyFigure.THD,
        oddity=shared.distortion_oddity("thd_dbc"),
    ),
    "sfdr_dbc": replace(shared.SFDR, distortion_error=_error_in_sfdr),
    "enob_bits": replace(
        _SINAD,
        unit="bits",
        per_decade=math.log2(10),
        key_figure=KeyFigure.ENOB,
        distortion_error=lambda source, values: _as_enob(source, _error_in_sinad(source, values)),
        noise_error=lambda source: _as_enob(source, source.noise),
        unlimited_because="it follows from sinad_db",
    ),
    "amplitude_dbfs": replace(
        shared.LEVEL_DB,
        unit="dBFS",
        figure="the tone reads {:.3g} dBFS",
        gain=lambda source, values: _peak_lsb(source, values) / source.peak_lsb,
    ),
    "clock_error_ppm": replace(shared.CLOCK, unit="ppm", figure="{:+.0f} ppm", oddity=_odd_clock),
}
OPTIONAL = {
    "thd_n_dbc": replace(_SINAD, unit="dBc", bad_side="high", key_figure=None),
    "noise_rms": _NOISE_RMS,
    "noise_a_rms": _NOISE_RMS,
    "dynamic_range_db": _DYNAMIC_RANGE,
    "dynamic_range_a_db": _DYNAMIC_RANGE,
}
