"""Measure each channel of a capture file, and give the results under their JSON keys.

An option that is None takes its value from the file, if a run kept that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from station import analysis
from station.analysis import Converter, UnmeasurableError
from station.analysis.histogram import Stimulus
from station.analysis.levels import Levels, measure_levels
from station.analysis.noise import Noise, measure_noise
from station.analysis.pulse import FRAME_SAMPLES, SETTLE_PCT, skew_periods
from station.analysis.records import OVERLOAD, Floats
from station.captures import Capture, Channel
from station.captures.codes import holds_codes
from station.captures.idle import why_idle
from station.captures.kept import setup_of
from station.captures.pooling import Pools, pooled_codes
from station.doubts import Doubt, first_of, message_of
from station.errors import InputError

_MOVEMENT_KEYS = ("frequency_drift_ppm", "amplitude_drift_pct", "baseline_drift", "slips")
# Without a sample rate the ratios hold, but frequencies and A-weighting are unknown.
_NEEDS_RATE = (
    *("frequency_hz", "frequencies_hz", "spur_hz", "noise_density_per_rthz"),
    *("noise_a_rms", "dynamic_range_a_db", "hum_hz"),
)

KEYS = {
    "inspect": ("samples", "min", "max", "mean", "std"),
    "pulse": (
        *("period_samples", "shift_samples", "level", "low_level", "high_level", "rise_time_s"),
        *("fall_time_s", "settling_time_s", "overshoot_pct", "tilt_pct", "slew_rate_per_s"),
        *("width_s", "duty_pct", "repeatability_rms", "spikes", "skew_samples", "aligned"),
    ),
    "sine": (
        *("frequency_hz", "amplitude", "amplitude_dbfs", "offset", "sinad_db", "snr_db"),
        *("thd_dbc", "sfdr_dbc", "sfdr_dbfs", "spur_hz", "enob_bits", "noise_rms"),
        *("noise_density_per_rthz", "thd_n_dbc", "harmonics_dbc", "harmonics_found"),
        *("noise_a_rms", "dynamic_range_db", "dynamic_range_a_db", *_MOVEMENT_KEYS),
    ),
    "iq": (
        *("frequency_hz", "amplitude", "amplitude_dbfs", "sinad_db", "snr_db", "thd_dbc"),
        *("sfdr_dbc", "spur_hz", "image_dbc", "gain_mismatch_pct", "phase_error_deg"),
    ),
    "two-tone": (
        *("frequencies_hz", "sfdr_dbc", "imd2_dbc", "imd3_dbc", "spur_hz", "spur_found"),
        *("products_dbc", *_MOVEMENT_KEYS),
    ),
    "histogram": (
        *("codes_exercised", "tested_codes", "missing_codes", "unproven_codes", "unreached_codes"),
        *("stuck_bits", "dnl_min_lsb", "dnl_max_lsb", "dnl_uncertainty_lsb", "inl_min_lsb"),
        *("inl_max_lsb", "inl_uncertainty_lsb", "confidence", "samples", "samples_needed"),
        *("best_fit_inl_min_lsb", "best_fit_inl_max_lsb", "reversal_lsb", "crossed_bits"),
    ),
    "linearity": (
        *("tested_codes", "inl_min_lsb", "inl_max_lsb", "inl_uncertainty_lsb", "inl_min_ppm"),
        *("inl_max_ppm", "dnl_min_lsb", "dnl_max_lsb", "dnl_uncertainty_lsb", "noise_rms"),
        *("fits_model", "samples"),
    ),
    "noise": (
        *("mean", "noise_rms", "noise_pp", "hum_rms", "hum_hz", "drift_per_s", "drift_per_sample"),
        *("jumps", "jump_samples", "spikes", "effective_bits", "noise_free_bits"),
        *("dynamic_range_db", "short_term_rms"),
    ),
    "levels": ("levels", "gain", "offset", "inl_min_lsb", "inl_max_lsb"),
}


@dataclass
class Measured:
    """One channel. `values` has every key of its kind, and None for what is not known."""

    name: str
    values: dict[str, Any]
    warnings: list[str]
    problem: str | None = None
    result: Any = field(default=None, repr=False)
    flags: list[str] = field(default_factory=list)
    # Why its problem does not count against the file: the column plainly holds no signal.
    excuse: str | None = None

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "flags": self.flags,
            "warnings": self.warnings,
            "problem": self.problem,
            **self.values,
        }


@dataclass(frozen=True)
class _Summary:
    samples: int
    min: float
    max: float
    mean: float
    std: float
    warnings: tuple[str, ...]


def inspect(capture: Capture) -> list[Measured]:
    def summarise(channel: Channel) -> _Summary:
        samples, counts = channel.samples, channel.counts
        if counts is not None:
            mean = float(np.average(samples, weights=counts))
            std = float(np.average((samples - mean) ** 2, weights=counts)) ** 0.5
            return _Summary(int(counts.sum()), samples.min(), samples.max(), mean, std, ())
        good = samples[np.abs(samples) < OVERLOAD]
        if not len(good):
            raise UnmeasurableError(Doubt("non-finite: no sample is a number", "non-finite"))
        bad = len(samples) - len(good)
        left_out = Doubt(f"{bad} non-finite samples are left out of these figures", "non-finite")
        warnings = (left_out,) if bad else ()
        return _Summary(len(samples), good.min(), good.max(), good.mean(), good.std(), warnings)

    return _measure_each(capture, "inspect", summarise)


def pulse(
    capture: Capture, level: float | None, frame_samples: int | None, settle_pct: float | None
) -> list[Measured]:
    setup = setup_of(capture)

    def measure(channel: Channel) -> analysis.Pulse:
        return analysis.measure_pulse(
            channel.samples,
            capture.sample_rate_hz,
            level=given_or(level, setup.level_of(channel.name)),
            frame_samples=frame_samples or setup.frame_samples or FRAME_SAMPLES,
            nominal_period_samples=setup.nominal_period_samples,
            settle_pct=settle_pct or setup.settle_pct or SETTLE_PCT,
        )

    channels = measure_records(capture, "pulse", measure)
    good = [each for each in channels if each.result and each.result.period_samples]
    periods = [each.result.period_samples for each in good]
    if len(good) > 1 and np.ptp(periods) < 0.01 * min(periods):
        for each, skew in zip(good, skew_periods([each.result for each in good]), strict=True):
            each.values["skew_samples"] = skew * each.result.period_samples
            if abs(skew) > 0.45:
                each.warnings.append("half a period from the other channels: it may be inverted")
    return channels


def two_tone(capture: Capture, band_hz: tuple[float, float] | None) -> list[Measured]:
    rate_hz = rate_of(capture, is_needed=bool(band_hz))
    band_hz = band_hz or setup_of(capture).band_hz
    return measure_records(
        capture,
        "two-tone",
        lambda channel: analysis.measure_two_tone(channel.samples, rate_hz, band_hz=band_hz),
    )


def codes_only(capture: Capture) -> Capture:
    """Leave out the columns of volts that a logger writes beside its codes."""
    volts = [each.name for each in capture.channels if np.any(np.nan_to_num(each.samples) % 1)]
    if not 0 < len(volts) < len(capture.channels):
        return capture
    return replace(
        capture,
        channels=tuple(each for each in capture.channels if each.name not in volts),
        warnings=(*capture.warnings, f"{', '.join(volts)}: left out, as these are not codes."),
    )


def histogram(
    pools: Pools, stimulus: Stimulus, confidence: float, source_thd_dbc: float | None
) -> list[Measured]:
    converter, setup = converter_of(pools.capture), setup_of(pools.capture)

    def measure(channel: Channel) -> analysis.Histogram:
        codes = pooled_codes(pools.records[channel.name], converter)
        return analysis.measure_histogram(
            codes,
            stimulus=stimulus,
            converter=converter,
            applied_codes=setup.applied_codes.get(channel.name),
            confidence=confidence,
            usable_codes=setup.usable_codes,
            source_thd_dbc=given_or(source_thd_dbc, setup.source_thd_dbc),
        )

    channels = _measure_each(pools.capture, "histogram", measure)
    for measured, channel in zip(channels, pools.capture.channels, strict=True):
        if channel.counts is not None:
            measured.warnings.append(
                "counts have no order, so the uncertainty is that of independent samples"
            )
        elif (
            not setup.step
            and len(pools.records[channel.name]) == 1
            and _may_be_counts(channel.samples, converter)
        ):
            measured.warnings.append("if each row is the count of a code, give --counts")
    return channels


def linearity(pools: Pools, source_thd_dbc: float | None) -> list[Measured]:
    capture, setup = pools.capture, setup_of(pools.capture)
    if not (converter := converter_of(capture)):
        raise InputError("The model needs the converter's resolution. Give it with --bits.")

    def measure(channel: Channel) -> analysis.Linearity:
        records = pools.records[channel.name]
        if len({len(each.samples) for each in records}) > 1:
            raise InputError("The records differ in length. Give files of one length, or only one.")
        return analysis.measure_linearity(
            np.array([each.samples for each in records]),
            converter=converter,
            usable_codes=setup.usable_codes,
            source_thd_dbc=given_or(source_thd_dbc, setup.source_thd_dbc),
        )

    return measure_records(capture, "linearity", measure)


def noise(capture: Capture) -> list[Measured]:
    def measure(channel: Channel) -> Noise:
        converter = _own_converter(capture, channel)
        return measure_noise(channel.samples, capture.sample_rate_hz, converter)

    return measure_records(capture, "noise", measure)


def levels(capture: Capture, inputs: Channel) -> list[Measured]:
    def measure(channel: Channel) -> Levels:
        return measure_levels(inputs.samples, channel.samples, _own_converter(capture, channel))

    return measure_records(capture, "levels", measure)


def _own_converter(capture: Capture, channel: Channel) -> Converter | None:
    """Return the converter only if this channel holds codes: a logger may write volts too."""
    is_coded = capture.bits and holds_codes(channel, capture.bits)
    return converter_of(capture) if is_coded else None


def given_or(given: float | None, kept: float | None) -> float | None:
    return kept if given is None else given


def _may_be_counts(samples: Floats, converter: Converter | None) -> bool:
    """Return whether a record has no more rows than a table of counts would."""
    rows = len(samples)
    is_short = rows <= converter.codes if converter else rows.bit_count() == 1 and rows <= 2**16
    is_count = (samples >= 0) & (samples < OVERLOAD) & (samples == np.rint(samples))
    return is_short and bool(is_count.all())


def excuse_idle(capture: Capture, channels: list[Measured]) -> None:
    """Excuse the channels that cannot be measured because they plainly hold no signal."""
    working = [each.name for each in channels if not each.problem]
    for measured, channel in zip(channels, capture.channels, strict=True):
        if measured.problem and (reason := why_idle(channel, working)):
            measured.excuse = (
                f"taken to hold no signal, as {reason}. Name it with --channel if it should"
            )
            measured.warnings.append(measured.excuse)


def converter_of(capture: Capture) -> Converter | None:
    return Converter(capture.bits, capture.coding or "signed") if capture.bits else None


def rate_of(capture: Capture, *, is_needed: bool) -> float:
    if is_needed and not capture.sample_rate_hz:
        raise InputError("A frequency or a band needs the sample rate. Give it with --fs.")
    return capture.sample_rate_hz or 1.0


def measure_records(
    capture: Capture, kind: str, measure: Callable[[Channel], Any]
) -> list[Measured]:
    """Measure each channel as a record of samples, and refuse a table of counts."""
    if any(channel.counts is not None for channel in capture.channels):
        raise InputError(
            "The file is a table of counts, which only 'analyze histogram' measures. "
            "If its rows are samples, give --no-counts."
        )
    return _measure_each(capture, kind, measure)


def _measure_each(capture: Capture, kind: str, measure: Callable[[Channel], Any]) -> list[Measured]:
    channels = []
    for channel in capture.channels:
        measured = Measured(channel.name, dict.fromkeys(KEYS[kind]), list(capture.warnings))
        try:
            result = measure(channel)
            measured.warnings += result.warnings
            measured.flags += getattr(result, "flags", ())
            if problem := getattr(result, "problem", ""):
                raise UnmeasurableError(problem)
        except UnmeasurableError as error:
            measured.problem = message_of(error)
        except ValueError as error:
            raise InputError(f"An option is wrong: {error}.") from None
        else:
            measured.result = result
            # Its figures are true of the samples, but a script must not take them for a tone's.
            measured.problem = first_of(result.warnings, "unexplained") or None
            for key in KEYS[kind]:
                if capture.sample_rate_hz or key not in _NEEDS_RATE:
                    measured.values[key] = getattr(measured.result, key, None)
        channels.append(measured)
    return channels
