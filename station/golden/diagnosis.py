"""Why a frame is not like the golden ones, in a repair technician's words and with no netlist."""

import numpy as np

from station.analysis.records import Floats
from station.causes import DEAD_GAIN, Cause
from station.golden.waveform import (
    duty,
    edge_figures,
    plateaus,
    ringing_taper,
    speed_sensitivity,
    upsample,
)

# The three-sigma rule: a figure is named only if it stands this far from the golden ones.
_SIGNIFICANT_SIGMAS = 3.0

# The rest are empirical (table `causes`).
# An explanation wins outright if its residual is at most this share of its rival's.
_DECISIVE = 0.5
# In a misshapen frame, gain or offset is named only if it makes this share of the deviation.
_MAIN_SHARE = 0.3
# A frame that is this much larger than the golden ones may have been driven into a rail by
# one of these gains.
_OVERDRIVEN_SWINGS = 1.03
_CLIP_GAINS = np.geomspace(1, 4, 71)


class Diagnoser:
    """Compares failing frames with one golden population."""

    def __init__(self, reference: Floats, population: Floats) -> None:
        self._reference = reference
        self._swing = float(np.ptp(reference))
        self._duty = duty(reference)
        low, high = plateaus(reference, self._duty)
        self._middle = (low + high) / 2
        # A wave that droops to nothing has no step between its plateaus.
        self._step = max(high - low, self._swing / 4)
        self._fundamental = max(abs(np.fft.rfft(reference)[1]) / len(reference), 1e-9 * self._swing)
        self._taper = ringing_taper(reference)
        self._golden = self._figures(reference[None])[:, 0]
        self._sigmas = self._figures(population).std(axis=1)
        sensitivity = speed_sensitivity(reference)
        # How far a unit of each change moves the frame, to weigh one against another. Ringing
        # counts double: a higher Q also quickens the edge, but a higher corner does not ring more.
        self._leverage = np.array([self._step / 2, 1, np.abs(sensitivity).max(), 2 * self._step])
        linear = [np.ones_like(reference), reference, np.gradient(reference), sensitivity]
        self._linear = np.array(linear).T

    def cause(self, frame: Floats, misshapen: bool = False) -> Cause:
        """Return the likeliest cause with its size, such as "corner low (-12 %)".

        `misshapen` says that the frame failed the test of shape or of poles.
        """
        if np.ptp(frame) < DEAD_GAIN * self._swing:
            return Cause("dead", f"{100 * np.ptp(frame) / self._swing:.1f} % of the golden swing")
        if self._is_inverted(frame):
            return Cause("inverted")
        if clipped := self._clipping(frame):
            return clipped
        changes = self._figures(frame[None])[:, 0] - self._golden
        effects = np.abs(changes) * self._leverage
        effects[np.abs(changes) <= _SIGNIFICANT_SIGMAS * self._sigmas] = 0
        # Too little ringing is an overdamped filter, which shows as a low corner.
        if changes[3] <= 0:
            effects[3] = 0
        if misshapen:
            is_main = effects[:2] > _MAIN_SHARE * np.abs(frame - self._reference).max()
            effects[:2] = np.where(is_main, effects[:2], 0)
        if not effects.any():
            return Cause("shape")
        gain, offset, speed, ringing = changes
        return (
            Cause("gain", _percent(np.expm1(gain))),
            Cause("offset", _signed(offset)),
            Cause("corner high" if speed > 0 else "corner low", _percent(np.expm1(speed))),
            Cause("peaking", f"{_percent(ringing)} ringing"),
        )[int(effects.argmax())]

    def _figures(self, frames: Floats) -> Floats:
        """Return rows of log gain, offset, log speed and ringing.

        Gain is that of the fundamental, which ringing does not disturb as it does a plateau.
        """
        spectra = np.fft.rfft(frames) / frames.shape[-1]
        gain = np.maximum(np.abs(spectra[:, 1]) / self._fundamental, 1e-9)
        middle = spectra[:, 0].real - gain * (self._reference.mean() - self._middle)
        unit = (frames - middle[:, None]) / (gain[:, None] * self._step) + 0.5
        unit = np.fft.irfft(np.fft.rfft(unit) * self._taper, unit.shape[-1])
        rise_periods, ringing = edge_figures(unit, self._duty)
        return np.array([np.log(gain), middle, -np.log(rise_periods), ringing])

    def _is_inverted(self, frame: Floats) -> bool:
        """Alignment hides the polarity of a symmetric wave, which fits either way up."""
        ours, golden = frame - frame.mean(), self._reference - self._reference.mean()
        product = np.fft.rfft(ours) * np.fft.rfft(golden).conj()
        match = upsample(np.fft.irfft(product, len(frame)))
        match /= np.linalg.norm(ours) * np.linalg.norm(golden)
        quarter = len(match) // 4
        upright = max(match[:quarter].max(), match[-quarter:].max())
        # The constant covers the coarseness of the shifts that were tried.
        return bool(1 + match.min() + 1e-4 < _DECISIVE**4 * (1 - upright))

    def _clipping(self, frame: Floats) -> Cause | None:
        """Return the rail, if the reference cut off at one fits better than any linear change."""
        level = self._reference[0]
        gains = _CLIP_GAINS if np.ptp(frame) > _OVERDRIVEN_SWINGS * self._swing else np.ones(1)
        driven = level + gains[:, None] * (self._reference - level)
        # A rail cuts off either the overshoot alone, or the plateau too.
        bottom, top = plateaus(frame, self._duty)
        rails = np.array(
            [(low, high) for low in (frame.min(), bottom) for high in (frame.max(), top)]
        )
        cut = np.minimum(np.maximum(driven, rails[:, :1, None]), rails[:, 1:, None])
        misfits = np.linalg.norm(cut - frame, axis=-1)
        rail, gain = np.unravel_index(misfits.argmin(), misfits.shape)
        # Between the rails, the frame is as free to differ linearly as in the rival explanation.
        free = self._linear * (cut[rail, gain] == driven[gain])[:, None]
        if _misfit(frame - cut[rail, gain], free) >= _DECISIVE * _misfit(frame, self._linear):
            return None
        low, high = rails[rail]
        at = high if driven[gain].max() - high > low - driven[gain].min() else low
        if gains[gain] > _OVERDRIVEN_SWINGS:
            return Cause(
                "gain", f"{_percent(float(gains[gain]) - 1)}, and clipped at {_signed(at)}"
            )
        return Cause("clipped", f"at {_signed(at)}")


def _misfit(values: Floats, basis: Floats) -> float:
    return float(np.linalg.norm(values - basis @ np.linalg.lstsq(basis, values)[0]))


def _percent(fraction: float) -> str:
    return f"{100 * fraction:+.{0 if abs(fraction) >= 0.0995 else 1}f} %"


def _signed(value: float) -> str:
    return f"{value:+.0f}" if abs(value) >= 100 else f"{value:+.3g}"
