"""The pulse response of a channel, from a square wave or from a lone step or pulse."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from station.analysis.flaws.miscoding import find_miscoding
from station.analysis.pulses.lone import measure_lone_pulse
from station.analysis.pulses.long_trains import measure_any_length
from station.analysis.pulses.period import NoPeriodError, keeps_its_swing
from station.analysis.pulses.plateaus import SETTLED_SHARE
from station.analysis.pulses.result import Pulse, PulseOptions, PulseTrain, without_shape
from station.analysis.pulses.train import measure_frame
from station.analysis.records import Floats, UnmeasurableError, check_sample_rate, single_record
from station.doubts import Doubt

FRAME_SAMPLES = 64
"""The size of the aligned frame that golden windows store."""
SETTLE_PCT = 100 * SETTLED_SHARE
WIDEST_SETTLE_PCT = 10
"""A wider band would end before the edge itself, which is timed to 90 %."""


def measure_pulse(
    samples: ArrayLike,
    sample_rate_hz: float | None = None,
    *,
    level: float | None = None,
    frame_samples: int = FRAME_SAMPLES,
    nominal_period_samples: float | None = None,
    settle_pct: float = SETTLE_PCT,
) -> Pulse:
    """Measure the levels, rise time and overshoot of a square wave, a lone step or a lone pulse.

    A square wave's period is measured from the record, and need not be a whole number of samples.
    The periods are averaged by a least-squares Fourier series and aligned on the rising crossing.
    An edge that aliases is rebuilt in equivalent time, if the periods fill in its phases.

    A figure that the record cannot give, such as the settling time of a wave that is still
    ringing, is None, and the result's `flags` say why.

    Parameters
    ----------
    samples : array_like
        One record: 1.5 periods or more, or a step or pulse that starts from rest. A record of
        exactly `frame_samples` is taken as one period.
    sample_rate_hz : float, optional
        The sample rate. Without it, the times and the slew rate are None.
    level : float, optional
        The level to align on. By default zero, or half way up the edge if the edge does not
        pass through zero.
    frame_samples : int, optional
        The number of points in the aligned frame.
    nominal_period_samples : float, optional
        The period with an exact sample clock. The frame then holds the harmonics that lie below
        that clock's Nyquist frequency, so that boards with different clocks can be compared.
    settle_pct : float, optional
        The band of the settling time, either side of the final level, as a percentage of the step.

    Returns
    -------
    Pulse
        The aligned average period, and the measurements of its levels and edges.

    Raises
    ------
    UnmeasurableError
        If the record is too short, flat or not finite, has neither a period nor a lone edge,
        has a period under 4 samples, or never crosses `level`.
    ValueError
        If `samples` is not 1-D, the sample rate is not positive and finite, or `settle_pct` is
        not above 0 and at most 10.

    References
    ----------
    .. [1] IEEE Std 181, "Transitions, Pulses, and Related Waveforms".

    Examples
    --------
    A Gaussian edge rises from 10 to 90 % in 2.563 σ, which is 7.7 µs for a σ of 3 µs:

    >>> import numpy as np
    >>> from scipy.special import erf
    >>> from station.analysis import measure_pulse
    >>> phase = 2 * np.pi * np.arange(2048) / 100.3
    >>> from_edge_us = np.arcsin(np.sin(phase)) * 100.3 / (2 * np.pi)
    >>> pulse = measure_pulse(1000 * erf(from_edge_us / (3 * np.sqrt(2))), sample_rate_hz=1e6)
    >>> print(f"{pulse.period_samples:.1f} samples, {1e6 * pulse.rise_time_s:.1f} µs")
    100.3 samples, 7.7 µs
    >>> round(pulse.low_level), round(pulse.high_level), round(pulse.duty_pct)
    (-1000, 1000, 50)

    A lone step through one pole falls in ln 9 = 2.197 time constants:

    >>> step = measure_pulse(np.exp(-np.maximum(np.arange(500) - 100, 0) / 10), 1e6)
    >>> print(f"{1e6 * step.fall_time_s:.0f} µs", step.period_samples, step.flags)
    22 µs None ()
    """
    record = single_record(samples)
    if sample_rate_hz is not None:
        check_sample_rate(sample_rate_hz)
    if not 0 < settle_pct <= WIDEST_SETTLE_PCT:
        raise ValueError(
            f"the settling band must be above 0 and at most {WIDEST_SETTLE_PCT} %, "
            f"not {settle_pct:g}"
        )
    band = settle_pct / 100
    options = PulseOptions(sample_rate_hz, level, frame_samples, nominal_period_samples, band)
    if not (miscoding := find_miscoding(record)):
        return _measure(record, options)
    try:
        pulse = without_shape(_measure(record, options))
    except UnmeasurableError:
        raise UnmeasurableError(Doubt(f"miscoded: {miscoding.doubt}", "miscoded")) from None
    # Any other doubt would only be of the jumps that the wrong reading makes.
    return replace(pulse, warnings=(miscoding.doubt,), flags=("miscoded",))


def _measure(record: Floats, options: PulseOptions) -> Pulse:
    """Measure a record as one frame, as a train, or else as a lone step or pulse."""
    if len(record) == options.frame_samples:
        return measure_frame(record, options)
    try:
        train = measure_any_length(record, options)
    except NoPeriodError as error:
        # The error's traceback would keep the arrays of a long record alive.
        reason = str(error)
    else:
        # The ringing of a lone step repeats too, but dies away.
        if keeps_its_swing(record, train.period_samples):
            return train
        return measure_lone_pulse(record, options) or train
    if pulse := measure_lone_pulse(record, options):
        return pulse
    raise UnmeasurableError(reason)


def require_train(pulse: Pulse) -> PulseTrain:
    """Refuse a lone step or pulse, for a caller that needs the period and the aligned frame."""
    if not isinstance(pulse, PulseTrain):
        raise UnmeasurableError(
            "no period: the record holds a lone step or pulse. A golden window and the pulse step "
            "need 1.5 periods or more of a square wave"
        )
    return pulse


def skew_periods(
    pulses: Sequence[PulseTrain], delays_samples: Sequence[float] | None = None
) -> Floats:
    """Return each channel's skew from the typical channel, in periods from −0.5 to 0.5.

    A late edge is positive, and an inverted channel is about half a period out. `delays_samples`
    says how late each channel is sampled, as by a multiplexer.
    """
    edges = np.array([pulse.midpoint_samples for pulse in pulses]) + np.array(delays_samples or 0)
    phases = edges / np.median([pulse.period_samples for pulse in pulses])
    apart = (phases[None, :] - phases[:, None] + 0.5) % 1 - 0.5
    from_typical = apart[np.abs(apart).sum(axis=1).round(9).argmin()]
    return np.asarray(from_typical - np.median(from_typical[np.abs(from_typical) < 0.25]))
