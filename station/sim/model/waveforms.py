"""Waveforms, and each one's exact steady state through a filter.

The output is evaluated at the sampling instants themselves, so whatever the filter leaves above
Nyquist aliases as it does in hardware.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from station.sim.model.arrays import Complexes, Floats
from station.sim.model.filter import Modes

# Up to this size, a cosine in single precision is good to a few µV.
_MODEST_V = 20.0
_TABLE_HARMONICS = 256
_FAINTEST_HARMONIC = 1e-5


class Waveform(Protocol):
    @property
    def mean_v(self) -> float: ...

    def through(self, modes: Modes, times_s: Floats) -> Floats:
        """Return the settled output in volts, as channels × times."""


@dataclass(frozen=True)
class Tones:
    """A sum of cosines, each a frequency in Hz and a phasor in peak volts. 0 Hz is a DC level."""

    tones: tuple[tuple[float, complex], ...]

    @property
    def mean_v(self) -> float:
        return sum(peak_v.real for hz, peak_v in self.tones if hz == 0)

    def through(self, modes: Modes, times_s: Floats) -> Floats:
        frequencies_hz, peaks_v = map(np.array, zip(*self.tones, strict=True))
        gains = peaks_v * modes.response(frequencies_hz)
        turns = frequencies_hz[:, None] * times_s
        precision = np.float64 if modes.double_precision else np.float32
        angles = (2 * np.pi * (turns - np.rint(turns))).astype(precision)
        return np.asarray(gains.real @ np.cos(angles) - gains.imag @ np.sin(angles))


@lru_cache(maxsize=4)
def staircase_harmonics(table: bytes) -> tuple[tuple[int, complex], ...]:
    """Return the order and phasor of the strongest harmonics of a table of doubles.

    Each point is held until the next, as a converter holds it, so the images are among them.
    """
    points = np.frombuffer(table)
    orders = np.arange(max(2 * len(points), 2 * _TABLE_HARMONICS))
    turns = orders / len(points)
    held = np.sinc(turns) * np.exp(-1j * np.pi * turns)
    phasors = np.fft.fft(points)[orders % len(points)] * held * 2 / len(points)
    strongest = 1 + np.argsort(-np.abs(phasors[1:]))[:_TABLE_HARMONICS]
    kept = [int(order) for order in strongest if abs(phasors[order]) > _FAINTEST_HARMONIC]
    return ((0, complex(points.mean())), *((order, complex(phasors[order])) for order in kept))


@dataclass(frozen=True)
class Polyline:
    """A periodic wave of straight lines between corners, each a time and a voltage.

    The first corner is at 0 s, and the last ends the period. Two at one time make a step.
    """

    corners: tuple[tuple[float, float], ...]

    @property
    def mean_v(self) -> float:
        corner_s, corner_v = np.array(self.corners).T
        return float(np.trapezoid(corner_v, corner_s) / corner_s[-1])

    def through(self, modes: Modes, times_s: Floats) -> Floats:
        corner_s, corner_v = np.array(self.corners).T
        lines = np.flatnonzero(np.diff(corner_s) > 0)
        starts_s, levels_v, spans_s = corner_s[lines], corner_v[lines], np.diff(corner_s)[lines]
        slopes = np.diff(corner_v)[lines] / spans_s

        # Along a line, a mode is a straight line too, plus an exponential that joins it on.
        poles, residues = modes.poles[:, :, None], modes.residues[:, :, None]
        straight = -(levels_v + slopes / poles) / poles
        joins = residues * (_periodic_states(modes.poles, levels_v, slopes, spans_s) - straight)
        outputs_v = (residues * straight).real.sum(axis=1)
        output_slopes = -(residues / poles).real.sum(axis=1) * slopes

        result = np.empty((len(poles), len(times_s)))
        for delay_s in set(modes.delays_s.tolist()):
            phases_s = (times_s - delay_s) % corner_s[-1]
            line = np.searchsorted(starts_s, phases_s, side="right") - 1
            elapsed_s = phases_s - starts_s[line]
            for row in np.flatnonzero(modes.delays_s == delay_s):
                sizes = np.abs(joins[row]).take(line, axis=1)
                angles = np.angle(joins[row]).take(line, axis=1) + poles[row].imag * elapsed_s
                # Within a steep edge, two huge terms cancel and every digit is needed.
                precise = modes.double_precision or sizes.max() >= _MODEST_V
                cosines = np.cos(angles if precise else angles.astype(np.float32))
                ringing = sizes * np.exp(poles[row].real * elapsed_s) * cosines
                straight_v = outputs_v[row, line] + output_slopes[row, line] * elapsed_s
                result[row] = straight_v + ringing.sum(axis=0)
        return result


def _periodic_states(
    poles: Complexes, levels_v: Floats, slopes: Floats, spans_s: Floats
) -> Complexes:
    """Return each mode's state at the start of each line, once every period is alike."""
    from_rest = [np.zeros_like(poles)]
    for level_v, slope, span_s in zip(levels_v, slopes, spans_s, strict=True):
        step = np.expm1(poles * span_s) / poles
        driven = level_v * step + slope * (step - span_s) / poles
        from_rest.append(from_rest[-1] * np.exp(poles * span_s) + driven)
    first = from_rest.pop() / -np.expm1(poles * spans_s.sum())
    decays = np.exp(poles[:, :, None] * (np.cumsum(spans_s) - spans_s))
    return np.asarray(np.stack(from_rest, axis=-1) + first[:, :, None] * decays)


@dataclass(frozen=True)
class Signal:
    """What a generator puts out: waveforms, and Gaussian noise that is flat up to a bandwidth."""

    waveforms: tuple[Waveform, ...] = ()
    noise_v_per_root_hz: float = 0.0
    noise_bandwidth_hz: float = np.inf

    @property
    def mean_v(self) -> float:
        return sum(waveform.mean_v for waveform in self.waveforms)

    def through(self, modes: Modes, times_s: Floats) -> Floats:
        """Return the settled output in volts, without the noise."""
        total = np.zeros((len(modes.poles), len(times_s)))
        for waveform in self.waveforms:
            total += waveform.through(modes, times_s)
        return total

    def with_lagging_tones(self, lag_s: float) -> "Signal":
        """Return the signal with its sines behind one pole of this time constant."""
        waveforms = [
            Tones(tuple((hz, peak_v / (1 + 2j * np.pi * hz * lag_s)) for hz, peak_v in each.tones))
            if isinstance(each, Tones)
            else each
            for each in self.waveforms
        ]
        return replace(self, waveforms=tuple(waveforms))

    def states(self, modes: Modes, time_s: float) -> Complexes:
        """Return residue × state of each settled mode at one instant."""
        # Each mode as a channel of its own, twice: the real part of −jz is the imaginary of z.
        poles, residues = modes.poles.reshape(-1, 1), modes.residues.reshape(-1, 1)
        apart = Modes(
            np.vstack([poles, poles]),
            np.vstack([residues, -1j * residues]),
            np.zeros(2 * len(poles)),
            modes.double_precision,
        )
        real, imaginary = self.through(apart, np.array([time_s])).reshape(2, *modes.poles.shape)
        return np.asarray(real + 1j * imaginary)
