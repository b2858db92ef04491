"""A cause for every failing channel: what a step diagnosed, or else what the failures show."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from station.causes import Cause
from station.runs import GLITCHES, WHOLE_BOARD, Measurement, Run, Verdict

# By measurement, the kind of fault and the format of its size. One fault fails several
# measurements, so the first of these to fail names it: a low gain also lowers the SNR, and
# noise also raises every spur.
_SYMPTOMS = {
    "clock_error_ppm": ("clock error", "{:+.0f} ppm"),
    "period_samples": ("clock error", ""),
    "spikes": ("spikes", ""),
    "idle_noise_rms": ("noisy", "{:.3g} LSB rms with no signal"),
    "gain_error_pct": ("gain", "{:+.3g} %"),
    "gain_mismatch_pct": ("gain", "{:.3g} % from the other channels"),
    "offset_lsb": ("offset", "{:+.3g} LSB"),
    "offset_error_lsb": ("offset", "{:+.3g} LSB"),
    "offset_mismatch_lsb": ("offset", "{:.3g} LSB from the other channels"),
    "corner_hz": ("filter response", "corner at {:.0f} Hz"),
    "flatness_db": ("filter response", "{:.2g} dB from flat"),
    "alias_rejection_db": ("filter response", "rejects aliases by {:.3g} dB"),
    "rise_time_s": ("filter response", "rise time"),
    "fall_time_s": ("filter response", "fall time"),
    "overshoot_pct": ("filter response", "{:.3g} % overshoot"),
    "*gain_db": ("gain", "{:+.3g} dB"),
    "amplitude_dbfs": ("gain", "the tone reads {:.3g} dBFS"),
    "*_level": ("gain or offset", ""),
    "slew_rate_per_s": ("filter response", "slew rate"),
    "tilt_pct": ("droop", "{:.3g} %"),
    "thd_dbc": ("distortion", "THD {:.3g} dBc"),
    "h[0-9]*_dbc": ("distortion", "a harmonic at {:.3g} dBc"),
    "im[d_]*_dbc": ("distortion", "intermodulation at {:.3g} dBc"),
    "snr_db": ("noisy", "SNR {:.3g} dB"),
    "dynamic_range*_db": ("noisy", "dynamic range {:.3g} dB"),
    "noise*_rms": ("noisy", "{:.3g} LSB rms"),
    "repeatability_rms": ("noisy", "pulses differ by {:.3g} LSB rms"),
    "crosstalk_db": ("crosstalk", "{:.3g} dB {note}"),
    "sfdr_dbc": ("spurious tone", "SFDR {:.3g} dBc"),
    "settling_time_s": ("filter response", "settling time"),
    "group_delay_spread_s": ("filter response", "group delay"),
    "duty_pct": ("uneven edges", "duty {:.3g} %"),
    "skew_s": ("skew between channels", ""),
    "*inl_m*_lsb": ("nonlinear", "INL {:+.3g} LSB"),
    "inl_m*_ppm": ("nonlinear", "INL {:+.3g} ppm"),
    "dnl_m*_lsb": ("nonlinear", "DNL {:+.3g} LSB"),
    "codes_exercised": ("does not reach every code", ""),
    "*_drift_*": ("drifting", ""),
}
_NOISE_PLUS_DISTORTION = ("sinad_db", "enob_bits", "thd_n_dbc")


class Symptom(Cause):
    """A cause read from the failed measurements alone. A later diagnosis takes its place."""


def explain_failure(run: Run, step: str, channel: str, diagnosis: Cause | str) -> None:
    """Update the cause of a channel that has just failed `step`."""
    diagnoses = [each for each in run.diagnoses.get(channel, ()) if not isinstance(each, Symptom)]
    measurements = [each for each in run.measurements if each.channel == channel]
    if diagnosis:
        diagnoses.append(
            Cause.from_sentence(diagnosis) if isinstance(diagnosis, str) else diagnosis
        )
    elif channel == WHOLE_BOARD:
        # A wrong firmware does not explain a high supply current, so each step has its own cause.
        diagnoses.append(Cause(*_symptom([each for each in measurements if each.step == step])))
    if not diagnoses or _has_unexplained_noise(measurements, diagnoses):
        diagnoses.insert(0, Symptom(*_symptom(measurements)))
    run.diagnoses[channel] = []
    for cause in diagnoses:
        run.add_cause(channel, cause)


def _has_unexplained_noise(measurements: Sequence[Measurement], diagnoses: list[Cause]) -> bool:
    """Glitches and faulty codes or bits make noise with no signal. A wrong shape does not."""
    is_noisy = any(
        each.name == "idle_noise_rms" and each.verdict == Verdict.FAIL and each.value
        for each in measurements
    )
    return is_noisy and not any(each.numbers or each.kind == GLITCHES for each in diagnoses)


def _symptom(measurements: Sequence[Measurement]) -> tuple[str, str]:
    """Return the kind and the size of the fault that one channel's failures point to."""
    failures = [each for each in measurements if each.verdict == Verdict.FAIL]
    numbers = [each for each in failures if each.value is not None]
    for pattern, (kind, size) in _SYMPTOMS.items():
        for each in numbers:
            if fnmatchcase(each.name, pattern):
                return kind, size.format(each.value, note=each.note).strip()
    first = (numbers or failures)[0]
    if first.text is not None:
        return f"wrong {first.name}", first.text
    if first.value is None:
        return "not measurable", first.note
    if first.name in _NOISE_PLUS_DISTORTION:
        return _noise_or_distortion(first.step, measurements)
    side = "low" if first.low is not None and first.value < first.low else "high"
    return f"{first.name} too {side}", f"{first.value:.4g} {first.unit}".strip()


def _noise_or_distortion(step: str, measurements: Sequence[Measurement]) -> tuple[str, str]:
    """Blame a poor SINAD on the larger of its two parts, neither of which failed by itself."""
    values = {each.name: each.value for each in measurements if each.step == step}
    snr_db, thd_dbc = values.get("snr_db"), values.get("thd_dbc")
    if snr_db is None:
        return "noise or distortion", ""
    if thd_dbc is not None and thd_dbc > -snr_db:
        name, value = "thd_dbc", thd_dbc
    else:
        name, value = "snr_db", snr_db
    kind, size = _SYMPTOMS[name]
    return kind, size.format(value)
