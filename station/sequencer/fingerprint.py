"""A board's fingerprint: the measurements that are far steadier than boards differ."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from station.config.board import Board, InputRange
from station.config.limits import Limit
from station.runs import Run, Trace, Traces
from station.sequencer.plan import PlannedStep

Trait = Literal["offset", "gain", "shape", "clock"]
"""Boards differ in each of these independently. The clock is shared by all channels."""

# As standard deviations: how far a trait drifts between two tests of one board, which is about
# what 1 K does, and how far boards of good parts differ at the least. An offset is in LSB, but
# fine converters are bounded by their amplifiers instead, as a share of full scale.
_GAIN_DRIFT, _GAIN_SPREAD = 15e-6, 1e-3
_CRYSTAL_DRIFT, _CRYSTAL_SPREAD = 0.2e-6, 10e-6
_TIME_CONSTANT_DRIFT, _TIME_CONSTANT_SPREAD = 100e-6, 0.01
_OFFSET_DRIFT_LSB, _OFFSET_SPREAD_LSB = 0.02, 1.0
_OFFSET_DRIFT_SHARE, _OFFSET_SPREAD_SHARE = 0.5e-6, 30e-6
# No crystal is this far off. An RC oscillator drifts more, and jumps with its supply.
_RC_ERROR, _RC_DRIFT, _RC_DOUBT = 300e-6, 5e-6, 60e-6
# A limit on the clock is taken to be at most this many of its standard deviations wide.
_SPREADS_IN_A_LIMIT = 40
# The settled part of a pulse's first half, as shares of the period.
_PLATEAU = 0.19, 0.44
# Where edges alias, a pulse's stored noise is theirs. A converter's own is seldom above this.
_PLATEAU_NOISE_LSB = 2.0
# With less noise than this, a converter sticks on one code and averaging gains nothing.
_DITHERING_NOISE_LSB = 0.3
_QUANTISATION_LSB = 12**-0.5
# Of the sample rate. Above it, the response is a digital filter's, which every board shares.
_ANALOG_BAND = 0.15


class Reading(NamedTuple):
    """One trait of one channel, as its departure from the ideal, with standard deviations."""

    value: float
    noise: float
    drift: float
    spread: float
    doubt: float = 0.0
    """A further change that the reading may or may not show, and which proves nothing."""


Fingerprint = dict[tuple[str, Trait], dict[str, Reading]]
"""By step and trait, then channel."""
_Readings = Iterator[tuple[Trait, Reading]]


@dataclass(frozen=True)
class _Channel:
    """What one step stored of one channel."""

    step: Any
    board: Board
    range: InputRange
    values: Mapping[str, float]
    trace: Trace | None
    limits: Mapping[str, Limit]


def fingerprint(steps: Iterable[PlannedStep], run: Run, traces: Traces) -> Fingerprint:
    """Return the readings of a run that was made with these steps."""
    values: dict[tuple[str, str], dict[str, float]] = {}
    for each in run.measurements:
        if each.value is not None:
            values.setdefault((each.step, each.channel), {})[each.name] = each.value
    found: Fingerprint = {}
    for planned in steps:
        step, board = planned.step, planned.board
        if not (read := _READERS.get(step.test)):
            continue
        for name, own in zip(board.channels, board.ranges, strict=True):
            place = step.name, name
            stored = values.get(place, {}), traces.get(place)
            channel = _Channel(step, board, own, *stored, planned.limits[name])
            for trait, reading in read(channel):
                if all(map(math.isfinite, reading)):
                    found.setdefault((step.name, trait), {})[name] = reading
    return found


def _dc(channel: _Channel) -> _Readings:
    values = channel.values
    if not values.keys() >= {"offset_lsb", "idle_noise_rms"}:
        return
    noise_lsb = _QUANTISATION_LSB
    if values["idle_noise_rms"] > _DITHERING_NOISE_LSB:
        noise_lsb = values["idle_noise_rms"] / math.sqrt(channel.step.samples)
    yield _offset(channel, values["offset_lsb"], noise_lsb)
    if "gain_error_pct" in values:
        yield from _dc_gain(channel, 1 + values["gain_error_pct"] / 100, noise_lsb)


def _calibrate(channel: _Channel) -> _Readings:
    values = channel.values
    if values.keys() >= {"gain", "offset_lsb"}:
        # The step stores no noise, so take what would just matter against the drift.
        noise_lsb = 2 * _offset(channel, 0, 0)[1].drift
        # The constant also undoes what the gain does to the middle code.
        gain_lsb = (1 - values["gain"]) * channel.range.ideal_code(channel.board.mid_scale_v)
        yield _offset(channel, values["offset_lsb"] - gain_lsb, noise_lsb)
        yield from _dc_gain(channel, values["gain"], noise_lsb)


def _sine(channel: _Channel) -> _Readings:
    values, step = channel.values, channel.step
    if not values.keys() >= {"amplitude_dbfs", "snr_db", "clock_error_ppm"}:
        return
    # The Cramér-Rao bounds for a tone's amplitude and frequency in white noise.
    noise = 10 ** (-values["snr_db"] / 20) / math.sqrt(step.samples)
    radians = 2 * math.pi * step.samples * step.frequency_hz[0] / channel.board.sample_rate_hz
    amplitude_vpp = channel.range.full_scale_vpp * 10 ** (values["amplitude_dbfs"] / 20)
    yield _gain(amplitude_vpp / step.amplitude_vpp[0], noise)
    yield _clock(channel, values["clock_error_ppm"] / 1e6, math.sqrt(12) * noise / radians)


def _pulse(channel: _Channel) -> _Readings:
    trace, step = channel.trace, channel.step
    if trace is None or not trace.facts.get("noise_rms") or "period_samples" not in channel.values:
        return
    period_samples = channel.values["period_samples"]
    harmonics = np.fft.rfft(trace.values) / len(trace.values)
    doubt_lsb = trace.facts["noise_rms"] / math.sqrt(period_samples)
    fundamental_lsb = float(abs(harmonics[1]))
    if fundamental_lsb <= doubt_lsb:
        return
    noise_lsb = min(doubt_lsb, _PLATEAU_NOISE_LSB / math.sqrt(step.samples))
    half = len(trace.values) // 2
    plateau = np.arange(*(round(share * len(trace.values)) for share in _PLATEAU))
    middle_code = float(np.mean([trace.values[plateau], trace.values[plateau + half]]))
    centre_code = channel.range.ideal_code(step.centre_v(channel.board))
    yield _offset(channel, middle_code - centre_code, math.sqrt(2) * noise_lsb, doubt_lsb)
    noise, doubt = (each / fundamental_lsb / math.sqrt(2) for each in (noise_lsb, doubt_lsb))
    yield _gain(math.pi * fundamental_lsb * channel.range.lsb_v / step.amplitude_vpp, noise, doubt)

    # Harmonic k of a square wave is 1/k of the first and in step with it. A filter moves it from
    # there, by an amount that changes at least in proportion to the filter's time constants.
    highest = int(min(_ANALOG_BAND * period_samples, len(harmonics) - 2))
    k = highest - 1 + highest % 2
    if k >= 3 and not step.edge_s:
        first = 1j * harmonics[1] / fundamental_lsb
        departure = float(abs(k * 1j * harmonics[k] / fundamental_lsb / first**k - 1))
        drift, spread = departure * _TIME_CONSTANT_DRIFT, departure * _TIME_CONSTANT_SPREAD
        yield "shape", Reading(departure, math.sqrt(2) * k * doubt, drift, spread)


def _offset(
    channel: _Channel, offset_lsb: float, noise_lsb: float, doubt_lsb: float = 0.0
) -> tuple[Trait, Reading]:
    codes = channel.range.converter.codes
    drift_lsb = max(_OFFSET_DRIFT_LSB, _OFFSET_DRIFT_SHARE * codes)
    spread_lsb = max(_OFFSET_SPREAD_LSB, _OFFSET_SPREAD_SHARE * codes)
    return "offset", Reading(offset_lsb, noise_lsb, drift_lsb, spread_lsb, doubt_lsb)


def _dc_gain(channel: _Channel, gain: float, noise_lsb: float) -> _Readings:
    # An AC-coupled channel shows only a tail, which is no steady trait.
    if abs(gain) > 0.5:
        yield _gain(gain, math.sqrt(2) * noise_lsb * channel.range.lsb_v / channel.step.span_v)


def _gain(gain: float, noise: float, doubt: float = 0.0) -> tuple[Trait, Reading]:
    deviations = (abs(gain) * each for each in (noise, _GAIN_DRIFT, _GAIN_SPREAD, doubt))
    return "gain", Reading(gain - 1, *deviations)


def _clock(channel: _Channel, error: float, noise: float) -> tuple[Trait, Reading]:
    crystal = Reading(error, noise, _CRYSTAL_DRIFT, _CRYSTAL_SPREAD)
    if abs(error) < _RC_ERROR:
        return "clock", crystal
    # It may yet be a crystal with a wrong nominal rate, unless the limits expect boards to differ.
    limit = channel.limits.get("clock_error_ppm")
    if limit and limit.low is not None and limit.high is not None:
        spread = min(limit.high, -limit.low) * 2e-6 / _SPREADS_IN_A_LIMIT
        if spread > _RC_ERROR:
            return "clock", Reading(error, noise, _RC_DRIFT, spread, _RC_DOUBT)
    return "clock", crystal._replace(doubt=_RC_DOUBT)


_READERS: dict[str, Callable[[_Channel], _Readings]] = {
    "dc": _dc,
    "calibrate": _calibrate,
    "sine": _sine,
    "pulse": _pulse,
}
