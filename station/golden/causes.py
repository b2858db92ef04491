"""Why a frame is not like the golden ones, in a repair technician's words and with no netlist."""

import numpy as np

from station.analysis.records import Floats
from station.golden.waveform import Figures, duty, measure, speed_sensitivity, upsample

UNEXPLAINED = "shape"

_DEAD_SWINGS = 0.05
# A figure is named only if it stands this many standard deviations from the golden ones.
_SIGNIFICANT_SIGMAS = 3.0
# An explanation wins outright if it leaves no more than this of what its rival leaves.
_DECISIVE = 0.5
# The gains at which a frame may have been driven into a rail.
_CLIP_GAINS = np.geomspace(1, 4, 36)


class Diagnoser:
    """Compares failing frames with one golden population."""

    def __init__(self, reference: Floats, population: Floats) -> None:
        self._reference = reference
        self._swing = float(np.ptp(reference))
        self._duty = duty(reference)
        self._golden = measure(reference[None], self._duty)
        self._sigmas = self._changes(measure(population, self._duty)).std(axis=1)
        self._step = float(self._golden.high[0] - self._golden.low[0])
        sensitivity = speed_sensitivity(reference)
        # How far a unit of each change moves the frame, to weigh one against another.
        self._leverage = np.array([self._step / 2, 1, np.abs(sensitivity).max(), self._step])
        linear = [np.ones_like(reference), reference, np.gradient(reference), sensitivity]
        self._linear_basis = np.linalg.qr(np.array(linear).T)[0]

    def cause(self, frame: Floats) -> str:
        """Return the likeliest cause with its size, such as "corner low (-12 %)"."""
        if np.ptp(frame) < _DEAD_SWINGS * self._swing:
            return f"dead ({100 * np.ptp(frame) / self._swing:.1f} % of the golden swing)"
        if self._is_inverted(frame):
            return "inverted"
        figures = measure(frame[None], self._duty)
        if clipped := self._clipping(frame, figures):
            return clipped
        changes = self._changes(figures)[:, 0]
        effects = np.abs(changes) * self._leverage
        effects[np.abs(changes) <= _SIGNIFICANT_SIGMAS * self._sigmas] = 0
        # Too little overshoot is an overdamped filter, which shows as a low corner.
        effects[3] *= changes[3] > 0
        if not effects.any():
            return UNEXPLAINED
        gain, offset, speed, overshoot = changes
        return (
            f"gain ({_percent(np.expm1(gain))})",
            f"offset ({_signed(offset)})",
            f"corner {'high' if speed > 0 else 'low'} ({_percent(np.expm1(speed))})",
            f"peaking ({_percent(overshoot)} overshoot)",
        )[int(effects.argmax())]

    def _changes(self, figures: Figures) -> Floats:
        """Return rows of log gain, offset, log speed and overshoot, against the reference."""
        golden = self._golden
        gain = np.maximum(figures.high - figures.low, 1e-9 * self._swing) / (
            np.maximum(golden.high - golden.low, 1e-9 * self._swing)
        )
        offset = (figures.high + figures.low - golden.high - golden.low) / 2
        speed = golden.rise_periods / figures.rise_periods
        return np.array([np.log(gain), offset, np.log(speed), figures.overshoot - golden.overshoot])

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

    def _clipping(self, frame: Floats, figures: Figures) -> str:
        """Return the rail, if the reference cut off at one fits better than any linear change."""
        level = self._reference[0]
        driven = level + _CLIP_GAINS[:, None] * (self._reference - level)
        # A rail cuts off either the overshoot alone, or the plateau too.
        rails = np.array(
            [
                (low, high)
                for low in (frame.min(), figures.low[0])
                for high in (frame.max(), figures.high[0])
            ]
        )
        cut = np.minimum(np.maximum(driven, rails[:, :1, None]), rails[:, 1:, None])
        misfits = np.linalg.norm(cut - frame, axis=-1)
        rail, gain = np.unravel_index(misfits.argmin(), misfits.shape)
        linear_misfit = np.linalg.norm(frame - self._linear_basis @ (frame @ self._linear_basis))
        if misfits[rail, gain] >= _DECISIVE * linear_misfit:
            return ""
        low, high = rails[rail]
        at = high if driven[gain].max() - high > low - driven[gain].min() else low
        return f"clipped (at {_signed(at)})"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:+.{0 if abs(fraction) >= 0.0995 else 1}f} %"


def _signed(value: float) -> str:
    return f"{value:+.0f}" if abs(value) >= 100 else f"{value:+.3g}"
