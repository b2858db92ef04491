"""Measure a sine in a capture file: in each channel, or in two of them as I and Q."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from station.analysis import Converter, Sine
from station.analysis.iq import IqSine, combine_iq
from station.analysis.records import Floats
from station.analysis.sine import HIGHEST_HARMONIC, SineFit, fit_sine
from station.analysis.sines.sampling import JITTER, OF_CORES, SKEW, SamplingError, sampling_errors
from station.captures import Capture, Channel
from station.captures.kept import setup_of
from station.captures.measure import Measured, converter_of, given_or, measure_records, rate_of
from station.errors import InputError


@dataclass(frozen=True)
class SineOptions:
    """The options of `analyze sine`. Where one is None, a kept capture gives its own."""

    expected_hz: float | None = None
    band_hz: tuple[float, float] | None = None
    source_thd_dbc: float | None = None
    highest_harmonic: int | None = None
    bits: int | None = None
    """The user's option, which gives an ENOB even for volts."""

    def fit(self, capture: Capture, samples: Floats) -> SineFit:
        setup, bits = setup_of(capture), self.bits
        highest = self.highest_harmonic
        if highest is None:
            highest = setup.highest_harmonic or HIGHEST_HARMONIC
        return fit_sine(
            samples,
            rate_of(capture, is_needed=bool(self.expected_hz or self.band_hz)),
            converter=converter_of(capture) or (Converter(bits) if bits else None),
            expected_hz=self.expected_hz or setup.tone_hz,
            band_hz=self.band_hz or setup.band_hz,
            source_thd_dbc=given_or(self.source_thd_dbc, setup.source_thd_dbc),
            highest_harmonic=highest,
        )


def sine(capture: Capture, options: SineOptions, cores: int | None = None) -> list[Measured]:
    setup, rate_hz = setup_of(capture), capture.sample_rate_hz
    count, tone_hz = cores or setup.cores, options.expected_hz or setup.tone_hz
    errors: dict[str, dict[str, SamplingError]] = {}

    def measure(channel: Channel) -> Sine:
        fit = options.fit(capture, channel.samples)
        errors[channel.name] = sampling_errors(fit, 0, count, rate_hz or 1.0, tone_hz)
        return fit.sine

    channels = measure_records(capture, "sine", measure)
    for each in channels:
        own = errors[each.name] if each.result else {}
        each.values |= dict.fromkeys((JITTER, *OF_CORES) if count > 1 else (JITTER,))
        if count > 1:
            each.values["core_skew_samples"] = own[SKEW].value * (rate_hz or 1) if own else None
            each.warnings += dict.fromkeys(filter(None, (error.problem for error in own.values())))
        each.values |= _sampling_values(own, rate_hz)
    return channels


def _sampling_values(errors: dict[str, SamplingError], rate_hz: float | None) -> dict[str, Any]:
    """Return the values, the names of those that are bounds, and the one that makes most noise."""
    known = {name: each for name, each in errors.items() if rate_hz or name not in (JITTER, SKEW)}
    shares = {name: each.noise_share for name, each in errors.items()}
    bounds = [name for name, each in known.items() if each.is_bound]
    if SKEW in errors and errors[SKEW].is_bound:
        bounds.append("core_skew_samples")
    return {
        **{name: each.value for name, each in known.items()},
        "upper_bounds": bounds,
        "limited_by": max(shares, key=shares.__getitem__) if sum(shares.values()) > 0.5 else None,
    }


def as_complex(capture: Capture) -> Capture:
    """Return a capture of I and Q as one of a single channel, I + jQ."""
    if len(capture.channels) != 2 or len({len(each.samples) for each in capture.channels}) > 1:
        raise InputError("--iq needs two different channels, each one record of the same length.")
    i, q = capture.channels
    samples = np.column_stack([i.samples, q.samples]).view(complex)[:, 0]
    return replace(capture, channels=(replace(i, name=f"{i.name} + j{q.name}", samples=samples),))


def iq(capture: Capture, options: SineOptions) -> list[Measured]:
    """Measure what `as_complex` returns."""

    def measure(channel: Channel) -> IqSine:
        fit = options.fit(capture, np.array([channel.samples.real, channel.samples.imag]))
        return combine_iq(fit, capture.sample_rate_hz or 1.0)

    return measure_records(capture, "iq", measure)
