"""What a pulse's frame shows of the board that made it: its offset, its gain and its filter."""

import math

import numpy as np

from station.analysis.records import Floats
from station.steps import traits
from station.steps.traits import StoredChannel, Traits

# The settled part of a pulse's first half, as shares of the period.
_PLATEAU = 0.19, 0.44
# Where edges alias, a pulse's stored noise is theirs. A converter's own is seldom above this.
_PLATEAU_NOISE_LSB = 2.0
# Of the sample rate. Above it, the response is a digital filter's, which every board shares.
_ANALOG_BAND = 0.15


def pulse_traits(
    channel: StoredChannel, samples: int, centre_v: float, amplitude_vpp: float, *, is_square: bool
) -> Traits:
    """Return a frame's traits. Only a stimulus that `is_square` shows the filter's own shape."""
    trace, own = channel.trace, channel.input
    if trace is None or not trace.facts.get("noise_rms") or "period_samples" not in channel.values:
        return {}
    frame, period_samples = trace.values, channel.values["period_samples"]
    harmonics = np.fft.rfft(frame) / len(frame)
    jump_lsb = trace.facts["noise_rms"] / math.sqrt(period_samples)
    fundamental_lsb = float(abs(harmonics[1]))
    if fundamental_lsb <= jump_lsb:
        return {}
    noise_lsb = min(jump_lsb, _PLATEAU_NOISE_LSB / math.sqrt(samples))
    offset_lsb = _middle_code(frame) - own.ideal_code(centre_v)
    found = traits.offset(own, offset_lsb, math.sqrt(2) * noise_lsb, jump_lsb)
    noise, jump = (each / fundamental_lsb / math.sqrt(2) for each in (noise_lsb, jump_lsb))
    found |= traits.gain(math.pi * fundamental_lsb * own.lsb_v / amplitude_vpp, noise, jump)

    # Harmonic k of a square wave is 1/k of the first and in step with it. A filter moves it from
    # there, by an amount that changes at least in proportion to the filter's time constants.
    highest = int(min(_ANALOG_BAND * period_samples, len(harmonics) - 2))
    k = highest - 1 + highest % 2
    if k >= 3 and is_square:
        first = 1j * harmonics[1] / fundamental_lsb
        departure = float(abs(k * 1j * harmonics[k] / fundamental_lsb / first**k - 1))
        found |= traits.filter_shape(departure, math.sqrt(2) * k * jump)
    return found


def _middle_code(frame: Floats) -> float:
    """Return the level halfway between the two plateaus."""
    plateau = np.arange(*(round(share * len(frame)) for share in _PLATEAU))
    return float(np.mean([frame[plateau], frame[plateau + len(frame) // 2]]))
